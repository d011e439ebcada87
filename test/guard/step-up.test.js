const request = require('supertest');
const { jwtMiddleware, requireAuthentication } = require('jwtgate');
const { jarOf, whoIs } = require('../support/cookies');
const { get, guarded } = require('../support/http');
const { breakableStore, claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings, jwt, mistake, testClock } = require('../support/tokens');
const { BASE, dpopClient, outcomeOf, tokenWith } = require('../binding/clients');

const INSUFFICIENT = 'authentication_insufficient';
const { now, seconds } = testClock();
const NOW = seconds();
const guard = jwtMiddleware({ ...jwt, now });
const recent = requireAuthentication({ maxAge: '5m' });

test.each([
  [{ maxAge: '5m' }, { auth_time: NOW - 300 }, true],
  [{ maxAge: '5m' }, { auth_time: NOW + 60 }, true],
  [{ maxAge: '5m' }, { auth_time: NOW - 301, iat: NOW }, false],
  [{ maxAge: '5m' }, { auth_time: NOW + 61 }, false],
  [{ maxAge: '5m' }, { auth_time: NOW * 1000 }, false],
  [{ maxAge: '5m' }, { auth_time: `${NOW}` }, false],
  [{ maxAge: '5m' }, { iat: NOW }, false],
  [{ acr: 'gold' }, { acr: 'gold' }, true],
  [{ acr: ['gold', 'silver'] }, { acr: 'silver' }, true],
  [{ acr: 'gold' }, { acr: 'old' }, false],
  [{ acr: 'gold' }, { acr: ['gold'] }, false],
  [{ acr: '2' }, { acr: 2 }, false],
  [{ acr: 'gold' }, {}, false],
  [{ acr: 'gold', maxAge: 60 }, { acr: 'gold', auth_time: NOW }, true],
  [{ acr: 'gold', maxAge: 60 }, { acr: 'gold', auth_time: 0 }, false],
  [{ acr: 'gold', maxAge: 60 }, { auth_time: NOW }, false],
])('%j on %j passes: %s', async (options, claims, passes) => {
  const answer = await get(guarded(guard, requireAuthentication(options)), tokenWith(claims));
  expect(outcomeOf(answer)).toBe(
    passes ? 'ok' : `${INSUFFICIENT} insufficient_user_authentication`,
  );
});

test('the challenge says what is needed, in the scheme that was used, and only for a good token', async () => {
  const strict = requireAuthentication({ maxAge: 300.5, acr: ['gold', 'silver'] });
  const needs = 'acr_values="gold silver", max_age="300"';
  await get(guarded(guard, strict), tokenWith())
    .expect(401)
    .expect('WWW-Authenticate', new RegExp(`^Bearer .*, ${needs}$`))
    .expect('Access-Control-Expose-Headers', 'WWW-Authenticate');
  const app = guarded(jwtMiddleware({ ...jwt, dpop: { baseUrl: BASE } }), strict);
  await dpopClient()
    .get(app)
    .expect('WWW-Authenticate', new RegExp(`^DPoP .*insufficient_user.*${needs}$`));
  const optional = guarded(jwtMiddleware({ ...jwt, credentialsOptional: true }), strict);
  await get(optional).expect(401).expect('WWW-Authenticate', 'Bearer realm="api"');
});

test('it works after verifyRequest', async () => {
  const codeFor = async (claims) => {
    const req = new Request(BASE, { headers: { authorization: `Bearer ${tokenWith(claims)}` } });
    await guard.verifyRequest(req);
    return new Promise((resolve) => recent(req, undefined, (error) => resolve(error?.code)));
  };
  expect(await codeFor({ auth_time: NOW })).toBeUndefined();
  expect(await codeFor({ auth_time: 0 })).toBe(INSUFFICIENT);
});

