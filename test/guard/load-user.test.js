const express = require('express');
const request = require('supertest');
const { claimEquals, JwtError, jwtMiddleware, requireClaims, requireScopes } = require('jwtgate');
const { runBlock } = require('../support/docs');
const { get, guarded } = require('../support/http');
const { serveSessions } = require('../support/sessions');
const { captureWarnings, craft, jwt, mistake, refusal } = require('../support/tokens');

const claims = { exp: 4e9, sub: 'ada', scope: 'read' };
const good = craft(claims);
const ada = { name: 'Ada', scope: 'admin' };
const bearing = (token) => ({ headers: { authorization: `Bearer ${token}` } });
const guardOf = (options) => jwtMiddleware({ ...jwt, loadUser: async () => ada, ...options });
const app = (options, ...after) => guarded(guardOf(options), ...after);

test('the user is loaded for each request, also when the token is cached', async () => {
  const loadUser = jest.fn().mockResolvedValueOnce(ada).mockResolvedValueOnce(null);
  const loading = app({ loadUser });
  await get(loading, good, '/a').expect(200, { reached: true, user: ada });
  await get(loading, good)
    .expect(401, /"user_unknown"/)
    .expect('WWW-Authenticate', /error="invalid_token"/);
  expect([loadUser.mock.calls[0][0], loadUser.mock.calls[0][1].url]).toEqual([claims, '/a']);
});

test('the user takes the place of the claims, and both stay to be had, at once', () => {
  const guard = guardOf({
    userProperty: 'account',
    customClaims: ({ sub }) => ({ id: sub }),
    loadUser: ({ id }) => id === 'ada' && ada,
  });
  const req = { ...bearing(good), user: 'from elsewhere' };
  expect(mistake(() => guard.user(req))).toMatch(/has not passed the request/);
  guard(req, {}, () => {});
  expect([req.account, req.user]).toEqual([ada, 'from elsewhere']);
  req.account = 'replaced';
  expect(guard.user(req)).toBe(ada);
  expect(guard.claims(req)).toEqual({ id: 'ada' });
});

const fail = (thrown) => () => Promise.reject(thrown);

test.each([
  ...[undefined, null, false, 0, ''].map((none) => [() => none, [401, 401, 'anonymous']]),
  [fail(new JwtError('forbidden')), [403, 403, 403]],
  [fail(new Error('down')), [500, 500, 500]],
  [fail(Object.assign(new Error('upstream'), { status: 401 })), [500, 500, 500]],
  [fail(undefined), [500, 500, 500]],
  [fail('route'), [500, 500, 500]],
  [() => [], [500, 500, 500]],
  [() => [ada], [500, 500, 500]],
  [() => new Error(), [500, 500, 500]],
])('answer %#, with credentials needed, optional and ignored', async (loadUser, expected) => {
  const outcomes = [];
  for (const credentialsOptional of [false, true, 'ignoreInvalid']) {
    const { ok, status, body } = await get(app({ loadUser, credentialsOptional }), good);
    outcomes.push(ok ? (body.user ?? 'anonymous') : status);
  }
  expect(outcomes).toEqual(expected);
});

test('a token whose user is unknown counts for nothing', async () => {
  const warnings = captureWarnings();
  const guard = guardOf({ loadUser: () => null, credentialsOptional: 'ignoreInvalid' });
  const req = bearing(craft({ ...claims, aud: 'a' }));
  guard(req, {}, () => {});
  expect([guard.claims(req), guard.user(req), warnings]).toEqual([undefined, undefined, []]);
  await get(guarded(guard, requireScopes('read')), good).expect(401);
});

test('nothing is loaded without a token that passed everything', async () => {
  const loadUser = jest.fn();
  await get(app({ loadUser }), craft({ exp: 1 })).expect(401, /token_expired/);
  await get(app({ loadUser, isRevoked: async () => true }), good).expect(401, /token_revoked/);
  await get(app({ loadUser, credentialsOptional: true })).expect(200, { reached: true });
  await get(app({ loadUser, except: '/' }), good).expect(200, { reached: true });
  await request(app({ loadUser })).options('/').set(bearing(good).headers).expect(204);
  expect(loadUser).not.toHaveBeenCalled();
});

