const { subscribe, unsubscribe } = require('node:diagnostics_channel');
const { setTimeout: sleep } = require('node:timers/promises');
const express = require('express');
const request = require('supertest');
const jwtgate = require('jwtgate');
const { createTestIssuer } = require('jwtgate/testing');
const { serveApp } = require('../support/devices');
const { deferred, eventually, get, guarded, listen } = require('../support/http');
const { json, keySet, signedWith, startProvider } = require('../support/provider');
const { breakableStore, claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings, craft, inAnHour, jwt, sign, verdict } = require('../support/tokens');

const { createSessions, createVerifier, jwtMiddleware, memoryStore, remoteKeys } = jwtgate;
const { requireAnyScope, requireAuthentication, requireClaims, requireScopes } = jwtgate;

const CHANNELS = ['request', 'login', 'keys', 'store'];
const ISSUER = 'https://login.example.com/';
const anyIssuer = { algorithm: 'ES256', issuer: false, audience: false };
const duration = expect.any(Number);
const failing = (req, res) => res.writeHead(500).end();
const broken = () => Promise.reject(new Error('down'));

const stops = [];
beforeEach(() => void captureWarnings());
afterEach(() => stops.splice(0).forEach((stop) => stop()));

/** Subscribes until the test ends. `take()` gives the messages since it was last called. */
function hear(channel) {
  const messages = [];
  const listener = (message) => messages.push(message);
  const stop = () => unsubscribe(`jwtgate:${channel}`, listener);
  subscribe(`jwtgate:${channel}`, listener);
  stops.push(stop);
  return { stop, take: () => messages.splice(0) };
}

/** Holds work up. `waited` is how many milliseconds that really took. */
function delay() {
  const held = async () => {
    const start = performance.now();
    await sleep(20);
    held.waited = performance.now() - start;
  };
  return held;
}

