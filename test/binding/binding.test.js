const request = require('supertest');
const { fromAuthHeader, fromCookie, fromHeader, fromQuery, jwtMiddleware } = require('jwtgate');
const { jarOf, whoIs } = require('../support/cookies');
const { get, guarded } = require('../support/http');
const { claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings, jwt, refusal, verdict } = require('../support/tokens');
const { BASE, dpopClient, outcomeOf, tokenWith } = require('./clients');

const NOT_PROVEN = 'proof_invalid invalid_token';
const dpop = { baseUrl: BASE };
const appWith = (options) => guarded(jwtMiddleware({ ...jwt, ...options }));
const client = dpopClient();

test('a bound token passes only as DPoP, whatever the extractors and the cache hold', async () => {
  const extractor = [fromAuthHeader(), fromCookie('t'), fromQuery('t'), fromHeader('X-Token')];
  const app = appWith({ dpop, extractor });
  await client.get(app).expect(200);
  for (const send of [
    (token) => get(app, token),
    (token) => get(app).set('Cookie', `t=${token}`),
    (token) => get(app).query({ t: token }),
    (token) => get(app).set('X-Token', token),
    (token) => get(app).set('X-Token', token).set('Authorization', 'DPoP'),
  ]) {
    expect(outcomeOf(await send(client.token))).toBe(NOT_PROVEN);
    expect(outcomeOf(await send(client.token).set('DPoP', client.proof()))).toBe(NOT_PROVEN);
    await send(tokenWith()).set('DPoP', 'ignored').expect(200);
  }
  await client.get(app, '').expect(401);
});

test('an unbound token does not pass as DPoP, and without `dpop` that scheme is not read', async () => {
  const unbound = Object.assign(dpopClient(), { token: tokenWith() });
  expect(outcomeOf(await unbound.get(appWith({ dpop })))).toBe(NOT_PROVEN);
  expect(outcomeOf(await client.get(appWith({ certificate: true })))).toBe('token_missing');
});

describe.each([
  [{ dpop }],
  [{ certificate: true }],
  [{ dpop: false, certificate: true }],
  [{ dpop, certificate: false }],
])('with %j', (options) => {
  test.each([
    [{ jkt: client.jkt }],
    [{ 'x5t#S256': 'a' }],
    [{ jwk: client.publicJwk }],
    ...[[{ jkt: '' }], [{ jkt: null }], [{}], [[]], ['a'], [null], [false]],
  ])('a bearer token whose cnf is %j is refused', async (cnf) => {
    expect(outcomeOf(await get(appWith(options), tokenWith({ cnf })))).toBe(NOT_PROVEN);
  });

  test('an unbound token passes', () => get(appWith(options), tokenWith()).expect(200));
});

test('a token with two bindings needs both, and an unknown member beside them is ignored', async () => {
  const both = dpopClient({ claims: { cnf: { 'x5t#S256': 'A'.repeat(43), other: 1 } } });
  const app = appWith({ dpop, certificate: { from: async (req) => req.headers.hash } });
  await both.get(app).set('Hash', '0'.repeat(64)).expect(200);
  await both.get(app).set('Hash', '1'.repeat(64)).expect(401);
  await both.get(app, '').set('Hash', '0'.repeat(64)).expect(401);
  await both.get(appWith({ dpop })).expect(401);
  const guard = jwtMiddleware({ ...jwt, dpop });
  const broken = tokenWith({ cnf: { jkt: client.jkt, 'x5t#S256': 7 } });
  expect((await refusal(guard.verifyToken(broken))).detail).toMatch(/as text/);
});

test('with neither option a bound token passes, with one warning that `false` silences', async () => {
  const warnings = captureWarnings();
  for (const options of [{ dpop: false }, { certificate: false }]) {
    await get(appWith(options), client.token).expect(200);
  }
  const app = appWith({});
  await get(app, tokenWith()).expect(200);
  expect(warnings).toEqual([]);
  await get(app, client.token).expect(200);
  await get(app, client.token).expect(200);
  expect(warnings).toMatchObject([{ code: 'binding_unchecked' }]);
});

test('with neither option verifyToken refuses a bound token, unless one is `false`', async () => {
  const verify = (options) => jwtMiddleware({ ...jwt, ...options }).verifyToken(client.token);
  expect(await refusal(verify({}))).toMatchObject({
    code: 'proof_invalid',
    detail: expect.stringContaining('dpop: false'),
  });
  expect((await verify({ dpop: false })).token).toBe(client.token);
});

