// Which refusals `credentialsOptional` turns into anonymous requests, and which stay refusals.
const request = require('supertest');
const {
  claimEquals,
  createSigner,
  fromCookie,
  fromQuery,
  JwtError,
  jwtMiddleware,
  remoteKeys,
  requireAuthentication,
  requireClaims,
  requireScopes,
} = require('jwtgate');
const { decrypter, encrypter } = require('jwtgate/jwe');
const { mcpAuth } = require('jwtgate/mcp');
const { jarOf } = require('../support/cookies');
const { get, guarded, listen, rawRequest } = require('../support/http');
const { keysFor, secret } = require('../support/keys');
const { breakableStore, serveSessions } = require('../support/sessions');
const { captureWarnings, craft, jwt, refusal } = require('../support/tokens');
const { BASE, dpopClient } = require('../binding/clients');

const claims = { exp: 4e9, sub: 'ada' };
const good = craft(claims);
const expired = craft({ exp: 1 });
const lenient = { credentialsOptional: 'ignoreInvalid' };
const app = (options, ...after) =>
  guarded(jwtMiddleware({ ...jwt, ...lenient, ...options }), ...after);
const throwing = (code) => () => Promise.reject(new JwtError(code));

async function outcomeOf(pending) {
  const { ok, status, body } = await pending;
  return ok ? (body.user?.sub ?? 'anonymous') : `${status} ${body.error ?? body.passedOn.message}`;
}

describe('ignoreInvalid, but not true, makes a request anonymous', () => {
  async function expectIgnored(code, token, options) {
    const debug = jest.fn();
    expect(await outcomeOf(get(app({ ...options, debug }), token))).toBe('anonymous');
    expect(debug.mock.calls).toMatchObject([[{ outcome: 'anonymous', code }]]);
    const strict = app({ ...options, credentialsOptional: true });
    expect(await outcomeOf(get(strict, token))).toBe(`401 ${code}`);
  }

  test.each([
    ['token_malformed', 'junk', {}],
    ['token_too_large', good, { maxTokenLength: 70 }],
    ['algorithm_not_allowed', craft(claims, { alg: 'HS512' }), {}],
    ['key_not_found', good, { key: () => undefined }],
    ['signature_invalid', craft(claims, undefined, `${secret}2`), {}],
    ['token_expired', expired, {}],
    ['token_not_active', craft({ ...claims, nbf: 3.9e9 }), {}],
    ['claim_invalid', good, { audience: 'other' }],
    ['token_revoked', good, { isRevoked: () => true }],
    ['proof_invalid', dpopClient().token, { dpop: { baseUrl: BASE } }],
    ['proof_invalid', good, { certificate: { required: true } }],
    ['user_unknown', good, { loadUser: () => null }],
  ])('in place of %s', (code, token, options) => expectIgnored(code, token, options));

  test('in place of decryption_failed', async () => {
    const under = (byte) => ({
      key: Buffer.alloc(32, byte),
      algorithm: 'dir',
      encryption: 'A256GCM',
    });
    const token = await createSigner({ ...jwt, encrypt: encrypter(under(1)) })({});
    await expectIgnored('decryption_failed', token, { decrypt: decrypter(under(2)) });
  });

  test.each(['extractor', 'key', 'isRevoked', 'loadUser'])('when %s throws a 401', (name) =>
    expectIgnored('credentials_invalid', good, { [name]: throwing('credentials_invalid') }),
  );

  test("when a cookie of the app's own has expired", async () => {
    const send = (credentialsOptional) =>
      get(app({ extractor: fromCookie('t'), credentialsOptional })).set('Cookie', `t=${expired}`);
    expect(await outcomeOf(send('ignoreInvalid'))).toBe('anonymous');
    expect(await outcomeOf(send(true))).toBe('401 token_expired');
  });
});

test.each([
  [false, ['401 token_revoked', '401 refresh_invalid', '401 token_revoked']],
  [true, ['anonymous', 'anonymous', '401 token_revoked']],
  ['ignoreInvalid', ['anonymous', 'anonymous', 'anonymous']],
])(
  "with %j, an ended login's cookies, refresh cookie and bearer token give %j",
  async (credentialsOptional, expected) => {
    const api = await serveSessions({ cookies: true }, { credentialsOptional });
    const [access, refresh] = jarOf(await api.logIn());
    await api.sessions.revokeAll('ada');
    expect([
      await outcomeOf(get(api.url).set('Cookie', `${access}; ${refresh}`)),
      await outcomeOf(get(api.url).set('Cookie', refresh)),
      await outcomeOf(get(api.url, access.split('=')[1])),
    ]).toEqual(expected);
  },
);

