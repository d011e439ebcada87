const { createServer } = require('node:http');
const express = require('express');
const request = require('supertest');
const { fromCookie, fromQuery, jwtMiddleware, requireScopes } = require('jwtgate');
const { toFetch } = require('jwtgate/fetch');
const { BASE, dpopClient } = require('../binding/clients');
const { CROSS, jarOf, setCookies } = require('../support/cookies');
const { rawRequest } = require('../support/http');
const { serveSessions } = require('../support/sessions');
const { captureWarnings, craft, inAnHour, jwt, mistake } = require('../support/tokens');

const headers = { 'X-User': 'sub' };
const tokenWith = (claims) => craft({ sub: 'ada', exp: inAnHour(), ...claims });
const bearer = (claims) => ({ Authorization: `Bearer ${tokenWith(claims)}` });

function describing(line = 'GET /') {
  const [method, uri] = line.split(' ');
  return {
    'X-Forwarded-Method': method,
    'X-Forwarded-Uri': uri,
    'X-Forwarded-Host': 'app.test',
    'X-Forwarded-Proto': 'https',
  };
}

/** Asks the route as a proxy would. The app's error handler answers 200, as a careless one does. */
function ask(route, line, more = {}) {
  const careless = (error, req, res, next) => (res.headersSent ? next(error) : res.send('Sorry'));
  return request(express().get('/auth', route).use(careless))
    .get('/auth')
    .set(describing(line))
    .set(more);
}

const routeWith = (options, ...rules) =>
  jwtMiddleware({ ...jwt, ...options }).forwardAuth({ headers }, ...rules);

describe("the client's request", () => {
  test.each(Object.keys(describing()))('without %s, the refusal names the header', async (name) => {
    const debug = jest.fn();
    const { body } = await ask(routeWith({ debug }), 'GET /', bearer()).unset(name).expect(400);
    expect(body.message).toContain(`${name} is missing`);
    expect(debug.mock.calls).toMatchObject([[{ outcome: 'refused', code: 'request_malformed' }]]);
  });

  test.each(Object.entries(describing()))('a second %s is refused', async (name, value) => {
    const lines = [...Object.entries({ ...describing(), ...bearer() }), [name, value]];
    const { status, text } = await rawRequest(
      routeWith(),
      'GET /',
      lines.map((line) => line.join(': ')),
    );
    expect([status, text]).toEqual([
      400,
      expect.stringContaining(`${name} is malformed or repeated`),
    ]);
  });

  test.each(['https://app.test/open', '*', 'open'])('the target %s is refused', async (uri) => {
    await ask(routeWith({ except: '/open' }), `GET ${uri}`).expect(400);
  });

  test.each(['/a/../b', '/a/%2E%2e', '/a/..%2fb', '/a%2F./b', '/a\\..\\b', '/a/..;/b', '/..?a'])(
    'the path %s, which a proxy and a service may read differently, is refused',
    (uri) => ask(routeWith(), `GET ${uri}`, bearer()).expect(400),
  );

  test.each(['/.well-known/a..b', '/@scope%2Fname', '/a/...', '/a?next=/../b'])(
    'the path %s passes',
    (uri) => ask(routeWith(), `GET ${uri}`, bearer()).expect(200),
  );

  test('`except`, extractors and callbacks see it in place of the proxy’s', async () => {
    const loadUser = jest.fn(() => ({}));
    const route = routeWith({
      except: ['GET /open/**', '/auth'],
      extractor: fromQuery(),
      loadUser,
    });
    await ask(route, 'GET /open/a').expect(200).expect('X-User', '');
    for (const line of ['POST /open/a', 'GET /open//admin', 'GET /'])
      await ask(route, line).expect(401);
    await ask(route, `PUT /a?access_token=${tokenWith()}`).expect(200).expect('X-User', 'ada');
    const [[, req]] = loadUser.mock.calls;
    expect([req.method, req.path, req.hostname]).toEqual(['PUT', '/a', 'app.test']);
  });

  test('a callback for Fetch can still use headers.get', async () => {
    const route = toFetch(
      routeWith({ extractor: (req) => req.headers.get('X-Key') ?? req.headers.get('X-Token') }),
    );
    const init = { headers: { ...describing(), 'X-Token': tokenWith() } };
    expect((await route(new Request('http://auth.test/', init))).headers.get('X-User')).toBe('ada');
  });

  test("a DPoP proof is for the client's method and URL", async () => {
    const [client, route] = [dpopClient(), routeWith({ dpop: { baseUrl: BASE } })];
    const proving = (htm, path) => client.headers(client.proof({ htm, htu: BASE + path }));
    await ask(route, 'POST /orders', proving('GET', '/auth')).expect(401);
    await ask(route, 'POST /orders', proving('POST', '/orders')).expect(200);
  });

  test.each([
    ['POST /', CROSS, 403],
    ['GET /', CROSS, 200],
    ['POST /', { Origin: 'https://app.test' }, 200],
    ['POST /', { Origin: 'http://app.test' }, 403],
    ['CONNECT /', CROSS, 403],
    ['GET /', { ...CROSS, 'Sec-WebSocket-Key': 'a' }, 403],
    ['GET /', { ...CROSS, 'Sec-WebSocket-Version': '13' }, 403],
    [
      'GET /',
      { Origin: 'https://app.test', 'Sec-WebSocket-Key': 'a', 'X-Forwarded-Proto': 'wss' },
      200,
    ],
  ])('%s with a cookie and %j gets %d', async (line, more, status) => {
    const route = routeWith({ extractor: fromCookie('token') });
    await ask(route, line, { Cookie: `token=${tokenWith()}`, ...more }).expect(status);
  });
});

