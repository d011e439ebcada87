const {
  ClientCredentialsProvider,
} = require('@modelcontextprotocol/sdk/client/auth-extensions.js');
const {
  StreamableHTTPClientTransport,
} = require('@modelcontextprotocol/sdk/client/streamableHttp.js');
const express = require('express');
const { fromHeader, JwtError, requireClaims, requireScopes } = require('jwtgate');
const { mcpAuth } = require('jwtgate/mcp');
const { createTestIssuer } = require('jwtgate/testing');
const { get, listen } = require('../support/http');
const { jwt, mistake, verdict } = require('../support/tokens');
const { BASE, dpopClient, outcomeOf, tokenWith } = require('../binding/clients');

const [url, issuer] = [`${BASE}/mcp`, 'https://id.test'];
const PATH = '/.well-known/oauth-protected-resource/mcp';
const usual = { iss: issuer, aud: url, scope: 'a b c' };
const tokenOf = (claims) => tokenWith({ ...usual, ...claims });
const guardWith = (options) => mcpAuth({ ...jwt, url, issuer, scopes: ['a', 'b'], ...options });
const appWith = (options, ...rules) =>
  express().use(guardWith(options), ...rules, (req, res) => res.json({ auth: req.auth }));

test('req.auth is what the SDK reads, with the claims and the user', async () => {
  const token = tokenOf({ client_id: 'app' });
  const claims = { ...usual, sub: 'ada', exp: 4e9, client_id: 'app' };
  const auth = { token, clientId: 'app', scopes: ['a', 'b', 'c'], expiresAt: 4e9, resource: url };
  await get(appWith({ loadUser: () => 'Ada' }), token).expect(200, {
    auth: { ...auth, extra: { claims, user: 'Ada' } },
  });
});

test.each([
  [{ azp: 'app' }, 'app'],
  [{ client_id: 7, cid: 'app' }, 'app'],
  [{ appid: 'app' }, 'app'],
  [{}, ''],
])('the client of %j is %j', async (claims, clientId) => {
  expect((await get(appWith(), tokenOf(claims))).body.auth.clientId).toBe(clientId);
});

test.each([
  [{ aud: BASE }, 'claim_invalid invalid_token'],
  [{ aud: undefined }, 'claim_invalid invalid_token'],
  [{ iss: 'https://other.test' }, 'claim_invalid invalid_token'],
  [{ scope: 'a c' }, 'insufficient_scope insufficient_scope'],
  [{ scope: undefined, scp: ['b', 'a'] }, 'ok'],
])('a token with %j: %s', async (claims, outcome) => {
  expect(outcomeOf(await get(appWith(), tokenOf(claims)))).toBe(outcome);
});

test('a bare origin is also the audience with a final slash, and `audience` replaces both', async () => {
  for (const aud of [BASE, `${BASE}/`]) {
    await get(appWith({ url: BASE, scopes: [] }), tokenOf({ aud, scope: '' })).expect(200);
    await get(appWith({ url: BASE, audience: 'mcp' }), tokenOf({ aud })).expect(401);
  }
});

test.each([
  ['https://kit.test/mcp', 'HTTPS://KIT.Test/mcp', 200],
  ['https://kit.test/mcp', ['other', 'https://KIT.test/mcp'], 200],
  ['HTTPS://KIT.test', 'https://kit.TEST', 200],
  ['https://kit.test/MCP', 'https://KIT.test/MCP', 200],
  ['https://kit.test/mcp', 'https://kit.test/MCP', 401],
  ['https://kit.test/mcp', 'https://\u212Ait.test/mcp', 401],
  ['https://kit.test/mcp', 'HTTP://KIT.test/mcp', 401],
])('only scheme and host may differ in case: for %s, %j gets %i', (own, aud, status) =>
  get(appWith({ url: own }), tokenOf({ aud })).expect(status),
);

test('an `audience` of your own is compared exactly', () =>
  get(appWith({ audience: url }), tokenOf({ aud: 'HTTPS://API.TEST/mcp' })).expect(401));

test('`metadataUrl` is on req.auth, for the challenges that the SDK makes', async () => {
  const metadataUrl = `${BASE}/mcp/about`;
  const { body } = await get(appWith({ resource: { metadataUrl } }), tokenOf());
  expect(body.auth.resourceMetadataUrl).toBe(metadataUrl);
});