describe('ignoreInvalid still refuses', () => {
  test('a DPoP proof without the nonce, and tells the client the nonce', async () => {
    const client = dpopClient();
    const api = app({ dpop: { baseUrl: BASE, nonceKey: secret } });
    const first = await client.get(api);
    expect(await outcomeOf(first)).toBe('401 nonce_required');
    const nonce = first.headers['dpop-nonce'];
    expect(await outcomeOf(client.get(api, client.proof({ nonce })))).toBe('ada');
  });

  test.each([
    ['401 token_revoked', 'except', throwing('token_revoked')],
    ['401 nonce_required', 'loadUser', throwing('nonce_required')],
    ['403 forbidden', 'loadUser', throwing('forbidden')],
    ['500 down', 'loadUser', () => Promise.reject(new Error('down'))],
  ])('with %s when %s throws it', async (expected, name, callback) => {
    expect(await outcomeOf(get(app({ [name]: callback }), good))).toBe(expected);
  });

  test.each([
    ['401 token_missing', requireScopes('read'), expired],
    ['401 authentication_insufficient', requireAuthentication({ maxAge: '5m' }), good],
    ['403 insufficient_scope', requireScopes('read'), good],
    ['403 forbidden', requireClaims(claimEquals('admin', true)), good],
  ])('with %s from a route rule', async (expected, rule, token) => {
    expect(await outcomeOf(get(app({}, rule), token))).toBe(expected);
  });

  test('a token without the scopes of mcpAuth', async () => {
    const [url, issuer] = [`${BASE}/mcp`, 'https://issuer.test'];
    const guard = mcpAuth({ ...jwt, ...lenient, url, issuer, scopes: ['tools'] });
    const token = craft({ ...claims, iss: issuer, aud: url });
    expect(await outcomeOf(get(guarded(guard), token))).toBe('403 insufficient_scope');
  });

  test('a repeated header or query parameter', async () => {
    const twice = [1, 2].map(() => `Authorization: Bearer ${good}`);
    expect((await rawRequest(app(), 'GET /', twice)).status).toBe(400);
    const repeated = get(app({ extractor: fromQuery('t') }), undefined, '/?t=a&t=b');
    expect(await outcomeOf(repeated)).toBe('400 request_malformed');
  });

  test('a cookie on a write from another origin', async () => {
    const post = request(app({ extractor: fromCookie('t') }))
      .post('/')
      .set({ Cookie: `t=${expired}`, Origin: 'https://other.test' });
    expect(await outcomeOf(post)).toBe('403 cross_origin');
  });

  test('when the keys cannot be fetched', async () => {
    captureWarnings();
    const { url } = await listen((req, res) => res.writeHead(500).end());
    const token = await createSigner({ key: keysFor('ES256').privateKey, algorithm: 'ES256' })({});
    const api = app({ key: remoteKeys(url), algorithm: 'ES256', issuer: false, audience: false });
    expect(await outcomeOf(get(api, token))).toBe('503 keys_unavailable');
  });

  test('when the store is down', async () => {
    captureWarnings();
    const store = breakableStore();
    const api = await serveSessions({ store }, lenient);
    const tokens = await api.tokens();
    store.broken.push(...Object.keys(store));
    expect(await api.use(tokens)).toBe('store_unavailable');
  });

  test('in verifyRequest and verifyToken', async () => {
    const guard = jwtMiddleware({ ...jwt, ...lenient });
    const headers = { authorization: `Bearer ${expired}` };
    expect((await refusal(guard.verifyRequest({ headers }))).code).toBe('token_expired');
    expect((await refusal(guard.verifyRequest({ headers: {} }))).code).toBe('token_missing');
    expect((await refusal(guard.verifyToken(expired))).code).toBe('token_expired');
  });

  test('at a route rule, if only an earlier guard accepted the token', async () => {
    const other = jwtMiddleware({ ...jwt, ...lenient, key: `${secret}2` });
    const anyone = requireClaims(() => true);
    expect(await outcomeOf(get(app({}, other), good))).toBe('ada');
    expect(await outcomeOf(get(app({}, other, anyone), good))).toBe('401 token_missing');
  });
});