describe('only a yes is a 2xx', () => {
  test.each([
    [undefined, 401],
    ['respond', 401],
    ['authenticate', 401],
    ['next', 200],
  ])('with onOptions %s, OPTIONS with no token gets %d', async (onOptions, status) => {
    await ask(routeWith({ onOptions }), 'OPTIONS /').expect(status);
  });

  test("the proxy's own method does not count", async () => {
    await request(createServer(routeWith({ onOptions: 'next' })))
      .options('/')
      .set(describing())
      .expect(401);
  });

  test('the path of the metadata document is not let through', async () => {
    const route = routeWith({ resource: { url: BASE } });
    await ask(route, 'GET /.well-known/oauth-protected-resource').expect(401);
  });

  test('no error handler gets to answer', async () => {
    const [warnings, errorHandler] = [captureWarnings(), (error, req, res) => res.send('Sorry')];
    const loadUser = () => Promise.reject(new Error('down'));
    await ask(routeWith({ errorHandler }))
      .expect(401)
      .expect('WWW-Authenticate', /Bearer/);
    await ask(routeWith({ errorHandler }, requireScopes('a')), 'GET /', bearer()).expect(403);
    await ask(routeWith({ loadUser }), 'GET /', bearer())
      .expect(500)
      .expect('Cache-Control', 'no-store');
    expect(warnings).toMatchObject([
      { code: 'callback_failed', message: expect.stringContaining('down') },
    ]);
  });

  test("rules judge the client's token, and not that of an earlier guard", async () => {
    const gateway = jwtMiddleware({
      ...jwt,
      extractor: () => tokenWith({ sub: 'proxy', scope: 'a' }),
    });
    const route = [gateway, routeWith({ credentialsOptional: true }, requireScopes('a'))];
    await ask(route).expect(401);
    await ask(route, 'GET /', bearer()).expect(403);
    await ask(route, 'GET /', bearer({ scope: 'a' }))
      .expect(200)
      .expect('X-User', 'ada');
    await ask([gateway, routeWith({ credentialsOptional: true })])
      .expect(200)
      .expect('X-User', '');
  });

  test('rules spare a public path and a preflight, but no other anonymous request', async () => {
    const options = { except: '/open', onOptions: 'next', credentialsOptional: 'ignoreInvalid' };
    const route = routeWith(options, requireScopes('a'));
    for (const line of ['GET /open', 'OPTIONS /']) await ask(route, line).expect(200);
    await ask(route).expect(401);
    await ask(route, 'GET /', bearer({ exp: 1 })).expect(401);
  });

  test('a rule after the route, where it would never run, is a mistake', async () => {
    const [warnings, chain] = [captureWarnings(), [routeWith(), requireScopes('a')]];
    await ask(chain, 'GET /', bearer()).expect(500);
    expect(warnings[0].message).toContain('would never run');
    expect(mistake(() => toFetch(...chain))).toContain('would never run');
  });

  test('its own guard before the route is a mistake, unless the path is public', async () => {
    const warnings = captureWarnings();
    const [guard, sparing] = [jwtMiddleware(jwt), jwtMiddleware({ ...jwt, except: '/auth' })];
    await ask([guard, guard.forwardAuth()], 'GET /', bearer()).expect(500);
    expect(warnings[0].message).toContain('`except`');
    await ask([sparing, sparing.forwardAuth()], 'GET /', bearer()).expect(200);
    await ask([sparing, sparing.forwardAuth()]).expect(401);
  });
});