describe('jwtgate:request', () => {
  const decision = (by, outcome, code, issuer) => ({ by, outcome, code, issuer, duration });
  const valid = (claims) => sign({ iss: ISSUER, sub: 'ada', scope: 'read', ...claims });
  const expired = () => craft({ iss: ISSUER, exp: 1 });
  const forged = () => craft({ iss: 'forged', exp: inAnHour() }, undefined, 'x'.repeat(64));
  const none = () => undefined;

  test.each([
    ['a valid token', {}, valid, 200, 'passed', undefined, ISSUER],
    ['a token with no issuer', {}, () => sign({}), 200, 'passed'],
    ['a public route', { except: ['/'] }, valid, 200, 'anonymous'],
    ['no token, if optional', { credentialsOptional: true }, none, 200, 'anonymous'],
    [
      'an ignored token',
      { credentialsOptional: 'ignoreInvalid' },
      expired,
      200,
      'anonymous',
      'token_expired',
    ],
    ['no token', {}, none, 401, 'refused', 'token_missing'],
    ['garbage', {}, () => 'garbage', 401, 'refused', 'token_malformed'],
    ['a forged token', {}, forged, 401, 'refused', 'signature_invalid'],
    ['an expired token', {}, expired, 401, 'refused', 'token_expired'],
    ['another issuer', { issuer: 'other' }, valid, 401, 'refused', 'claim_invalid'],
    ['a revoked token', { isRevoked: () => true }, valid, 401, 'refused', 'token_revoked'],
    ['an unknown user', { loadUser: none }, valid, 401, 'refused', 'user_unknown', ISSUER],
    ["a callback's own error", { loadUser: broken }, valid, 500, 'refused', undefined, ISSUER],
    ['a failing debug', { debug: broken }, valid, 500, 'refused', undefined, ISSUER],
    [
      'an opaque token',
      { opaque: () => ({ iss: ISSUER }) },
      () => 'key',
      200,
      'passed',
      undefined,
      ISSUER,
    ],
    ['a failed lookup', { opaque: broken }, () => 'key', 503, 'refused', 'lookup_unavailable'],
  ])('a guard publishes one message for %s', async (...row) => {
    const [, options, token, status, ...expected] = row;
    const heard = hear('request');
    await get(guarded(jwtMiddleware({ ...jwt, ...options })), await token()).expect(status);
    expect(heard.take()).toStrictEqual([decision('guard', ...expected)]);
  });

  test.each([
    ['respond', 'answered'],
    ['next', 'anonymous'],
  ])("with onOptions: '%s', an OPTIONS request is %s", async (onOptions, outcome) => {
    const heard = hear('request');
    await request(guarded(jwtMiddleware({ ...jwt, onOptions }))).options('/');
    expect(heard.take()).toStrictEqual([decision('guard', outcome)]);
  });

  test.each([
    [undefined, 'refused'],
    ['ignoreInvalid', 'anonymous'],
  ])('a forged iss never shows, with credentialsOptional: %s', async (optional, outcome) => {
    const heard = hear('request');
    const guard = jwtMiddleware({ ...jwt, credentialsOptional: optional ?? false });
    const unsigned = craft({ iss: 'forged' }, { alg: 'none' }).replace(/[^.]*$/, '');
    for (const token of [forged(), unsigned]) await get(guarded(guard, requireScopes('a')), token);
    const messages = heard.take();
    expect(messages[0]).toMatchObject({ outcome, code: 'signature_invalid' });
    expect(messages.filter(({ issuer }) => issuer !== undefined)).toEqual([]);
  });

  test.each([
    ['requireScopes', requireScopes('write'), 'insufficient_scope'],
    ['requireAnyScope', requireAnyScope('write', 'admin'), 'insufficient_scope'],
    ['requireClaims', requireClaims(() => false), 'forbidden'],
    ['requireAuthentication', requireAuthentication({ maxAge: 60 }), 'authentication_insufficient'],
    ['a rule that throws', requireClaims(broken), undefined],
  ])('a refusal by %s counts as refused once', async (name, rule, code) => {
    const heard = hear('request');
    const app = guarded(jwtMiddleware(jwt), requireScopes('read'), rule, requireScopes('later'));
    await get(app, await valid());
    expect(heard.take()).toStrictEqual([
      decision('guard', 'passed', undefined, ISSUER),
      decision('rule', 'passed', undefined, ISSUER),
      decision('rule', 'refused', code, ISSUER),
    ]);
  });

  test('a rule with no guard before it refuses', async () => {
    const heard = hear('request');
    await get(guarded(requireScopes('read')), await valid()).expect(401);
    expect(heard.take()).toStrictEqual([decision('rule', 'refused', 'token_missing')]);
  });

  test('a token from the cache is published each time', async () => {
    const [heard, app, token] = [hear('request'), guarded(jwtMiddleware(jwt)), await valid()];
    for (let times = 0; times < 4; times++) await get(app, token).expect(200);
    expect(heard.take()).toHaveLength(4);
  });

  test('a renewal of cookies is one decision', async () => {
    const app = await serveApp({ cookies: true });
    const browser = await app.logIn();
    app.clock.advance(3600);
    const [requests, logins] = [hear('request'), hear('login')];
    expect(await browser.use()).toBe('ok');
    expect(requests.take()).toStrictEqual([decision('guard', 'passed')]);
    expect(logins.take()).toMatchObject([{ outcome: 'refresh' }]);
  });

  test.each([
    ['verifyRequest', (guard, req) => guard.verifyRequest(req)],
    ['verifyToken', (guard, req) => guard.verifyToken(req.headers.authorization.slice(7))],
  ])('%s publishes one message for each call', async (name, call) => {
    const [heard, guard] = [hear('request'), jwtMiddleware(jwt)];
    const app = express().use(async (req, res) => res.json(await verdict(call(guard, req))));
    await get(app, await valid()).expect('"ok"');
    await get(app, forged()).expect('"signature_invalid"');
    expect(heard.take()).toStrictEqual([
      decision('guard', 'passed', undefined, ISSUER),
      decision('guard', 'refused', 'signature_invalid'),
    ]);
  });

  test("forwardAuth publishes its guard's and its rules' decisions, and its own refusal", async () => {
    const heard = hear('request');
    const app = express().use(jwtMiddleware(jwt).forwardAuth({}, requireScopes('write')));
    const original = { Method: 'GET', Uri: '/', Host: 'app.test', Proto: 'https' };
    const headers = Object.entries(original).map(([name, text]) => [`X-Forwarded-${name}`, text]);
    await get(app, await valid()).set(Object.fromEntries(headers));
    expect(heard.take()).toStrictEqual([
      decision('guard', 'passed', undefined, ISSUER),
      decision('rule', 'refused', 'insufficient_scope', ISSUER),
    ]);
    await get(app, await valid());
    expect(heard.take()).toMatchObject([{ by: 'guard', outcome: 'refused' }]);
  });

  test("the duration covers the app's callbacks", async () => {
    const [heard, ofGuard, ofRule] = [hear('request'), delay(), delay()];
    const guard = jwtMiddleware({ ...jwt, loadUser: () => ofGuard().then(() => ({})) });
    const rule = requireClaims(() => ofRule().then(() => true));
    await get(guarded(guard, rule), await valid()).expect(200);
    const [first, second] = heard.take();
    expect(first.duration).toBeGreaterThanOrEqual(ofGuard.waited);
    expect(second.duration).toBeGreaterThanOrEqual(ofRule.waited);
  });

  test('the metadata document is no decision', async () => {
    const heard = hear('request');
    const resource = { url: 'https://api.example.com', authorizationServers: [ISSUER] };
    const app = guarded(jwtMiddleware({ ...jwt, audience: resource.url, resource }));
    await get(app, undefined, '/.well-known/oauth-protected-resource').expect(200);
    expect(heard.take()).toEqual([]);
  });

  test('a verifier and the drop-ins publish no decision', async () => {
    const { expressjwt } = require('jwtgate/express-jwt');
    const { ExtractJwt, Strategy } = require('jwtgate/passport-jwt');
    const [heard, token] = [hear('request'), await valid()];
    await createVerifier(jwt)(token);
    await get(guarded(expressjwt({ secret: jwt.key, algorithms: ['HS256'] })), token).expect(200);
    const jwtFromRequest = ExtractJwt.fromAuthHeaderAsBearerToken();
    const options = { secretOrKey: jwt.key, algorithms: ['HS256'], jwtFromRequest };
    const strategy = new Strategy(options, (claims, done) => done(null, claims));
    const passport = (req, res, next) =>
      Object.assign(strategy, { success: () => next(), fail: next, error: next }).authenticate(req);
    await get(guarded(passport), token).expect(200);
    expect(heard.take()).toEqual([]);
  });

  test("introspection shows only in its guard's decision", async () => {
    const answer = { active: true, token_type: 'Bearer', aud: 'api', iss: ISSUER };
    const { url } = await startProvider(json(answer));
    const opaque = jwtgate.introspect({ url, clientId: 'a', clientSecret: 'b', audience: 'api' });
    const heard = CHANNELS.map(hear);
    await get(guarded(jwtMiddleware({ opaque })), 'opaque').expect(200);
    expect(heard.flatMap(({ take }) => take())).toStrictEqual([
      decision('guard', 'passed', undefined, ISSUER),
    ]);
  });
});

