const request = require('supertest');
const { fromAuthHeader, fromCookie, fromHeader, fromQuery, JwtError } = require('jwtgate');
const { jwtMiddleware, requireClaims, requireScopes } = require('jwtgate');
const { blocksOf, runCode } = require('../support/docs');
const { deferred, get, guarded } = require('../support/http');
const { serveSessions } = require('../support/sessions');
const { craft, jwt, mistake, refusal, verdict } = require('../support/tokens');

const claims = { exp: 4e9, sub: 'ada', scope: 'read' };
const good = craft(claims);
const guardOf = (options) => jwtMiddleware({ ...jwt, ...options });
const bearer = (token) => ({ authorization: `Bearer ${token}` });
const fetchRequest = (headers, method = 'GET', path = '/') =>
  new Request(`https://app.test${path}`, { method, headers });
const nodeRequest = (headers) => ({ method: 'GET', url: '/', headers });

/** 'ok', or the code with which a route rule that has no response refuses. */
const ruling = (rule, req) =>
  new Promise((resolve) => rule(req, undefined, (error) => resolve(error ? error.code : 'ok')));

describe('verifyRequest, given a Fetch Request', () => {
  const cookie = `a=b; t="${good}"`;
  const extractor = [
    fromAuthHeader(),
    fromHeader('X-Auth', 'Bearer'),
    fromQuery(),
    fromCookie('t', { trustedOrigins: ['https://web.test'] }),
    (req) => req.headers['x-node'],
    (req) => req.headers.get('X-Fetch'),
  ];

  test.each([
    ['GET /', bearer(good), 'ok'],
    ['GET /', { 'X-Auth': `Bearer ${good}` }, 'ok'],
    ['GET /', { 'X-Node': good }, 'ok'],
    ['GET /', { 'X-Fetch': good, get: 'x' }, 'ok'],
    [`GET /?access_token=${good}#top`, {}, 'ok'],
    [`GET /?access_token=${good}&access_token=x`, {}, 'request_malformed'],
    ['GET /', {}, 'token_missing'],
    ['GET /', bearer(craft({ exp: 1 })), 'token_expired'],
    ['GET /', [1, 2].flatMap(() => Object.entries(bearer(good))), 'token_malformed'],
    ['GET /', { cookie, origin: 'https://other.test' }, 'ok'],
    ['POST /', { cookie }, 'ok'],
    ['POST /', { cookie, origin: 'https://app.test' }, 'ok'],
    ['POST /', { cookie, origin: 'https://web.test' }, 'ok'],
    ['POST /', { cookie, origin: 'https://public.test', host: 'public.test' }, 'ok'],
    ['POST /', { cookie, origin: 'https://other.test' }, 'cross_origin'],
    ['POST /', { cookie, 'sec-fetch-site': 'same-site' }, 'cross_origin'],
    ['GET /', { cookie, origin: 'https://other.test', upgrade: 'websocket' }, 'cross_origin'],
  ])('case %#', async (line, headers, expected) => {
    const req = fetchRequest(headers, ...line.split(' '));
    expect(await verdict(guardOf({ extractor }).verifyRequest(req))).toBe(expected);
  });

  test("shows callbacks Node's shape, and leaves the body unread", async () => {
    const [debug, loadUser] = [jest.fn(), jest.fn(() => 'Ada')];
    const req = new Request('https://app.test:8443/a?b', {
      method: 'PUT',
      headers: { ...bearer(good), 'X-Tenant': '7' },
      body: 'text',
    });
    await guardOf({ debug, loadUser }).verifyRequest(req);
    expect(loadUser.mock.calls[0][1]).toMatchObject({
      method: 'PUT',
      url: '/a?b',
      headers: { host: 'app.test:8443', 'x-tenant': '7' },
    });
    expect(debug.mock.calls).toMatchObject([[{ outcome: 'passed', method: 'PUT', path: '/a' }]]);
    expect(await req.text()).toBe('text');
  });

  test('takes bare Headers, and then trusts no origin by its host', async () => {
    const verify = (headers) =>
      verdict(guardOf({ extractor }).verifyRequest({ headers: new Headers(headers) }));
    expect(await verify({ cookie })).toBe('ok');
    expect(await verify({ cookie, origin: 'https://other.test' })).toBe('cross_origin');
  });

  test('is the cure when the middleware gets one', () => {
    const next = jest.fn();
    guardOf()(fetchRequest(bearer(good)), undefined, next);
    expect(next.mock.calls[0][0].detail).toMatch(/Fetch Request. Use guard.verifyRequest/);
  });
});

