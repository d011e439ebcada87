// Only theft ends a login as reuse.
const { once } = require('node:events');
const { JwtError } = require('jwtgate');
const { jarOf, visit, whoIs } = require('../../support/cookies');
const { deferred } = require('../../support/http');
const { breakableStore, serveSessions } = require('../../support/sessions');
const { captureWarnings } = require('../../support/tokens');

test.each([
  ['a refresh', (api, jar) => api.post('/refresh').set('Cookie', jar)],
  ['a renewal', visit],
])('%s whose client has hung up is refused, and ends nothing', async (_, send) => {
  const [store, arrived, release, refused] = [breakableStore(), deferred(), deferred(), deferred()];
  const [onReuse, route] = [jest.fn(), jest.fn((req, res, next) => next())];
  const errorHandler = (error, req, res) => (refused.resolve(error), res.status(401).end());
  const api = await serveSessions({ cookies: true, store, onReuse, errorHandler }, {}, route);
  const old = jarOf(await api.logIn()).slice(1);
  const jar = jarOf(await api.post('/refresh').set('Cookie', old));
  api.clock.advance(60);
  const { get } = store;
  jest.spyOn(store, 'get').mockImplementationOnce(async (...key) => {
    arrived.resolve();
    await release.promise;
    return get(...key);
  });
  const connected = once(api.server, 'connection');
  const pending = send(api, old);
  pending.end(() => {});
  await arrived.promise;
  const [socket] = await connected;
  pending.abort();
  await new Promise((resolve) => socket.on('close', resolve));
  release.resolve();
  expect((await refused.promise).detail).toMatch(/its login goes on/);
  expect([route.mock.calls.length, onReuse.mock.calls.length, await whoIs(api, jar)]).toEqual([
    0,
    0,
    'ada',
  ]);
  await send(api, old).expect(401);
  expect(onReuse).toHaveBeenCalledTimes(1);
});

describe('a client that has lost its answer', () => {
  async function loseAnswer(options) {
    captureWarnings();
    const [store, onReuse] = [breakableStore(), jest.fn()];
    const api = await serveSessions({ store, onReuse, ...options });
    const old = await api.tokens();
    await api.refreshed(old);
    /** Retries after each pause, and gives the last status. */
    async function retry(...pauses) {
      let status;
      for (const seconds of pauses) {
        api.clock.advance(seconds);
        ({ status } = await api.refresh(old));
      }
      return status;
    }
    return { store, onReuse, retry };
  }

  test.each([
    ['every 5 seconds for 35', Array(7).fill(5), 5],
    ['every 29 seconds for an hour', Array(124).fill(29), 29],
    ['once, at the end of the grace', [29], 5],
  ])('stays in if it retries through an outage %s', async (_, pauses, last) => {
    const { store, onReuse, retry } = await loseAnswer();
    store.broken = ['get'];
    expect(await retry(...pauses)).toBe(503);
    store.broken = [];
    expect([await retry(last), onReuse.mock.calls]).toEqual([200, []]);
  });

  test.each([new JwtError('keys_unavailable'), new Error('no database')])(
    'stays in as well while onRefresh fails with %s',
    async (failure) => {
      const onRefresh = jest.fn((claims) => claims);
      const { retry } = await loseAnswer({ onRefresh });
      onRefresh.mockRejectedValue(failure);
      expect(await retry(20, 20)).toBeGreaterThanOrEqual(500);
      onRefresh.mockImplementation((claims) => claims);
      expect(await retry(20)).toBe(200);
    },
  );

  test.each([
    ['first came after the grace', [30, 5], [5]],
    ['stayed away for a grace after the outage', [5], [30]],
    ['stayed away for a grace during it', [5, 30], [5]],
    ['goes on using the token afterwards', [5], [20, 20]],
  ])('is taken for a thief if it %s', async (_, during, after) => {
    const { store, onReuse, retry } = await loseAnswer();
    store.broken = ['get'];
    await retry(...during);
    store.broken = [];
    expect([await retry(...after), onReuse.mock.calls.length]).toEqual([401, 1]);
  });
});

describe("in the last third of its access cookie's life", () => {
  const BROWSER = { 'Sec-Fetch-Site': 'same-origin' };

  async function logIn(options, guardOptions) {
    const onReuse = jest.fn();
    const api = await serveSessions({ cookies: true, onReuse, ...options }, guardOptions);
    const jar = jarOf(await api.logIn());
    api.clock.advance(600);
    return { api, jar, onReuse, open: (cookies = jar) => visit(api, cookies).set(BROWSER) };
  }

  test('a browser is renewed, so that its upload of five minutes still gets in', async () => {
    const { api, jar, onReuse, open } = await logIn();
    const renewed = jarOf(await open().expect(200));
    api.clock.advance(299);
    const upload = await api
      .post('/upload')
      .set({ ...BROWSER, Cookie: jar.join('; ') })
      .expect(200);
    expect([jarOf(upload), jarOf(await open(renewed).expect(200)), onReuse.mock.calls]).toEqual([
      [],
      [],
      [],
    ]);
  });

  test('a copy is caught when its access token expires, as it would be otherwise', async () => {
    const { api, jar, onReuse, open } = await logIn();
    const renewed = jarOf(await open());
    api.clock.advance(300);
    await open(jar).expect(401);
    expect([await whoIs(api, renewed), onReuse.mock.calls.length]).toEqual(['token_revoked', 1]);
  });

  test('a renewal that fails refuses nobody, but one that ends the login does', async () => {
    const onRefresh = jest.fn().mockRejectedValueOnce(new Error('down')).mockReturnValue(false);
    const { open } = await logIn({ onRefresh });
    expect(jarOf(await open().expect(200))).toEqual([]);
    await open().expect(401, /token_revoked/);
  });

  test('nothing is renewed for a server that forwards the cookies, or from another login', async () => {
    const { api, jar, open } = await logIn();
    const other = jarOf(await api.logIn('bo'));
    for (const pending of [
      () => visit(api, jar),
      () => open([jar[0], other[1]]),
      () => open([jar[1]]).auth(jar[0].split('=')[1], { type: 'bearer' }),
    ]) {
      expect(jarOf(await pending().expect(200, /ada/))).toEqual([]);
    }
  });

  test('a guard with checkStore: false still spares the store', async () => {
    const { open } = await logIn({}, { checkStore: false });
    expect(jarOf(await open().expect(200))).toEqual([]);
  });

  test('and not a second earlier', async () => {
    const { api, open } = await logIn();
    api.clock.advance(-1);
    expect(jarOf(await open().expect(200))).toEqual([]);
  });
});
