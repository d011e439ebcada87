module.exports = {
  /** The origin of the app's page, which the sessions and the CORS plugins trust. */
  ORIGIN: 'https://app.example',
  /** The public address of the API, which appears only in tokens, proofs and documents. */
  API: 'https://api.example',
  METADATA: '/.well-known/oauth-protected-resource',
  /** Where the `redirect` handler sends the client. No client follows it. */
  ELSEWHERE: 'https://app.example/elsewhere',
  /** The header that the CORS plugins expose, which jwtgate must keep beside its own. */
  EXPOSED: 'x-total',
  /** How many requests the rate limiters allow for each value of the header `x-client`. */
  LIMIT: 20,
  /** The Cache-Control of the `cached` handler. */
  CACHED: 'public, max-age=60',
};