describe.each([
  ['a Fetch Request', fetchRequest],
  ["Node's request", nodeRequest],
])('after verifyRequest on %s', (_, make) => {
  test('claims, user and route rules work, and req.user is not set', async () => {
    const errorHandler = jest.fn();
    const guard = guardOf({ loadUser: () => 'Ada', errorHandler });
    const req = make(bearer(good));
    expect(await ruling(requireScopes('read'), req)).toBe('token_missing');
    await guard.verifyRequest(req);
    expect([guard.claims(req), guard.user(req), req.user]).toEqual([claims, 'Ada', undefined]);
    const isAtRoot = requireClaims((_, { url }) => url === '/');
    expect(await ruling(isAtRoot, req)).toBe('ok');
    expect(await ruling(requireScopes('write'), req)).toBe('insufficient_scope');
    expect(errorHandler).not.toHaveBeenCalled();
    expect(mistake(() => guardOf().claims(req))).toMatch(/has not passed/);
  });

  test("a later refusal takes back every pass of that guard, and no other guard's", async () => {
    const isRevoked = jest.fn();
    const [guard, other] = [guardOf({ isRevoked }), guardOf()];
    const req = make(bearer(good));
    for (const each of [guard, guard, other]) await each.verifyRequest(req);
    isRevoked.mockReturnValue(true);
    expect(await verdict(guard.verifyRequest(req))).toBe('token_revoked');
    expect(mistake(() => guard.claims(req))).toMatch(/has not passed/);
    expect(other.claims(req)).toEqual(claims);
    expect(await ruling(requireScopes('read'), req)).toBe('token_missing');
  });
});

test('a frozen request can be verified', async () => {
  const req = Object.freeze(nodeRequest(bearer(good)));
  expect(await verdict(guardOf().verifyRequest(req))).toBe('ok');
});

test("a second token's rights do not replace those that middleware let in", async () => {
  const gateway = guardOf({ extractor: fromHeader('x-gateway') });
  const checkGateway = (req, res, next) => gateway.verifyRequest(req).then(() => next(), next);
  const show = (req, res) => res.send(gateway.claims(req).scope);
  const send = (scope, token) =>
    get(
      guarded(guardOf({ credentialsOptional: true }), checkGateway, requireScopes(scope), show),
      token,
    ).set('x-gateway', craft({ exp: 4e9, scope: 'admin' }));
  await send('admin', good).expect(403);
  await send('read', good).expect(200, 'admin');
  await send('admin', undefined).expect(401);
});

test("on a public route, rules go by the same guard's verifyRequest", async () => {
  const guard = guardOf({ except: '/' });
  const verify = (req, res, next) => verdict(guard.verifyRequest(req)).then(() => next());
  const app = guarded(guard, verify, requireScopes('read'));
  await get(app, good).expect(200);
  await get(app, 'bad').expect(401);
});

test('an earlier call that passes late does not undo a later refusal', async () => {
  const slow = deferred();
  const isRevoked = jest.fn(() => true).mockReturnValueOnce(slow.promise);
  const [guard, req] = [guardOf({ isRevoked }), fetchRequest(bearer(good))];
  const earlier = guard.verifyRequest(req);
  expect(await verdict(guard.verifyRequest(req))).toBe('token_revoked');
  slow.resolve(false);
  await earlier;
  expect(await ruling(requireScopes('read'), req)).toBe('token_missing');
});

test('a repeated header, and a wrapped request, are named as the cause', async () => {
  const twice = fetchRequest([1, 2].flatMap(() => Object.entries(bearer(good))));
  expect((await refusal(guardOf().verifyRequest(twice))).detail).toMatch(/header is repeated/);
  await expect(guardOf().verifyRequest({ raw: twice })).rejects.toThrow('Pass its `raw`');
});

