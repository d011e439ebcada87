const { randomInt } = require('node:crypto');
const { createSigner, createVerifier, jwtMiddleware } = require('jwtgate');
const { get, guarded } = require('../../../support/http');
const { HAS_ML_DSA, keysFor, pem, secret } = require('../../../support/keys');
const { craft, jwt, sign, testClock, verdict } = require('../../../support/tokens');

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

const byKeyPair = { key: keysFor('ES256').privateKey, algorithm: 'ES256' };

test.each([
  [undefined, 'miss hit miss miss hit'],
  [2, 'miss hit miss miss miss'],
  [false, 'miss miss miss miss miss'],
])('with cache %j, the run a a b c a goes: %s', async (cache, expected) => {
  const use = watched({ ...byKeyPair, cache });
  const [a, b, c] = await Promise.all([1, 2, 3].map(() => createSigner(byKeyPair)({})));
  const outcomes = [await use(a), await use(a), await use(b), await use(c), await use(a)];
  expect(outcomes.join(' ')).toBe(expected);
});

test('a token under a secret is remembered once it has come back', async () => {
  const [use, token] = [watched({}), await sign({})];
  expect([await use(token), await use(token), await use(token)]).toEqual(['miss', 'miss', 'hit']);
});

test('refused tokens, and tokens that come only once, displace nothing', async () => {
  const use = watched({ cache: 1 });
  const token = await sign({});
  await Promise.all([use(token), use(token)]);
  for (const bad of ['junk', craft({ exp: 4e9 }, undefined, 'other'), craft({ exp: 1 })]) {
    for (const again of [bad, bad]) await expect(use(again)).rejects.toThrow();
  }
  await use(await sign({}));
  expect(await use(token)).toBe('hit');
});

test.each(['HS256', 'RS256', 'EdDSA', ...(HAS_ML_DSA ? ['ML-DSA-44'] : [])])(
  'tokens under %s that are much alike each have their own place',
  async (algorithm) => {
    const options = { key: keysFor(algorithm).privateKey, algorithm };
    const [use, signer] = [watched(options), createSigner(options)];
    const tokens = await Promise.all(
      Array.from({ length: 400 }, () => signer({ jti: 'j', n: randomInt(1e9) })),
    );
    const outcomes = [];
    for (const token of [...tokens, ...tokens, ...tokens]) outcomes.push(await use(token));
    expect(outcomes.slice(800).filter((outcome) => outcome === 'miss').length).toBeLessThan(3);
  },
);

test.each([
  ['text', 'x'.repeat(12_000), 450, 550],
  ['objects', Array(4000).fill({}), 70, 100],
  ['numeric names', Array(1300).fill({ 34: 0 }), 30, 40],
  ['numbers', Array(1000).fill(0), 750, 900],
  ['names', Object.fromEntries(Array.from({ length: 900 }, (_, n) => [`name${n}`, 0])), 130, 190],
])('tokens large with %s make room for fewer', async (_, bulk, kept, dropped) => {
  const use = watched({});
  const tokens = Array.from({ length: dropped }, (_, jti) => craft({ exp: 4e9, bulk, n: jti }));
  for (const token of tokens) await Promise.all([use(token), use(token)]);
  expect([await use(tokens.at(-kept)), await use(tokens[0])]).toEqual(['hit', 'miss']);
});

test('a remembered token still expires, and is still put to the callbacks', async () => {
  const clock = testClock();
  let isRevoked = false;
  const verify = createVerifier({ ...jwt, now: clock.now, isRevoked: () => isRevoked });
  const token = craft({ exp: clock.seconds() + 10 });
  for (const again of [token, token]) expect(await verdict(verify(again))).toBe('ok');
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
  for (const again of [token, token]) await get(app, again, '/a').expect(200);
  await get(app, token, '/b').expect(401);
  await get(app, token, '/a').expect(200);
});

test('a token that differs from a remembered one in any one character gets nothing from it', async () => {
  const [use, good] = [watched({}), await sign({})];
  await Promise.all([use(good), use(good)]);
  for (let place = 0; place < good.length; place++) {
    const forged = good.slice(0, place) + (good[place] === 'A' ? 'Q' : 'A') + good.slice(place + 1);
    expect([place, await verdict(use(forged))]).not.toContain('ok');
  }
  expect(await use(good)).toBe('hit');
});

test('what one caller changes, at any depth, no other sees', async () => {
  const verify = createVerifier(jwt);
  const text = '{"exp":4000000000,"orgs":[{"roles":["a"]}],"__proto__":{"admin":[false]}}';
  const token = craft(text, { alg: 'HS256', extra: { list: [1] } });
  for (let round = 0; round < 4; round++) {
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
