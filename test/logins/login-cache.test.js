const { createSessions, memoryStore } = require('jwtgate');
const { deferred, eventually } = require('../support/http');
const { breakableStore, claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings, jwt, mistake } = require('../support/tokens');

async function serveCached(options, guardOptions) {
  const store = breakableStore();
  const api = await serveSessions({ store, ...options }, { checkStore: '5s', ...guardOptions });
  const tokens = await api.tokens();
  const { sid } = claimsOf(tokens);
  const endElsewhere = () => store.remove(sid.slice(0, 16), sid);
  return { api, store, tokens, sid, endElsewhere, get: jest.spyOn(store, 'get') };
}

/** Makes the next read take its answer at once, and give it when the test says. */
function holdRead({ get }, read) {
  const [arrived, release] = [deferred(), deferred()];
  get.mockImplementationOnce(async (...key) => {
    const record = await read(...key);
    arrived.resolve();
    return release.promise.then(() => record);
  });
  return { arrived: arrived.promise, release: release.resolve };
}

test('"alive" is trusted for that long, and no longer', async () => {
  const { api, tokens, endElsewhere, get } = await serveCached();
  await api.use(tokens);
  await endElsewhere();
  api.clock.advance(4.999);
  expect([await api.use(tokens), get.mock.calls.length]).toEqual(['ok', 1]);
  api.clock.advance(0.001);
  expect(await api.use(tokens)).toBe('token_revoked');
});

test('a clock that is set back ends the trust', async () => {
  const { api, tokens, endElsewhere } = await serveCached();
  await api.use(tokens);
  await endElsewhere();
  api.clock.advance(-1);
  expect(await api.use(tokens)).toBe('token_revoked');
});

test('a login is not trusted past its own end', async () => {
  const { api, tokens } = await serveCached({ maxLifetime: 2 }, { clockTolerance: 60 });
  await api.use(tokens);
  api.clock.advance(2);
  expect(await api.use(tokens)).toBe('token_revoked');
});

test.each([
  ['logout', ({ api, tokens }) => api.post('/logout', tokens)],
  ['revoke', ({ api, sid }) => api.sessions.revoke(sid)],
  ['revokeAll', ({ api }) => api.sessions.revokeAll('ada')],
  [
    'other sessions',
    ({ store }) => createSessions({ ...jwt, store: { ...store } }).revokeAll('ada'),
  ],
  [
    'the limit on logins',
    ({ api }) =>
      Promise.all(
        Array.from({ length: 100 }, () =>
          api.sessions.start({ sub: 'ada' }, {}, { setHeader() {} }),
        ),
      ),
  ],
])('an end in this process, by %s, counts at once', async (_, end) => {
  const cached = await serveCached();
  await cached.api.use(cached.tokens);
  await end(cached);
  expect(await cached.api.use(cached.tokens)).toBe('token_revoked');
});

test.each([
  ['logout', ({ api, tokens }) => api.post('/logout', { refresh_token: tokens.refresh_token })],
  ['revoke', ({ api, sid }) => api.sessions.revoke(sid)],
  ['revokeAll', ({ api }) => api.sessions.revokeAll('ada')],
])('%s counts at once, also where another process was first', async (_, end) => {
  const cached = await serveCached({ onEvent() {} });
  await cached.api.use(cached.tokens);
  await cached.endElsewhere();
  await end(cached);
  expect(await cached.api.use(cached.tokens)).toBe('token_revoked');
});

describe('a read in flight', () => {
  async function startRead(guardOptions) {
    const inner = memoryStore();
    const store = { ...inner };
    const api = await serveSessions({ store }, { checkStore: '5s', ...guardOptions });
    const tokens = await api.tokens();
    const get = jest.spyOn(store, 'get');
    const { arrived, release } = holdRead({ get }, inner.get);
    const first = api.use(tokens);
    await arrived;
    return { api, tokens, get, first, release };
  }

  test('is shared by parallel requests', async () => {
    const verifyClaims = jest.fn(() => true);
    const { api, tokens, get, first, release } = await startRead({ verifyClaims });
    const all = [first, ...Array.from({ length: 9 }, () => api.use(tokens))];
    await eventually(() => expect(verifyClaims).toHaveBeenCalledTimes(10));
    release();
    expect([await Promise.all(all), get.mock.calls.length]).toEqual([Array(10).fill('ok'), 1]);
  });

  test('cannot undo a logout', async () => {
    const { api, tokens, first, release } = await startRead();
    await api.post('/logout', tokens).expect(204);
    expect(await api.use(tokens)).toBe('token_revoked');
    release();
    await first;
    expect(await api.use(tokens)).toBe('token_revoked');
  });
});

test('an outage is not remembered, and does not prolong the trust', async () => {
  captureWarnings();
  const { api, store, tokens } = await serveCached();
  await api.use(tokens);
  store.broken = ['get'];
  api.clock.advance(5);
  expect(await api.use(tokens)).toBe('store_unavailable');
  store.broken = [];
  expect(await api.use(tokens)).toBe('ok');
});

test.each([0, 'soon', null])('checkStore: %j stops the start-up', (checkStore) => {
  expect(mistake(() => createSessions(jwt).middleware({ checkStore }))).toMatch(
    /^`checkStore` must be/,
  );
});