describe('verifyToken', () => {
  test("is the guard's whole check, with or without a request", async () => {
    const [debug, loadUser] = [jest.fn(), jest.fn(() => 'Ada')];
    const guard = guardOf({ debug, loadUser, customClaims: ({ sub }) => ({ id: sub }) });
    const result = { header: { alg: 'HS256' }, claims: { id: 'ada' }, token: good, user: 'Ada' };
    for (const req of [undefined, nodeRequest({ a: '1' }), fetchRequest({ a: '2' })]) {
      expect(await guard.verifyToken(good, req)).toEqual(result);
    }
    expect(loadUser.mock.calls.map(([, req]) => req.headers.a)).toEqual([undefined, '1', '2']);
    expect(debug.mock.calls.map(([{ method }]) => method)).toEqual(['', 'GET', 'GET']);
  });

  test.each([
    [undefined, 'token_missing'],
    [null, 'token_missing'],
    ['', 'token_missing'],
    [[good], 'token_malformed'],
    [`Bearer ${good}`, 'token_malformed'],
    ['x'.repeat(16_385), 'token_too_large'],
    [craft({ exp: 1 }), 'token_expired'],
  ])("refuses bad token %#, and never falls back on the request's", async (token, code) => {
    const guard = guardOf({ credentialsOptional: 'ignoreInvalid', except: '/', realm: 'chat' });
    expect(await refusal(guard.verifyToken(token, nodeRequest(bearer(good))))).toMatchObject({
      code,
      headers: { 'WWW-Authenticate': expect.stringContaining('realm="chat"') },
    });
  });

  test('takes a token as long as maxTokenLength allows', async () => {
    const long = craft({ exp: 4e9, text: 'x'.repeat(20_000) });
    expect(await verdict(guardOf({ maxTokenLength: 30_000 }).verifyToken(long))).toBe('ok');
  });

  test('does not make its token the identity of the request', async () => {
    const [guard, req] = [guardOf(), nodeRequest({})];
    await guard.verifyToken(good, req);
    expect(mistake(() => guard.claims(req))).toMatch(/has not passed/);
  });
});

describe('behind sessions', () => {
  test('verifyToken refuses once the login has ended', async () => {
    const { guard, sessions, tokens } = await serveSessions();
    const { access_token } = await tokens();
    expect(await verdict(guard.verifyToken(access_token))).toBe('ok');
    await sessions.revokeAll('ada');
    expect(await verdict(guard.verifyToken(access_token))).toBe('token_revoked');
  });

  test('a Fetch Request gets in by its cookies, which are not rotated', async () => {
    const { guard, sessions, clock, logIn, url } = await serveSessions({ cookies: true });
    const cookiesOf = ({ headers }) =>
      headers['set-cookie'].map((line) => line.split(';')[0]).join('; ');
    const send = (cookie, origin = 'https://app.test') =>
      verdict(guard.verifyRequest(fetchRequest({ cookie, origin }, 'POST')));
    const first = cookiesOf(await logIn());
    expect([await send(first), await send(first, 'https://x.test')]).toEqual([
      'ok',
      'cross_origin',
    ]);

    clock.advance(16 * 60);
    expect(await send(first)).toBe('token_expired');
    clock.advance(60);
    const renewed = cookiesOf(await request(url).get('/').set('Cookie', first).expect(200));
    await sessions.revokeAll('ada');
    expect(await send(renewed)).toBe('token_revoked');
  });
});

test.each([
  ['token_expired', {}],
  ['store_unavailable', { 'Retry-After': '1', 'cache-control': 'public' }],
])('toResponse gives for %s what the middleware answers', async (code, headers) => {
  const guard = guardOf({
    isRevoked: () => Promise.reject(new JwtError(code, { headers, detail: 'private' })),
  });
  const answer = await get(guard.wrap(jest.fn()), good);
  const error = await refusal(guard.verifyToken(good));
  const response = error.toResponse();
  for (const name of ['connection', 'content-length', 'date']) delete answer.headers[name];
  expect([response.status, error.statusCode]).toEqual([answer.status, answer.status]);
  expect(Object.fromEntries(response.headers)).toEqual(answer.headers);
  expect(await response.text()).toBe(answer.text);
});

test('an app may still set statusCode itself', () => {
  expect(Object.assign(new JwtError('forbidden'), { statusCode: 404 }).statusCode).toBe(404);
});

test("the manual's handler works as printed", async () => {
  const [code] = blocksOf('docs/guides/frameworks/fetch-handlers.md', 'ts');
  const printed = runCode(code, { process: { env: { JWT_SECRET: jwt.key } } });
  const answer = async (headers) => {
    const response = await printed.GET(fetchRequest(headers));
    return [response.status, await response.json()];
  };
  expect(await answer(bearer(craft({ ...claims, scope: 'orders:read' })))).toEqual([
    200,
    { sub: 'ada' },
  ]);
  expect(await answer(bearer(good))).toMatchObject([403, { error: 'insufficient_scope' }]);
  expect(await answer({})).toMatchObject([401, { error: 'token_missing' }]);
});
