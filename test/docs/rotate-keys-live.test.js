const express = require('express');
const { createVerifier, decodeUnverified, memoryStore, remoteKeys } = require('jwtgate');
const { blocksOf, runAsyncCode } = require('../support/docs');
const { get, listen } = require('../support/http');
const { keysFor, pem, secret } = require('../support/keys');
const { serveSessions } = require('../support/sessions');
const { captureWarnings, testClock, verdict } = require('../support/tokens');

const [printed] = blocksOf('docs/guides/rotate-keys-live.md', 'ts');
const [OLD, NEW] = ['old', 'new'].map((name) => pem(keysFor('ES256', name).privateKey));
const JWKS = '/.well-known/jwks.json';
const DAY = 24 * 3600;

let clock, stored;
beforeEach(() => {
  [clock, stored] = [testClock(), [OLD]];
  jest.spyOn(Date, 'now').mockImplementation(clock.now);
  captureWarnings();
});

/** Runs the guide's code. Its keys come from `stored`, which is thrown if it is an error. */
async function startInstance(code = printed) {
  const [app, log] = [express(), jest.fn()];
  const read = jest.fn(async () => (stored instanceof Error ? Promise.reject(stored) : stored));
  const given = { app, readSigningKeys: read, console: { error: log } };
  const { sign, key } = await runAsyncCode(code, given, '{ sign, key }');
  const { url } = await listen(app.use((req, res) => res.end()));
  return {
    key,
    log,
    read,
    url,
    sign: () => sign({ sub: 'ada' }),
    status: async (token) => (await get(url, token)).status,
    ids: async () => (await get(url, undefined, JWKS)).body.keys.map(({ kid }) => kid),
  };
}

const idOf = (token) => decodeUnverified(token).header.kid;

test('no token is refused while two instances reload at different times', async () => {
  const instances = [await startInstance(), await startInstance()];
  const [first, second] = instances;
  const oldId = idOf(await first.sign());
  clock.advance(30);
  await second.sign();

  let tokens = [];
  async function keepBusyFor(seconds) {
    for (let passed = 0; passed < seconds; passed += 30) {
      tokens = tokens.filter((token) => decodeUnverified(token).claims.exp > clock.seconds());
      tokens.push(await first.sign(), await second.sign());
      for (const token of [tokens[0], ...tokens.slice(-2)]) {
        expect([await first.status(token), await second.status(token)]).toEqual([200, 200]);
      }
      clock.advance(30);
    }
  }
  stored = [OLD, NEW];
  await keepBusyFor(60);
  expect(await second.ids()).toHaveLength(2);
  stored = [NEW, OLD];
  await keepBusyFor(16 * 60);
  stored = [NEW];
  await keepBusyFor(90);

  for (const instance of instances) expect(await instance.ids()).toEqual([idOf(tokens.at(-1))]);
  expect(idOf(tokens.at(-1))).not.toBe(oldId);
});

test('another service accepts the tokens of both keys after step 1', async () => {
  stored = [OLD, NEW];
  const instance = await startInstance();
  const key = remoteKeys(instance.url + JWKS);
  const verify = createVerifier({ key, algorithm: 'ES256', issuer: false, audience: false });
  expect(await verdict(verify(await instance.sign()))).toBe('ok');
  stored = [NEW, OLD];
  clock.advance(60);
  expect(await verdict(verify(await instance.sign()))).toBe('ok');
});

test('without step 1, an instance that has not reloaded refuses the new key', async () => {
  const behind = await startInstance();
  await behind.sign();
  stored = [NEW, OLD];
  expect(await behind.status(await (await startInstance()).sign())).toBe(401);
});

test('a burst of requests causes one read, and so does each later minute', async () => {
  const { ids, read, sign } = await startInstance();
  await Promise.all([sign(), sign(), ids(), ids()]);
  clock.advance(59);
  await sign();
  expect(read).toHaveBeenCalledTimes(1);
  clock.advance(1);
  await Promise.all([sign(), sign(), ids()]);
  expect(read).toHaveBeenCalledTimes(2);
});

test('a leaked key is refused within a minute, even for a token that has passed before', async () => {
  const instance = await startInstance();
  const token = await instance.sign();
  expect(await instance.status(token)).toBe(200);
  stored = [NEW];
  clock.advance(60);
  expect(await instance.status(token)).toBe(401);
});

test('the code rotates a secret, with the changes that the guide names', async () => {
  const code = printed.replaceAll('ES256', 'HS256').replace(/^app\.get.*$/m, '');
  stored = [`${secret}old`];
  const instance = await startInstance(code);
  const token = await instance.sign();
  stored = [`${secret}new`, `${secret}old`];
  clock.advance(60);
  expect(await instance.status(token)).toBe(200);
  stored = [`${secret}new`];
  clock.advance(60);
  expect(await instance.status(token)).toBe(401);
});

describe('a reload that fails', () => {
  test.each([
    ['an error', new Error('down')],
    ['nothing', undefined],
    ['an empty list', []],
    ['a broken second key', [NEW, OLD.slice(0, 80)]],
    ['a public key in first place', [pem(keysFor('ES256', 'new').publicKey), OLD]],
  ])('with %s keeps the previous keys, and is tried again after a minute', async (_, result) => {
    const instance = await startInstance();
    const token = await instance.sign();
    stored = result;
    clock.advance(60);
    expect(await instance.status(token)).toBe(200);
    expect(await instance.ids()).toEqual([idOf(token)]);
    expect(idOf(await instance.sign())).toBe(idOf(token));
    expect(instance.log).toHaveBeenCalledTimes(1);

    stored = [OLD, NEW];
    clock.advance(60);
    expect(await instance.ids()).toHaveLength(2);
  });

  test('on a new instance gives 503 until the next request can load the keys', async () => {
    const token = await (await startInstance()).sign();
    stored = new Error('down');
    const instance = await startInstance();
    await expect(instance.key()).rejects.toThrow('No keys');
    expect(await instance.status(token)).toBe(503);
    await get(instance.url, undefined, JWKS).expect(503);
    expect(await verdict(instance.sign())).toBe('keys_unavailable');
    stored = [OLD];
    expect(await instance.status(token)).toBe(200);
  });
});

describe('logins', () => {
  const serve = async (options) => {
    const { key } = await startInstance();
    return serveSessions({ key, algorithm: 'ES256', issuer: 'app', now: clock.now, ...options });
  };

  test('step 3 ends only those not refreshed since step 2, even with an issuer', async () => {
    const api = await serve();
    const [active, idle] = [await api.tokens('ada'), await api.tokens('bob')];
    stored = [NEW, OLD];
    clock.advance(DAY);
    const moved = await api.refreshed(active);
    stored = [NEW];
    clock.advance(DAY);
    expect(await api.use(await api.refreshed(moved))).toBe('ok');
    expect((await api.refresh(idle)).status).toBe(401);
  });

  test('a 503 from an instance without keys ends none', async () => {
    const store = memoryStore();
    const tokens = await (await serve({ store })).tokens();
    stored = new Error('down');
    const other = await serve({ store });
    await other.refresh(tokens).expect(503);
    stored = [OLD];
    clock.advance(3600);
    expect(await other.use(await other.refreshed(tokens))).toBe('ok');
  });
});
