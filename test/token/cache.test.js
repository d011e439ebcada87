const { hash } = require('node:crypto');
const { createSigner, createVerifier, jwtMiddleware } = require('jwtgate');
const { get, guarded } = require('../support/http');
const { keysFor, pem, secret } = require('../support/keys');
const { craft, jwt, sign, testClock, verdict } = require('../support/tokens');

/** A miss parses twice, to decode and to copy; a hit only copies. */
function watched(options) {
  let parses = 0;
  const json = { parse: (text) => (parses++, JSON.parse(text)), stringify: JSON.stringify };
  const verify = createVerifier({ ...jwt, json, ...options });
  return async (token) => {
    parses = 0;
    await verify(token);
    return parses === 1 ? 'hit' : 'miss';
  };
}

test.each([
  [undefined, 'miss hit miss miss hit'],
  [2, 'miss hit miss miss miss'],
  [false, 'miss miss miss miss miss'],
])('with cache %j, the run a a b c a goes: %s', async (cache, expected) => {
  const use = watched({ cache });
  const [a, b, c] = [await sign({}), await sign({}), await sign({})];
  const outcomes = [await use(a), await use(a), await use(b), await use(c), await use(a)];
  expect(outcomes.join(' ')).toBe(expected);
});

test('refused tokens displace nothing', async () => {
  const use = watched({ cache: 1 });
  const token = await sign({});
  await use(token);
  for (const bad of ['junk', craft({ exp: 4e9 }, undefined, 'other'), craft({ exp: 1 })]) {
    await expect(use(bad)).rejects.toThrow();
  }
  expect(await use(token)).toBe('hit');
});

test.each([
  ['text', 'x'.repeat(12_000), 450, 550],
  ['objects', Array(4000).fill({}), 70, 100],
  ['numbers', Array(1000).fill(0), 750, 900],
  ['names', Object.fromEntries(Array.from({ length: 900 }, (_, n) => [`name${n}`, 0])), 130, 190],
])('tokens large with %s make room for fewer', async (_, bulk, kept, dropped) => {
  const use = watched({});
  const tokens = Array.from({ length: dropped }, (_, jti) => craft({ exp: 4e9, bulk, n: jti }));
  for (const token of tokens) await use(token);
  expect([await use(tokens.at(-kept)), await use(tokens[0])]).toEqual(['hit', 'miss']);
});

test('a remembered token still expires, and is still put to the callbacks', async () => {
  const clock = testClock();
  let isRevoked = false;
  const verify = createVerifier({ ...jwt, now: clock.now, isRevoked: () => isRevoked });
  const token = craft({ exp: clock.seconds() + 10 });
  expect(await verdict(verify(token))).toBe('ok');
  isRevoked = true;
  expect(await verdict(verify(token))).toBe('token_revoked');
  clock.advance(10);
  expect(await verdict(verify(token))).toBe('token_expired');
});

test('a key that is dropped or replaced stops its tokens at once', async () => {
  const [first, other] = [keysFor('ES256'), keysFor('ES256', 'other')];
  let key = { key: pem(first.publicKey), keyId: 'k' };
  const verify = createVerifier({ key: () => key, algorithm: 'ES256' });
  const token = await createSigner({ key: first.privateKey, algorithm: 'ES256', keyId: 'k' })({});
  expect(await verdict(verify(token))).toBe('ok');
  key.key = pem(other.publicKey);
  expect(await verdict(verify(token))).toBe('signature_invalid');
  key = undefined;
  expect(await verdict(verify(token))).toBe('key_not_found');
  key = first.publicKey;
  expect(await verdict(verify(token))).toBe('ok');
});

test("one tenant's entry never serves another's request", async () => {
  const app = guarded(jwtMiddleware({ ...jwt, key: (token, req) => secret + req.url }));
  const token = craft({ exp: 4e9 }, undefined, `${secret}/a`);
  await get(app, token, '/a').expect(200);
  await get(app, token, '/b').expect(401);
  await get(app, token, '/a').expect(200);
});

test("a forged token whose hash begins like a good one's gets nothing from it", async () => {
  const key = 'a'.repeat(32);
  // Found by trying one `n` after another.
  const good = craft({ exp: 4e9, n: 139971 }, undefined, key);
  const forged = craft({ exp: 4e9, n: 143637 }, undefined, 'b'.repeat(32));
  expect(hash('sha256', forged).slice(0, 8)).toBe(hash('sha256', good).slice(0, 8));
  const verify = createVerifier({ ...jwt, key });
  expect(await verdict(verify(good))).toBe('ok');
  expect(await verdict(verify(forged))).toBe('signature_invalid');
});

test('what one caller changes, at any depth, no other sees', async () => {
  const verify = createVerifier(jwt);
  const text = '{"exp":4000000000,"orgs":[{"roles":["a"]}],"__proto__":{"admin":[false]}}';
  const token = craft(text, { alg: 'HS256', extra: { list: [1] } });
  for (let round = 0; round < 3; round++) {
    const { header, claims } = await verify(token);
    expect([JSON.stringify(claims), header.extra.list, claims.admin]).toEqual([
      text,
      [1],
      undefined,
    ]);
    claims.orgs[0].roles.push('admin');
    claims['__proto__'].admin[0] = true;
    claims.exp = header.extra.list[0] = 0;
  }
});
