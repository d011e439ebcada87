const { discoverKeys, JwtError, jwtMiddleware, remoteKeys } = require('jwtgate');
const { createTestIssuer } = require('jwtgate/testing');
const { deferred, get, guarded } = require('../../support/http');
const { keySet, signedWith, startProvider } = require('../../support/provider');
const { captureWarnings, testClock, verdict } = require('../../support/tokens');

const HOUR = 3600;
const NEVER_FETCHED = { usable: false, fetchedAt: undefined, lastError: undefined };
const failing = (req, res) => res.writeHead(500).end();
let clock;

beforeEach(() => {
  clock = testClock();
  jest.spyOn(Date, 'now').mockImplementation(clock.now);
  captureWarnings();
});

const fetchedNow = () => ({ usable: true, fetchedAt: new Date(clock.now()), lastError: undefined });

async function source(options) {
  const provider = await startProvider();
  const key = remoteKeys(provider.url, options);
  const app = guarded(jwtMiddleware({ key, algorithm: 'ES256', issuer: false, audience: false }));
  const statusOfRequest = async () => (await get(app, await signedWith('a'))).status;
  return { key, provider, statusOfRequest };
}

test('a set is usable once a token has made it fetch', async () => {
  const { key, statusOfRequest } = await source();
  expect(key.status()).toStrictEqual(NEVER_FETCHED);
  await statusOfRequest();
  expect(key.status()).toStrictEqual(fetchedNow());
});

test('a discovered set has a status too', async () => {
  const { fetch, options } = createTestIssuer();
  const key = discoverKeys(options.issuer, { fetch });
  expect(key.status()).toStrictEqual(NEVER_FETCHED);
  await key.preload();
  expect(key.status()).toStrictEqual(fetchedNow());
});

test('status() never fetches, however old the keys are', async () => {
  const counted = jest.fn(fetch);
  const { key } = await source({ fetch: counted });
  key.status();
  await key.preload();
  for (const seconds of [570, HOUR, 48 * HOUR]) {
    clock.advance(seconds);
    key.status();
  }
  await new Promise(setImmediate);
  expect(counted).toHaveBeenCalledTimes(1);
});

test('a fetch under way changes nothing, and fetchedAt is when it started', async () => {
  const [{ key, provider }, asked] = [await source(), deferred()];
  provider.answer = (req, res) => asked.resolve(() => keySet('a')(req, res));
  const [expected, loading] = [fetchedNow(), key.preload()];
  const answer = await asked.promise;
  expect(key.status()).toStrictEqual(NEVER_FETCHED);
  clock.advance(0.1);
  answer();
  await loading;
  expect(key.status()).toStrictEqual(expected);
});

test('a failed first fetch shows its reason, until a fetch succeeds', async () => {
  const { key, provider, statusOfRequest } = await source();
  provider.answer = failing;
  expect(await statusOfRequest()).toBe(503);
  const { lastError, ...rest } = key.status();
  expect(rest).toStrictEqual({ usable: false, fetchedAt: undefined });
  expect(lastError).toBeInstanceOf(JwtError);
  expect(lastError).toMatchObject({
    code: 'keys_unavailable',
    detail: expect.stringMatching(/500/),
  });
  provider.answer = keySet('a');
  await key.preload();
  expect(key.status()).toStrictEqual(fetchedNow());
});

test.each([
  [{}, 24 * HOUR],
  [{ maxStale: '1h' }, HOUR],
  [{ maxAge: '2h', maxStale: '1h' }, 2 * HOUR],
  [{ maxStale: 0 }, 600],
])('in an outage with %j, a set is usable for as long as requests pass', async (options, limit) => {
  const { key, provider, statusOfRequest } = await source(options);
  const { fetchedAt } = fetchedNow();
  await key.preload();
  provider.answer = failing;
  clock.advance(limit - 1);
  expect(await verdict(key.preload())).toBe('keys_unavailable');
  expect(key.status()).toStrictEqual({ usable: true, fetchedAt, lastError: expect.any(JwtError) });
  expect(await statusOfRequest()).toBe(200);
  clock.advance(1);
  expect(key.status()).toMatchObject({ usable: false, fetchedAt });
  expect(await statusOfRequest()).toBe(503);
});

test('an idle set stops being usable with no error, and the next token revives it', async () => {
  const { key, statusOfRequest } = await source();
  await key.preload();
  clock.advance(24 * HOUR);
  expect(key.status()).toMatchObject({ usable: false, lastError: undefined });
  expect(await statusOfRequest()).toBe(200);
  expect(key.status()).toStrictEqual(fetchedNow());
});

test('a provider that has withdrawn every key is no outage', async () => {
  const { key, provider, statusOfRequest } = await source();
  provider.answer = keySet();
  expect(await statusOfRequest()).toBe(401);
  expect(key.status()).toMatchObject({ fetchedAt: new Date(clock.now()), lastError: undefined });
});

test('changing a status does not change the set', async () => {
  const { key } = await source();
  await key.preload();
  Object.assign(key.status(), { usable: false }).fetchedAt.setTime(0);
  expect(key.status()).toStrictEqual(fetchedNow());
});

test('a key set with no keys is not usable', async () => {
  const keys = remoteKeys((await startProvider(keySet())).url);
  await keys.preload();
  expect(keys.status()).toEqual({ usable: false, fetchedAt: expect.any(Date) });
});