test('route rules see the token, whatever loadUser returns or changes', async () => {
  const loadUser = (given) => Object.assign(given, ada);
  await get(app({ loadUser }, requireScopes('read')), good).expect(200);
  await get(app({ loadUser }, requireScopes('admin')), good).expect(403);
  await get(app({ loadUser }, requireClaims(claimEquals('name', 'Ada'))), good).expect(403);
});

test('each of two guards keeps its own user', () => {
  const guards = ['first', 'second'].map((name) => guardOf({ loadUser: () => name }));
  const req = bearing(good);
  for (const guard of guards) guard(req, {}, () => {});
  expect([...guards.map((guard) => guard.user(req)), req.user]).toEqual([
    'first',
    'second',
    'second',
  ]);
});

test('debug hears once of each outcome, and the error handler of refusals only', async () => {
  const debug = jest.fn();
  const errorHandler = (error, req, res) => res.status(418).end();
  await get(app({ debug, errorHandler }), good).expect(200);
  await get(app({ debug, errorHandler, loadUser: () => null }), good).expect(418);
  await get(app({ debug, errorHandler, loadUser: fail(new Error('down')) }), good).expect(500);
  expect(debug.mock.calls.flat()).toMatchObject([
    { outcome: 'passed' },
    { outcome: 'refused', code: 'user_unknown', detail: 'loadUser returned no user, but null.' },
    { outcome: 'refused', code: undefined, detail: 'down' },
  ]);
});

test('verifyRequest loads the user too', async () => {
  const verify = (options) => guardOf(options).verifyRequest(bearing(good));
  expect(await verify()).toEqual({ header: { alg: 'HS256' }, claims, token: good, user: ada });
  expect(await verify({ loadUser: undefined })).not.toHaveProperty('user');
  expect((await refusal(verify({ loadUser: () => null }))).code).toBe('user_unknown');
  await expect(verify({ loadUser: fail(new Error('down')) })).rejects.toThrow('down');
});

test('behind sessions it follows the login, and its failure does not lose a renewal', async () => {
  const loadUser = jest.fn(({ sub }) => ({ name: sub }));
  const site = await serveSessions({ cookies: true }, { loadUser });
  const cookiesOf = ({ headers }) => headers['set-cookie'].map((line) => line.split(';')[0]);
  const visit = (cookies) => request(site.url).get('/').set('Cookie', cookies.join('; '));
  const first = cookiesOf(await site.logIn());

  site.clock.advance(16 * 60);
  loadUser.mockRejectedValueOnce(new Error('down'));
  const renewed = cookiesOf(await visit(first).expect(500));
  site.clock.advance(16 * 60);
  const last = cookiesOf(await visit(renewed).expect(200, { user: { name: 'ada' } }));

  await site.sessions.revokeAll('ada');
  await visit(last).expect(401, /token_revoked/);
  expect(loadUser).toHaveBeenCalledTimes(2);
});

test("the manual's example works as printed", async () => {
  global.users = { find: async (id) => (id === 'ada' ? ada : undefined) };
  try {
    const env = { JWT_SECRET: jwt.key };
    const printed = runBlock('docs/guides/load-the-user.md', '# Load the user', express(), env);
    await get(printed, good, '/me').expect(200, 'Ada');
    await get(printed, craft({ ...claims, sub: 'bo' }), '/me').expect(401, /user_unknown/);
  } finally {
    delete global.users;
  }
});

test('mistakes are named', () => {
  expect(mistake(() => guardOf({ loadUser: ada }))).toMatch(/`loadUser` must be a function/);
  expect(mistake(() => jwtMiddleware(jwt).user({}))).toMatch(/needs the option `loadUser`/);
  expect(mistake(() => guardOf().user())).toBe('guard.user takes a request, but got undefined.');
});
