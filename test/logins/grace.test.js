const { memoryStore } = require('jwtgate');
const { jarOf, visit, whoIs } = require('../support/cookies');
const { outcomeOf, serveApp } = require('../support/devices');
const { deferred } = require('../support/http');
const { breakableStore, claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings } = require('../support/tokens');

const DAY = 86_400;

describe("graceFrom: 'used'", () => {
  const serve = (options, ...rest) => serveSessions({ graceFrom: 'used', ...options }, ...rest);

  test.each([30, 0])(
    'lets a phone that lost the answer retry at any time (grace %i)',
    async (reuseGrace) => {
      const api = await serve({ reuseGrace });
      const first = await api.tokens();
      const lost = await api.refreshed(first);
      // Its old access token is no sign of the new one.
      expect(await api.use(first)).toBe('ok');
      api.clock.advance(DAY);
      expect((await api.refreshed(first)).refresh_token).toBe(lost.refresh_token);
    },
  );

  test.each([
    ['refresh token', true, (api, tokens) => api.refreshed(tokens)],
    ['access token', true, (api, tokens) => api.use(tokens)],
    ['access token, at a guard with a cache,', '5s', (api, tokens) => api.use(tokens)],
  ])('starts the grace when the new %s is seen', async (_, checkStore, show) => {
    const onReuse = jest.fn();
    const api = await serve({ onReuse }, { checkStore });
    const first = await api.tokens();
    await api.use(first);
    const second = await api.refreshed(first);
    api.clock.advance(600);
    await show(api, second);
    api.clock.advance(29);
    await api.use(second);
    await api.refresh(first).expect(200);
    api.clock.advance(1);
    await api.refresh(first).expect(401);
    expect([await api.use(second), onReuse.mock.calls.length]).toEqual(['token_revoked', 1]);
  });

  test('keeps a browser in whose cookies a rendering server forwards, and never updates', async () => {
    const again = (req, res, next) => api.guard(req, res, next);
    const api = await serve({ cookies: true }, {}, again);
    const jar = jarOf(await api.logIn());
    for (let days = 0; days < 90; days += 20) {
      api.clock.advance(20 * DAY);
      expect(await whoIs(api, jar)).toBe('ada');
    }
    const direct = jarOf(await visit(api, jar));
    await visit(api, direct).expect(200);
    api.clock.advance(30);
    expect(await whoIs(api, jar)).toBe('refresh_invalid');
  });

  test('costs one write for each rotation, and a write that fails refuses nobody', async () => {
    captureWarnings();
    const store = breakableStore();
    const api = await serve({ store });
    const second = await api.refreshed(await api.tokens());
    const replace = jest.spyOn(store, 'replace');
    store.broken = ['replace'];
    expect(await api.use(second)).toBe('ok');
    store.broken = [];
    for (const round of [1, 2, 3]) expect([round, await api.use(second)]).toEqual([round, 'ok']);
    expect(replace).toHaveBeenCalledTimes(2);
  });

  test('adds its claim only where it is on', async () => {
    const [on, off] = [await serve(), await serveSessions()];
    expect(claimsOf(await on.refreshed(await on.tokens())).sid_counter).toBe(1);
    expect(Object.keys(claimsOf(await off.refreshed(await off.tokens()))).sort()).toEqual([
      'exp',
      'iat',
      'jti',
      'sid',
      'sub',
    ]);
  });
});

describe('reuseGrace: 0', () => {
  test('a write that timed out but landed leaves the token good, for one answer', async () => {
    captureWarnings();
    const inner = memoryStore();
    const replace = jest
      .fn(inner.replace)
      .mockImplementationOnce((record) => inner.replace(record) && Promise.reject());
    const api = await serveSessions({ reuseGrace: 0, store: { ...inner, replace } });
    const first = await api.tokens();
    await api.refresh(first).expect(503);
    expect(await api.use(await api.refreshed(first))).toBe('ok');
    await api.refresh(first).expect(401);
  });

  test('a request that loses the race to renew does not reach its handler', async () => {
    const app = await serveApp({ reuseGrace: 0, cookies: true });
    const [ada, handler] = [await app.logIn(), jest.fn()];
    app.clock.advance(900);
    const page = () => ada.call(handler);
    const answer = await app.interrupt(page, 'onRefresh', () => ada.copy().refresh());
    expect([outcomeOf(answer), handler.mock.calls.length]).toEqual(['401 refresh_invalid', 0]);
    expect(await app.sessions.list('ada')).toEqual([]);
  });

  test('of two requests that renew with one token, only one answer carries cookies', async () => {
    const warnings = captureWarnings();
    const [arrived, release] = [deferred(), deferred()];
    const hold = (req, res, next) =>
      req.url === '/slow' ? (arrived.resolve(), release.promise.then(() => next())) : next();
    const onReuse = () => Promise.reject(new Error('no pager'));
    const api = await serveSessions({ reuseGrace: 0, cookies: true, onReuse }, {}, hold);
    const jar = jarOf(await api.logIn()).slice(1);
    const slow = visit(api, jar, '/slow').then(jarOf);
    await arrived.promise;
    const first = jarOf(await visit(api, jar));
    release.resolve();
    expect([await slow, await whoIs(api, first)]).toEqual([[], 'token_revoked']);
    expect(warnings).toMatchObject([{ message: 'onReuse failed: no pager' }]);
  });
});

test.each(['15m', '10m', '16m'])(
  'with refreshExpiresIn: %j, a request each minute never hits the idle limit',
  async (refreshExpiresIn) => {
    const api = await serveSessions({ cookies: true, refreshExpiresIn });
    let jar = jarOf(await api.logIn());
    for (let minute = 0; minute < 35; minute++) {
      api.clock.advance(61);
      const renewed = jarOf(await visit(api, jar).expect(200));
      if (renewed.length > 0) jar = renewed;
    }
    api.clock.advance(16 * 60);
    await visit(api, jar).expect(401);
  },
);

test.each([false, '500d'])(
  'a refreshExpiresIn that is shortened from %j holds for the older logins too',
  async (refreshExpiresIn) => {
    const store = memoryStore();
    const before = await serveSessions({ cookies: true, store, refreshExpiresIn });
    const after = await serveSessions({ cookies: true, store, refreshExpiresIn: '1h' });
    const [active, idle] = [jarOf(await before.logIn()), jarOf(await before.logIn())];
    after.clock.advance(3599);
    expect(await whoIs(after, active)).toBe('ada');
    after.clock.advance(1);
    expect(await whoIs(after, idle)).toBe('refresh_invalid');
    after.clock.advance(400 * DAY);
    await after.post('/refresh').set('Cookie', idle).expect(401);
  },
);
