// An app's test that reaches each place where the package needs something of Node's.
const { generateKeyPairSync } = require('crypto');
const { once } = require('events');
const http = require('http');
const jwtgate = require('jwtgate');
const { expressjwt } = require('jwtgate/express-jwt');
const { mcpAuth } = require('jwtgate/mcp');
const { ExtractJwt, Strategy } = require('jwtgate/passport-jwt');
const { postgresStore } = require('jwtgate/postgres');
const { redisStore } = require('jwtgate/redis');
const { createTestIssuer } = require('jwtgate/testing');

const jwt = { key: 'x'.repeat(32), algorithm: 'HS256' };
const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });

const servers = [];
afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));

async function listen(handler) {
  servers.push(http.createServer(handler).listen(0, '127.0.0.1'));
  await once(servers[0], 'listening');
  return `http://127.0.0.1:${servers[0].address().port}`;
}

const send = (url, options, body) =>
  new Promise((resolve, reject) =>
    http
      .request(url, options, (res) => resolve(res.resume()))
      .on('error', reject)
      .end(body),
  );

test('verifies with a secret as text or bytes, and a refusal is a Response', async () => {
  const token = await jwtgate.createSigner(jwt)({ sub: 'ada' });
  for (const key of [jwt.key, Buffer.from(jwt.key)]) {
    expect((await jwtgate.createVerifier({ ...jwt, key })(token)).claims.sub).toBe('ada');
  }
  const error = await jwtgate
    .createVerifier(jwt)('a.b')
    .catch((thrown) => thrown);
  expect(await error.toResponse().json()).toMatchObject({ error: 'token_malformed' });
});

test("fetches keys over HTTP, from the sandbox's own URL", async () => {
  const { privateKey: key } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const options = { key, algorithm: 'ES256', issuer: 'me', audience: 'api' };
  const url = new URL(await listen(jwtgate.jwksEndpoint({ key, algorithm: 'ES256' })));
  const verify = jwtgate.createVerifier({ ...options, key: jwtgate.remoteKeys(url) });
  expect((await verify(await jwtgate.createSigner(options)({}))).claims.iss).toBe('me');
});

test("discovers the test issuer's keys, for an MCP server with DPoP", async () => {
  const url = 'https://api.test/mcp';
  const { options, fetch, dpopToken } = createTestIssuer({ audience: url });
  const key = jwtgate.discoverKeys(options.issuer, { fetch });
  const guard = mcpAuth({ ...options, key, url, dpop: { baseUrl: 'https://api.test' } });
  const headers = await (await dpopToken()).headers('GET', url);
  const address = await listen(guard.wrap((req, res) => res.end()));
  expect((await send(`${address}/mcp`, { headers })).statusCode).toBe(200);
});

test("uses the test's own global fetch", async () => {
  const { options, fetch, token } = createTestIssuer();
  const real = global.fetch;
  global.fetch = fetch;
  try {
    const verify = jwtgate.createVerifier({
      ...options,
      key: jwtgate.discoverKeys(options.issuer),
    });
    expect((await verify(await token())).claims.sub).toBe('test-user');
  } finally {
    global.fetch = real;
  }
});

test('logs in by a form, and renews its cookies', async () => {
  const claims = () => ({ sub: 'ada' });
  const pages = { login: '/form' };
  const sessions = jwtgate.createSessions({
    ...jwt,
    auth: () => true,
    claims,
    cookies: true,
    pages,
  });
  const page = sessions.middleware({ userProperty: 'auth' }).wrap((req, res) => res.end());
  const url = await listen((req, res) => (req.method === 'POST' ? sessions.login : page)(req, res));
  const headers = {
    accept: 'text/html',
    'content-type': 'application/x-www-form-urlencoded',
    origin: url,
  };
  const login = await send(`${url}/?next=/a`, { method: 'POST', headers }, 'email=a&password=b');
  expect(login.headers.location).toBe('/a');
  const renewal = await send(url, { headers: { cookie: login.headers['set-cookie'][1] } });
  expect([renewal.statusCode, renewal.headers['set-cookie'].length]).toEqual([200, 2]);
});

test('gives up on a store that does not answer', async () => {
  const hang = () => new Promise(() => {});
  const timeout = '10ms';
  const stores = [
    redisStore({ eval: hang, evalsha: hang }, { timeout }),
    postgresStore({ query: hang }, { timeout }),
  ];
  for (const store of stores) await expect(store.list('a')).rejects.toThrow('no answer within');
});

test('runs both drop-ins', async () => {
  const token = await jwtgate.createSigner(jwt)({ sub: 'ada' });
  const req = bearer(token);
  await new Promise((next) =>
    expressjwt({ secret: jwt.key, algorithms: ['HS256'] })(req, {}, next),
  );
  expect(req.auth.sub).toBe('ada');
  const options = { secretOrKey: jwt.key, jwtFromRequest: ExtractJwt.fromUrlQueryParameter('t') };
  const strategy = new Strategy(options, (claims, done) => done(null, claims.sub));
  const user = new Promise((success, fail) =>
    Object.assign(strategy, { success, fail, error: fail }),
  );
  strategy.authenticate({ url: `/?t=${token}`, headers: {} });
  expect(await user).toBe('ada');
});

test('lets a test replace a factory, and keeps its classes when modules are reset', () => {
  jest.spyOn(jwtgate, 'jwtMiddleware').mockReturnValue('mocked');
  expect(require('jwtgate').jwtMiddleware()).toBe('mocked');
  jest.resetModules();
  expect(require('jwtgate').createVerifier).toThrow(jwtgate.ConfigError);
});