describe('claims in headers', () => {
  const route = jwtMiddleware(jwt).forwardAuth({
    headers: { 'X-Value': 'value', 'X-None': 'constructor' },
  });

  test.each([
    [undefined, ''],
    [null, ''],
    ['auth0|42 a+b@c.test', 'auth0|42 a+b@c.test'],
    ['Zoë 😀', 'Zo%C3%AB %F0%9F%98%80'],
    ['Zo%C3%AB', 'Zo%25C3%25AB'],
    ['a\r\nX-Admin: 1\0', 'a%0D%0AX-Admin: 1%00'],
    [' admin ', '%20admin%20'],
    ['user,admin', 'user%2Cadmin'],
    [['admin', 'a,b', 7], 'admin,a%2Cb,7'],
    [0, '0'],
    [false, 'false'],
    [{ a: [1, 2] }, '%7B"a":[1%2C2]%7D'],
  ])('%j is %j', async (value, header) => {
    const answer = await ask(route, 'GET /', bearer({ value })).expect(200, '');
    expect(answer.headers).toMatchObject({
      'x-value': header,
      'x-none': '',
      'cache-control': 'no-store',
    });
  });

  test.each([
    ['half a character', '\ud800'],
    ['too long a value', 'é'.repeat(1366)],
  ])('%s is refused', async (name, value) => {
    expect((await ask(route, 'GET /', bearer({ value })).expect(401)).body.error).toBe(
      'claim_invalid',
    );
  });

  test.each([
    [['read', 'a admin'], 'read'],
    [[], ''],
  ])('with scopesOf, the scopes %j replace those of the token', async (granted, header) => {
    const guard = jwtMiddleware({ ...jwt, scopesOf: () => granted });
    const scoped = guard.forwardAuth({ headers: { 'X-Scope': 'scope', 'X-Scp': 'scp' } });
    const answer = await ask(scoped, 'GET /', bearer({ scope: 'admin', scp: 'admin' })).expect(200);
    expect(answer.headers).toMatchObject({ 'x-scope': header, 'x-scp': header });
  });

  test.each(['X_Value', 'x.value'])("the client's header %s is refused", async (name) => {
    await ask(route, 'GET /', { ...bearer(), [name]: 'root' }).expect(400);
    await ask(route, 'GET /', { ...bearer(), 'X-Value': 'root' })
      .expect(200)
      .expect('X-Value', '');
  });

  test.each([
    [[{ headers: ['X-User'] }], 'must be an object'],
    [[{ headers: { 'X User': 'sub' } }], 'no spaces'],
    [[{ headers: { 'X-User': undefined } }], 'non-empty string'],
    [[{ headers: { 'Set-Cookie': 'sub' } }], 'is taken'],
    [[{ headers: { 'X-User': 'sub', x_user: 'email' } }], 'is taken'],
    [[{ header: headers }], 'Use `headers`'],
    [[requireScopes('a')], 'object of options'],
    [[{}, jwtMiddleware(jwt)], 'only route rules'],
  ])('the arguments %j stop the start-up', (given, message) => {
    expect(mistake(() => jwtMiddleware(jwt).forwardAuth(...given))).toContain(message);
  });
});

describe('renewal', () => {
  async function setUp(guardOptions) {
    const api = await serveSessions({ cookies: true }, guardOptions);
    const Cookie = jarOf(await api.logIn()).join('; ');
    api.clock.advance(901);
    return { ...api, Cookie };
  }

  test.each([
    [200, []],
    [403, [requireScopes('a')]],
  ])('a %d has both cookies, and repeats them for nginx', async (status, rules) => {
    const { guard, Cookie } = await setUp();
    const answer = await ask(guard.forwardAuth({}, ...rules), 'GET /', { Cookie }).expect(status);
    expect(setCookies(answer)).toHaveLength(2);
    expect(answer.headers['set-cookie2'].split(', ')).toEqual(setCookies(answer));
  });

  test('a replaced refresh token ends its login after the grace, as at any guard', async () => {
    const { guard, Cookie, clock, sessions } = await setUp();
    await ask(guard.forwardAuth(), 'GET /', { Cookie }).expect(200);
    clock.advance(31);
    await ask(guard.forwardAuth(), 'GET /', { Cookie }).expect(401);
    expect(await sessions.list('ada')).toEqual([]);
  });

  test('a cross-site write renews nothing', async () => {
    const { guard, Cookie } = await setUp();
    const answer = await ask(guard.forwardAuth(), 'POST /', { Cookie, ...CROSS }).expect(403);
    expect(setCookies(answer)).toEqual([]);
  });

  test('a session guard before the route is a mistake', async () => {
    captureWarnings();
    const { guard, sessions, Cookie } = await setUp();
    await ask([sessions.middleware(), guard.forwardAuth()], 'GET /', { Cookie }).expect(500);
  });
});