describe('jwtgate:login', () => {
  const event = (outcome, code) => ({ outcome, code, duration });

  test('a login, a refresh and a logout are one message each, with no onEvent', async () => {
    const [heard, api] = [hear('login'), await serveSessions()];
    const { refresh_token } = await api.refreshed(await api.tokens());
    for (let times = 0; times < 2; times++) await api.post('/logout', { refresh_token });
    expect(heard.take()).toStrictEqual([event('login'), event('refresh'), event('logout')]);
  });

  test.each([
    ['a wrong password', {}, { email: 'ada', password: 'wrong' }, 'credentials_invalid'],
    ['a missing field', {}, { email: 'ada' }, 'request_malformed'],
    ["a callback's own error", { auth: broken }, { email: 'ada', password: 'right' }, undefined],
    [
      'an outage of the store',
      { store: { ...memoryStore(), add: broken } },
      { email: 'ada', password: 'right' },
      'store_unavailable',
    ],
  ])('%s is one failed login', async (name, options, body, code) => {
    const [heard, api] = [hear('login'), await serveSessions(options)];
    await api.post('/login', body);
    expect(heard.take()).toStrictEqual([event('login_failed', code)]);
  });

  test('a reused refresh token is published, and an unknown one is not', async () => {
    const api = await serveSessions();
    const first = await api.tokens();
    await api.refreshed(await api.refreshed(first));
    api.clock.advance(3600);
    const heard = hear('login');
    await api.refresh({ refresh_token: 'unknown' }).expect(401);
    await api.refresh(first).expect(401);
    expect(heard.take()).toStrictEqual([event('reuse')]);
  });

  test.each([
    [1, undefined],
    [2, () => {}],
  ])('revoke publishes one message, and revokeAll of two logins %d', async (count, onEvent) => {
    const api = await serveSessions({ onEvent });
    const [first] = [await api.tokens(), await api.tokens(), await api.tokens()];
    const heard = hear('login');
    await api.sessions.revoke(claimsOf(first).sid);
    expect(heard.take()).toStrictEqual([event('revoked')]);
    await api.sessions.revokeAll('ada');
    expect(heard.take()).toStrictEqual(Array(count).fill(event('revoked')));
  });

  test('the messages match the events of onEvent, for start and impersonation too', async () => {
    const [heard, app] = [hear('login'), await serveApp()];
    const device = app.device();
    await device.start({ sub: 'ada' });
    await device.impersonate();
    await device.stopImpersonating();
    expect(app.events.map(({ type }) => type)).toEqual(['login', 'refresh', 'refresh']);
    expect(heard.take()).toStrictEqual(app.events.map(({ type }) => event(type)));
  });

  test('authenticate publishes too, and the duration covers `auth`', async () => {
    const [heard, held] = [hear('login'), delay()];
    const auth = (email, password) => held().then(() => password === 'right');
    const app = guarded(jwtgate.authenticate({ ...jwt, auth, claims: () => ({ sub: 'ada' }) }));
    for (const password of ['wrong', 'right'])
      await request(app).post('/').send({ email: 'ada', password });
    const messages = heard.take();
    expect(messages).toStrictEqual([event('login_failed', 'credentials_invalid'), event('login')]);
    expect(messages[1].duration).toBeGreaterThanOrEqual(held.waited);
  });
});