describe("the SDK's client, behind a gateway that routes only /prod and strips it", () => {
  /** Sends one message, and gives how it ended and how many tokens the client fetched. */
  async function send(options, ...rules) {
    let tokens = 0;
    const { server, url: gateway } = await listen();
    const endpoint = `${gateway}/prod/mcp`;
    const provider = await listen(
      express()
        .get('/.well-known/oauth-authorization-server', (req, res) =>
          res.json({
            issuer: provider.url,
            authorization_endpoint: `${provider.url}/authorize`,
            token_endpoint: `${provider.url}/token`,
            response_types_supported: ['code'],
          }),
        )
        .post('/token', (req, res) => {
          const claims = { iss: provider.url, aud: endpoint, jti: `${++tokens}` };
          res.json({ access_token: tokenOf(claims), token_type: 'Bearer' });
        }),
    );
    const resource = { metadataUrl: `${gateway}/prod${PATH}` };
    const guard = guardWith({ url: endpoint, issuer: provider.url, resource, ...options });
    const app = express().use(guard, ...rules, (req, res) => res.sendStatus(202));
    server.on('request', (req, res) => {
      if (!req.url.startsWith('/prod/')) return res.writeHead(403).end();
      req.url = req.url.slice('/prod'.length);
      app(req, res);
    });
    const client = { clientId: 'app', clientSecret: 'secret', expectedIssuer: provider.url };
    const authProvider = new ClientCredentialsProvider(client);
    const transport = new StreamableHTTPClientTransport(new URL(endpoint), { authProvider });
    const outcome = await transport.send({ jsonrpc: '2.0', method: 'ping', id: 1 }).then(
      () => 'ok',
      ({ code }) => code,
    );
    return [outcome, tokens];
  }

  test('finds the provider through `metadataUrl`', async () => {
    expect(await send({})).toEqual(['ok', 1]);
  });

  test('authorizes again for a missing scope, and not for a plain `forbidden`', async () => {
    const loadUser = () => Promise.reject(new JwtError('forbidden'));
    expect(await send({}, requireScopes('admin'))).toEqual([403, 2]);
    expect(
      await send(
        {},
        requireClaims(() => false),
      ),
    ).toEqual([403, 1]);
    expect(await send({ loadUser })).toEqual([403, 1]);
  });
});

test('keys are those of the issuer, for RS256 unless `algorithm` says otherwise', async () => {
  const provider = createTestIssuer({ issuer, audience: url, algorithm: 'ES256' });
  jest.spyOn(globalThis, 'fetch').mockImplementation(provider.fetch);
  const verdictWith = async (options) =>
    verdict(mcpAuth({ url, issuer, ...options }).verifyToken(await provider.token()));
  expect(await verdictWith({ algorithm: 'ES256' })).toBe('ok');
  expect(await verdictWith({ algorithm: undefined })).toBe('algorithm_not_allowed');
  expect(mistake(() => guardWith({ algorithm: undefined }))).toContain('`algorithm` is missing');
});

test('each challenge names every scope that is needed, and the metadata', async () => {
  const app = appWith({ resource: { name: 'Tools', scopes: ['d', 'a'] } }, requireScopes('d', 'a'));
  const pointer = `resource_metadata="${BASE}${PATH}"`;
  await get(app).expect('WWW-Authenticate', `Bearer realm="api", scope="a b", ${pointer}`);
  await get(app, tokenOf())
    .expect(403)
    .expect('WWW-Authenticate', /scope="a b d", resource_m/);
  await get(app, undefined, PATH).expect(200, {
    resource: url,
    resource_name: 'Tools',
    authorization_servers: [issuer],
    scopes_supported: ['a', 'b', 'd'],
    bearer_methods_supported: ['header'],
  });
});

test('an anonymous request has no req.auth, and a lack of scope loads no user', async () => {
  const loadUser = jest.fn();
  const app = appWith({ credentialsOptional: 'ignoreInvalid', loadUser });
  await get(app, tokenOf({ aud: 'other' })).expect(200, {});
  await get(app, tokenOf({ scope: 'a' })).expect(403);
  expect(loadUser).not.toHaveBeenCalled();
});

test('verifyRequest needs the scopes, sets `auth`, and takes it back with a refusal', async () => {
  const guard = guardWith({ dpop: { baseUrl: BASE } });
  const req = new Request(BASE, { headers: dpopClient({ claims: usual }).headers() });
  await guard.verifyRequest(req);
  expect(req.auth.resource).toEqual(new URL(url));
  req.headers.set('Authorization', `Bearer ${tokenOf({ scope: 'a' })}`);
  expect(await verdict(guard.verifyRequest(req))).toBe('insufficient_scope');
  expect(req.auth).toBeUndefined();
});

test('req.auth is of the token that route rules go by', async () => {
  const strict = guardWith({ audience: 'other', credentialsOptional: 'ignoreInvalid' });
  await get(appWith({}, strict), tokenOf()).expect(200, {});

  const gateway = guardWith({ extractor: fromHeader('x-gateway') });
  const checkGateway = (req, res, next) => gateway.verifyRequest(req).then(() => next(), next);
  const { body } = await get(appWith({}, checkGateway), tokenOf())
    .set('x-gateway', tokenOf({ scope: 'a b admin' }))
    .expect(200);
  expect(body.auth.scopes).toEqual(['a', 'b', 'c']);
});

test.each([
  [{ url: undefined }, 'needs the option `url`'],
  [{ issuer: undefined }, '`issuer` must be a whole URL'],
  [{ issuer: false }, '`issuer` must be a whole URL'],
  [{ audience: undefined }, '`audience` must be'],
  [{ key: undefined }, '`key` is missing'],
  [{ scopes: undefined }, '`scopes` is undefined'],
  [{ scopes: 'a b' }, 'a list of scopes'],
  [{ issuers: [] }, 'no option "issuers"'],
  [{ resource: { url } }, 'no `url` of its own'],
  [{ resource: { title: 'a' } }, 'no option "title"'],
  [{ userProperty: 'auth' }, 'sets req.auth itself'],
])('%j stops the start-up', (options, message) => {
  expect(mistake(() => guardWith(options))).toContain(message);
});