test('a login stays bound when onRefresh rebuilds its claims', async () => {
  const claims = () => ({ sub: 'ada', cnf: { jkt: client.jkt } });
  const onRefresh = ({ sub }) => ({ sub, cnf: undefined });
  const api = await serveSessions({ claims, onRefresh }, { dpop });
  const refreshed = await api.refreshed(await api.refreshed(await api.tokens()));
  expect(claimsOf(refreshed).cnf).toEqual({ jkt: client.jkt });
  expect(await api.use(refreshed)).toBe('proof_invalid');
});

test('an unproven token loads no user, and is at most anonymous', async () => {
  const loadUser = jest.fn(() => 'Ada');
  const strict = appWith({ dpop, loadUser, credentialsOptional: true });
  const lenient = appWith({ dpop, loadUser, credentialsOptional: 'ignoreInvalid' });
  await get(strict, client.token).expect(401);
  await get(strict).set('DPoP', client.proof()).expect(200, { reached: true });
  await get(lenient, client.token).expect(200, { reached: true });
  await client.get(lenient, 'x').expect(200, { reached: true });
  expect(loadUser).not.toHaveBeenCalled();
  await client.get(lenient).expect(200, { reached: true, user: 'Ada' });
});

test('a preflight and a public route need no proof, and use none up', async () => {
  const app = appWith({ dpop: { ...dpop, required: true }, except: '/health' });
  const proof = client.proof();
  await request(app).options('/').set(client.headers(proof)).expect(204);
  await client.get(app, proof, '/health').expect(200, { reached: true });
  await client.get(app, proof).expect(200);
});

describe('without middleware', () => {
  const guard = jwtMiddleware({ ...jwt, dpop });
  const fetched = (headers) => new Request('http://10.0.0.1:3000/?a=1', { headers });

  test('verifyRequest checks the proof of a Fetch Request', async () => {
    expect((await guard.verifyRequest(fetched(client.headers()))).token).toBe(client.token);
    const repeated = fetched(client.headers());
    repeated.headers.append('DPoP', client.proof());
    const { detail, headers } = await refusal(guard.verifyRequest(repeated));
    expect(detail).toBe('The DPoP header is repeated.');
    expect(headers['WWW-Authenticate']).toMatch(/^DPoP .*invalid_dpop_proof/);
  });

  test('verifyToken passes a bound token only with a request that has its proof', async () => {
    const { detail, headers } = await refusal(guard.verifyToken(client.token));
    expect(detail).toMatch(/Give verifyToken the request/);
    expect(headers['WWW-Authenticate']).toMatch(/^DPoP .*invalid_dpop_proof/);
    expect(await verdict(guard.verifyToken(client.token, fetched({})))).toBe('proof_invalid');
    expect(await verdict(guard.verifyToken(client.token, fetched({ dpop: client.proof() })))).toBe(
      'ok',
    );
    expect(await verdict(guard.verifyToken(tokenWith(), fetched(client.headers())))).toBe('ok');
  });

  test('verifyToken proves no certificate without a request', async () => {
    const token = tokenWith({ cnf: { 'x5t#S256': 'a' } });
    const error = await refusal(jwtMiddleware({ ...jwt, certificate: true }).verifyToken(token));
    expect(error.failures).toEqual([{ claim: 'cnf', code: 'proof_invalid' }]);
    expect(error.detail).toMatch(/no TLS socket/);
  });
});

describe('behind sessions', () => {
  const claims = () => ({ sub: 'ada', cnf: { jkt: client.jkt } });

  test('a bound login needs its proof, after a refresh too, and can log out', async () => {
    const api = await serveSessions({ claims }, { dpop });
    const tokens = await api.refreshed(await api.tokens());
    const holder = Object.assign(dpopClient({ now: api.clock.now }), {
      token: tokens.access_token,
    });
    expect(await api.use(tokens)).toBe('proof_invalid');
    await holder.get(api.url).expect(200);
    await api.post('/logout').set(holder.headers()).expect(204);
    expect(outcomeOf(await holder.get(api.url))).toBe('token_revoked invalid_token');
  });

  test('a bound token does not pass from a cookie, or from a renewal', async () => {
    const api = await serveSessions({ claims, cookies: true }, { dpop });
    const [access, refresh] = jarOf(await api.logIn());
    expect(await whoIs(api, [access])).toBe('proof_invalid');
    expect(await whoIs(api, [refresh])).toBe('proof_invalid');
  });
});