describe('jwtgate:keys', () => {
  const succeeded = (url) => ({ url, outcome: 'succeeded', code: undefined, duration });
  const failed = (url) => ({ url, outcome: 'failed', code: 'keys_unavailable', duration });

  test('requests that share a fetch cause one message, and cached keys cause none', async () => {
    const [heard, held] = [hear('keys'), delay()];
    const provider = await startProvider((req, res) => held().then(() => keySet('a')(req, res)));
    const key = remoteKeys(`${provider.url}/jwks`);
    const { url } = await listen(guarded(jwtMiddleware({ ...anyIssuer, key })));
    const token = await signedWith('a');
    await Promise.all([1, 2, 3].map(() => get(url, token).expect(200)));
    await get(url, token).expect(200);
    const messages = heard.take();
    expect(messages).toStrictEqual([succeeded(`${provider.url}/jwks`)]);
    expect(messages[0].duration).toBeGreaterThanOrEqual(held.waited);
  });

  test.each([
    ['an error status', failing, {}],
    ['no key set', json({ hello: 1 }), {}],
    ['a timeout', () => {}, { timeout: '50ms' }],
  ])('%s is a failed fetch', async (name, answer, options) => {
    const [keys, requests, provider] = [hear('keys'), hear('request'), await startProvider(answer)];
    const key = remoteKeys(`${provider.url}/jwks`, options);
    await get(guarded(jwtMiddleware({ ...anyIssuer, key })), await signedWith('a')).expect(503);
    // On a busy machine, jwtgate may take a timeout for a frozen process, and fetch again.
    const messages = keys.take().slice(options.timeout ? -1 : 0);
    expect(messages).toStrictEqual([failed(`${provider.url}/jwks`)]);
    expect(requests.take()).toMatchObject([{ outcome: 'refused', code: 'keys_unavailable' }]);
  });

  test('discovery and the key set are one fetch, under the issuer', async () => {
    const [heard, { fetch }] = [hear('keys'), createTestIssuer({ issuer: ISSUER })];
    await jwtgate.discoverKeys(ISSUER, { fetch }).preload();
    expect(heard.take()).toStrictEqual([succeeded(ISSUER)]);
  });

  test("a verifier's fetch is published, as is one that fails in the background", async () => {
    const [heard, provider, token] = [hear('keys'), await startProvider(), await signedWith('a')];
    const verify = createVerifier({ ...anyIssuer, key: remoteKeys(`${provider.url}/jwks`) });
    await verify(token);
    expect(heard.take()).toStrictEqual([succeeded(`${provider.url}/jwks`)]);
    provider.answer = failing;
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 570_000);
    await verify(token);
    await eventually(() => expect(heard.take()).toStrictEqual([failed(`${provider.url}/jwks`)]));
  });
});

