// Only theft ends a login as reuse.
const { once } = require('node:events');
const http = require('node:http');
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
  expect((await refused.promise).detail).toMatch(/has hung up. Its login goes on/);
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

  test('gains no time from refusals that it causes itself', async () => {
    const onRefresh = jest.fn((claims) => claims);
    const { onReuse, retry } = await loseAnswer({ onRefresh });
    onRefresh.mockRejectedValue(new JwtError('forbidden'));
    expect([await retry(20), await retry(20), onReuse.mock.calls.length]).toEqual([403, 401, 1]);
  });

  test.each([
    ['first came after the grace', [30, 5], [5]],
    ['stayed away for a grace after the outage', [5], [30]],
    ['stayed away for a grace during it', [5, 30], [5]],
    ['has retried for over an hour', Array(126).fill(29), [1]],
    ['goes on using the token afterwards', [5], [20, 20]],
  ])('is taken for a thief if it %s', async (_, during, after) => {
    const { store, onReuse, retry } = await loseAnswer();
    store.broken = ['get'];
    await retry(...during);
    store.broken = [];
    expect([await retry(...after), onReuse.mock.calls.length]).toEqual([401, 1]);
  });
});

describe('a replaced cookie, after the grace,', () => {
  async function replaceCookie() {
    const onReuse = jest.fn();
    const api = await serveSessions({ cookies: true, onReuse });
    const old = jarOf(await api.logIn()).slice(1);
    const jar = jarOf(await visit(api, old));
    api.clock.advance(30);
    const upload = (bytes) => api.post('/upload', 'x'.repeat(bytes)).set('Cookie', old);
    return { api, jar, old, onReuse, upload };
  }

  test('is refused in an upload, and ends the login only in the next ordinary request', async () => {
    const { api, jar, old, onReuse, upload } = await replaceCookie();
    expect(jarOf(await upload(32_769).expect(401, /refresh_invalid/))).toEqual([]);
    expect([await whoIs(api, jar), onReuse.mock.calls.length]).toEqual(['ada', 0]);
    expect([await whoIs(api, old), await whoIs(api, jar)]).toEqual([
      'refresh_invalid',
      'token_revoked',
    ]);
  });

  test('ends the login in a body of 32 KiB', async () => {
    const { api, jar, upload } = await replaceCookie();
    await upload(32_768).expect(401);
    expect(await whoIs(api, jar)).toBe('token_revoked');
  });

  test.each([
    ['is still coming', 'write', 'ada'],
    ['has all come', 'end', 'token_revoked'],
  ])('in a chunked body that %s', async (_, method, outcome) => {
    const { api, jar, old } = await replaceCookie();
    const headers = { cookie: old, 'transfer-encoding': 'chunked' };
    const pending = http.request(api.url, { method: 'POST', headers });
    pending[method]('a');
    const [{ statusCode }] = await once(pending, 'response');
    pending.destroy();
    expect([statusCode, await whoIs(api, jar)]).toEqual([401, outcome]);
  });
});