describe('behind sessions', () => {
  test.each([true, '1m'])('with checkStore: %j only a new login is recent', async (checkStore) => {
    const api = await serveSessions({}, { checkStore }, recent);
    const tokens = await api.tokens();
    api.clock.advance(300);
    expect(await api.use(tokens)).toBe('ok');
    api.clock.advance(1);
    expect(await api.use(await api.refreshed(tokens))).toBe(INSUFFICIENT);
    expect(await api.use(await api.tokens())).toBe('ok');
  });

  test('a renewal is no login, and a page is sent to the form', async () => {
    const api = await serveSessions({ cookies: true, pages: { login: '/in' } }, {}, recent);
    const [, refresh] = jarOf(await api.logIn());
    expect(await whoIs(api, [refresh])).toBe('ada');
    const jar = jarOf(await api.logIn());
    api.clock.advance(3600);
    const answer = await request(api.url)
      .get('/pay')
      .set({ Cookie: jar.join('; '), Accept: 'text/html' });
    expect(answer.headers.location).toBe('/in?next=%2Fpay');
    expect(await whoIs(api, jarOf(answer))).toBe(INSUFFICIENT);
  });

  test('onRefresh cannot make a login more recent than it is', async () => {
    const onRefresh = (claims) => ({ ...claims, auth_time: api.clock.seconds() });
    const api = await serveSessions({ onRefresh }, {}, recent);
    const tokens = await api.tokens();
    api.clock.advance(301);
    expect(await api.use(await api.refreshed(tokens))).toBe(INSUFFICIENT);
  });

  test.each([true, '1m'])(
    'nor more recent than it first said, with checkStore: %j',
    async (checkStore) => {
      const claims = () => ({ sub: 'ada', auth_time: 0 });
      const onRefresh = ({ sub }) => ({ sub, auth_time: NOW });
      const api = await serveSessions({ claims, onRefresh }, { checkStore }, recent);
      expect(await api.use(await api.refreshed(await api.refreshed(await api.tokens())))).toBe(
        INSUFFICIENT,
      );
    },
  );

  test.each([
    [NOW + 60, 'ok'],
    [NOW + 61, INSUFFICIENT],
    [(NOW - 86_400) * 1000, INSUFFICIENT],
  ])('a new login with the auth_time %d: %s', async (auth_time, outcome) => {
    const api = await serveSessions({ claims: () => ({ sub: 'ada', auth_time }) }, {}, recent);
    expect(await api.use(await api.tokens())).toBe(outcome);
  });

  test('`start` keeps the auth_time of copied claims, and without one is a new login', async () => {
    const api = await serveSessions({}, {}, recent);
    const start = (claims) => api.sessions.start(claims, { headers: {} }, { setHeader() {} });
    const [stamped, plain] = [await start({ sub: 'ada', auth_time: NOW }), await api.tokens()];
    api.clock.advance(301);
    const copied = await start(claimsOf(stamped));
    expect(await api.use(copied)).toBe(INSUFFICIENT);
    expect(await api.use(await api.refreshed(copied))).toBe(INSUFFICIENT);
    expect(await api.use(await start({ sub: 'ada', auth_time: null }))).toBe(INSUFFICIENT);
    expect(await api.use(await start(claimsOf(plain)))).toBe('ok');
  });

  test('an onRefresh that rebuilds the claims keeps their auth_time', async () => {
    const claims = () => ({ sub: 'ada', auth_time: NOW - 3600 });
    const api = await serveSessions({ claims, onRefresh: ({ sub }) => ({ sub }) }, {}, recent);
    expect(await api.use(await api.refreshed(await api.tokens()))).toBe(INSUFFICIENT);
  });

  test('without the store, only auth_time counts', async () => {
    const claims = (user, { body }) => ({ sub: 'ada', auth_time: Number(body.email) || undefined });
    const api = await serveSessions(
      { claims },
      { checkStore: false, issuedAfter: new Date(0) },
      recent,
    );
    expect(await api.use(await api.tokens())).toBe(INSUFFICIENT);
    expect(await api.use(await api.tokens(`${NOW}`))).toBe('ok');
  });

  test('a store that fails after the guard is a 503', async () => {
    captureWarnings();
    const store = breakableStore();
    const breakStore = (req, res, next) => store.broken.push('get') && next();
    const api = await serveSessions({ store }, {}, breakStore, recent);
    expect(await api.use(await api.tokens())).toBe('store_unavailable');
  });
});

test.each([
  [undefined, 'takes an object'],
  [{}, 'needs the option `maxAge` or `acr`'],
  [{ maxAge: 60, acr: undefined }, '`acr` is undefined'],
  [{ maxAge: undefined, acr: 'a' }, '`maxAge` is undefined'],
  [{ maxAge: 0 }, 'longer than 0'],
  [{ acr: [] }, '`acr` must be'],
  [{ acr: ['a', 'b c'] }, '`acr` must be'],
  [{ max_age: 60 }, 'Use `maxAge`'],
])('requireAuthentication(%j) stops the start-up', (options, message) => {
  expect(mistake(() => requireAuthentication(options))).toContain(message);
});