describe('jwtgate:store', () => {
  const succeeded = (method) => ({ method, outcome: 'succeeded', code: undefined, duration });
  const failed = (method) => ({ method, outcome: 'failed', code: 'store_unavailable', duration });

  test('each call of each method is one message', async () => {
    const [heard, app] = [hear('store'), await serveApp({ onEvent: undefined })];
    const device = await app.logIn();
    await device.use();
    await device.refresh();
    await app.sessions.list('ada');
    await device.logOut();
    await app.sessions.revokeAll('ada');
    const calls = app.calls.filter((name) => name in app.store);
    expect(new Set(calls).size).toBe(6);
    const byMethod = (a, b) => a.method.localeCompare(b.method);
    expect(heard.take().sort(byMethod)).toStrictEqual(calls.map(succeeded).sort(byMethod));
  });

  test.each([
    ['rejects', broken],
    ['throws', () => JSON.parse('')],
  ])('a method that %s has failed', async (name, fail) => {
    const store = { ...memoryStore() };
    const api = await serveSessions({ store });
    const tokens = await api.tokens();
    const [calls, requests] = [hear('store'), hear('request')];
    store.get = fail;
    expect(await api.use(tokens)).toBe('store_unavailable');
    expect(calls.take()).toStrictEqual([failed('get')]);
    expect(requests.take()).toMatchObject([{ outcome: 'refused', code: 'store_unavailable' }]);
  });

  test("finding no record is a success, and the duration covers the store's wait", async () => {
    const [store, held] = [{ ...memoryStore() }, delay()];
    const api = await serveSessions({ store });
    const tokens = await api.tokens();
    const heard = hear('store');
    store.get = held;
    expect(await api.use(tokens)).toBe('token_revoked');
    const messages = heard.take();
    expect(messages).toStrictEqual([succeeded('get')]);
    expect(messages[0].duration).toBeGreaterThanOrEqual(held.waited);
  });

  test('one-time tokens publish their calls', async () => {
    const [heard, tokens] = [hear('store'), jwtgate.createOneTimeTokens({ purpose: 'reset' })];
    await tokens.redeem(await tokens.issue({ sub: 'ada' }));
    expect(heard.take()).toStrictEqual(['add', 'get', 'remove'].map(succeeded));
  });

  test("DPoP's `once` succeeds for a replay too, and fails without a clear answer", async () => {
    const [heard, store, issuer] = [hear('store'), breakableStore(), createTestIssuer()];
    const baseUrl = 'https://api.example.com';
    const app = guarded(jwtMiddleware({ ...issuer.options, dpop: { baseUrl, store } }));
    const { headers } = await issuer.dpopToken();
    const proven = await headers('GET', `${baseUrl}/`);
    for (const status of [200, 401]) await get(app).set(proven).expect(status);
    expect(heard.take()).toStrictEqual([succeeded('once'), succeeded('once')]);
    for (const once of [broken, () => 'OK']) {
      store.once = once;
      const fresh = await headers('GET', `${baseUrl}/`);
      await get(app).set(fresh).expect(503);
      expect(heard.take()).toStrictEqual([failed('once')]);
    }
  });
});

describe('every channel', () => {
  test('no message has a token, a secret, a query or a name', async () => {
    const heard = CHANNELS.map(hear);
    const store = breakableStore();
    const api = await serveSessions({ store });
    const tokens = await api.tokens('ada@example.com');
    await api.post('/login', { email: 'ada@example.com', password: 'hunter2' });
    await get(api.url, tokens.access_token, '/orders?hush=1').expect(200);
    store.broken = ['get'];
    await api.refresh(tokens).expect(503);
    const provider = await startProvider();
    const keys = remoteKeys(`${provider.url}/jwks?hush=1#hush`);
    await keys.preload();
    provider.answer = failing;
    await verdict(keys.preload());

    const messages = heard.map(({ take }) => take());
    expect(messages.filter(({ length }) => length === 0)).toEqual([]);
    // Hidden properties count too, and an object could lead to the request.
    const values = messages.flat().flatMap((one) => Reflect.ownKeys(one).map((key) => one[key]));
    expect(values.filter((value) => Object(value) === value)).toEqual([]);
    const { access_token, refresh_token } = tokens;
    const secrets = [access_token, refresh_token, claimsOf(tokens).sid, jwt.key];
    for (const secret of [...secrets, 'hush', 'hunter2', 'ada@', 'orders'])
      expect(values.join()).not.toContain(secret);
  });

  test.each(CHANNELS)('jwtgate:%s can be subscribed to late, and left again', async (channel) => {
    const [api, keys] = [await serveSessions(), remoteKeys((await startProvider()).url)];
    async function work() {
      expect(await api.use(await api.tokens())).toBe('ok');
      await keys.preload();
    }
    await work();
    const heard = hear(channel);
    await work();
    expect(heard.take()).not.toEqual([]);
    heard.stop();
    await work();
    expect(heard.take()).toEqual([]);
  });

  test('work that began with no subscriber is not published', async () => {
    const [reached, user] = [deferred(), deferred()];
    const loadUser = () => (reached.resolve(), user.promise);
    const pending = get(guarded(jwtMiddleware({ ...jwt, loadUser })), await sign({})).then();
    await reached.promise;
    const heard = hear('request');
    user.resolve({});
    expect((await pending).status).toBe(200);
    expect(heard.take()).toEqual([]);
  });
});

describe.each([
  ['no subscriber', []],
  ['subscribers', CHANNELS],
])('with %s, the results are the same', (name, channels) => {
  beforeEach(() => channels.forEach(hear));

  test('a session guard on a synchronous store answers at once', async () => {
    const api = await serveSessions();
    const [{ access_token }, next] = [await api.tokens(), jest.fn()];
    api.guard({ method: 'GET', headers: { authorization: `Bearer ${access_token}` } }, {}, next);
    expect(next.mock.calls).toEqual([[]]);
  });

  test("a store's methods keep their `this`", async () => {
    const store = { memory: memoryStore() };
    for (const method of Object.keys(store.memory)) {
      store[method] = function (...parameters) {
        return this.memory[method](...parameters);
      };
    }
    const api = await serveSessions({ store });
    expect(await api.use(await api.refreshed(await api.tokens()))).toBe('ok');
  });

  test("revokeAll ends a user's logins, and nobody else's", async () => {
    const api = await serveSessions();
    const logins = [await api.tokens('ada'), await api.tokens('ada'), await api.tokens('bo')];
    await api.sessions.revokeAll('ada');
    const results = await Promise.all(logins.map(api.use));
    expect(results).toEqual(['token_revoked', 'token_revoked', 'ok']);
  });

  test('revokeAll stops a login that is under way', async () => {
    const app = await serveApp({ onEvent: undefined });
    const revoke = () => app.sessions.revokeAll('ada');
    await app.interrupt(() => app.device().logIn(), 'add', revoke);
    expect(await app.sessions.list('ada')).toEqual([]);
  });

  test("revokeAll ends a user's logins beside a record that it cannot read", async () => {
    const store = { ...memoryStore() };
    const add = jest.spyOn(store, 'add');
    const api = await serveSessions({ store });
    const tokens = await api.tokens();
    const [record] = add.mock.calls.find(([{ id }]) => id === claimsOf(tokens).sid);
    store.add({ ...record, id: record.owner + 'x'.repeat(16), data: '{"version":99}' }, 10);
    expect(await verdict(api.sessions.revokeAll('ada'))).toBe('ok');
    expect(await api.use(tokens)).toBe('token_revoked');
    expect(store.list(record.owner)).toEqual([]);
  });

  const { DatabaseSync } = process.getBuiltinModule?.('node:sqlite') ?? {};
  (DatabaseSync ? test : test.skip)('the reads of one turn are merged', async () => {
    const { sqliteStore } = require('jwtgate/sqlite');
    const database = new DatabaseSync(':memory:');
    const sessions = createSessions({ ...jwt, store: sqliteStore(database) });
    const guard = sessions.middleware();
    const start = (sub) => sessions.start({ sub }, {}, { setHeader() {} });
    const logins = await Promise.all([...'abcdefgh'].map(start));
    const statement = Object.getPrototypeOf(database.prepare('SELECT 1'));
    const reads = ['get', 'all'].map((method) => jest.spyOn(statement, method));
    await Promise.all(logins.map(({ access_token }) => guard.verifyToken(access_token)));
    // The first read goes alone, and the other seven go together.
    const readsByKey = reads.flatMap(({ mock }) => mock.calls).filter(({ length }) => length > 0);
    expect(readsByKey).toHaveLength(2);
    database.close();
  });
});
