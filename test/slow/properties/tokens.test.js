const fc = require('fast-check');
const jose = require('jose');
const { ConfigError, createSigner, createVerifier, decodeUnverified, loadKey } = require('jwtgate');
const { decrypter, encrypter } = require('jwtgate/jwe');
const { ALGORITHMS, jwk, keyPair, keysFor, pem, secret } = require('../../support/keys');
const { anyText, damaged, property } = require('../support/property');
const { captureWarnings, craft, jwt, testClock, verdict } = require('../../support/tokens');

const algorithms = fc.constantFrom(...ALGORITHMS);
const names = fc.oneof(
  anyText,
  fc.constantFrom('__proto__', 'constructor', 'prototype', 'polluted'),
);
const { value: jsonValue } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.jsonValue({ maxDepth: 0 }),
    anyText,
    fc.array(tie('value'), { maxLength: 3 }),
    fc.array(fc.tuple(names, tie('value')), { maxLength: 3 }).map(Object.fromEntries),
  ),
}));
const REGISTERED = ['iss', 'sub', 'aud', 'exp', 'nbf', 'iat', 'jti'];
const ownClaims = fc
  .array(
    fc.tuple(
      names.filter((name) => !REGISTERED.includes(name)),
      jsonValue,
    ),
    { maxLength: 4 },
  )
  .map(Object.fromEntries);

property(
  'whatever is signed verifies to the same claims, and pollutes nothing',
  [algorithms, ownClaims],
  async (algorithm, given, reach) => {
    const options = { key: keysFor(algorithm).privateKey, algorithm };
    const token = await createSigner(options)(given);
    const verify = createVerifier({ ...options, maxTokenLength: 1e6 });
    for (const { claims } of [await verify(token), await verify(token), await verify(token)]) {
      const own = Object.entries(claims).filter(([name]) => !REGISTERED.includes(name));
      expect(JSON.stringify(own)).toBe(JSON.stringify(Object.entries(given)));
      expect([claims.polluted]).toEqual([JSON.parse(JSON.stringify(given)).polluted]);
    }
    expect(Object.keys(Object.prototype)).toEqual([]);
    if (JSON.stringify(given).includes('"__proto__":')) reach('a __proto__ member');
  },
  { floors: { 'a __proto__ member': 20 } },
);

const edits = fc.tuple(
  fc.oneof(fc.nat(), fc.integer({ min: -3, max: -1 })),
  fc.nat(1),
  fc.oneof(fc.constantFrom('', ...'ABQgw-_+/=. '), fc.string({ unit: 'binary', maxLength: 1 })),
);

async function expectEditRefused(token, verify, [place, removed, added], reach) {
  const start = place < 0 ? token.length + place : place % (token.length + 1);
  const changed = token.slice(0, start) + added + token.slice(start + removed);
  fc.pre(changed !== token);
  // Twice, so that it is in the cache under any algorithm.
  await Promise.all([verify(token), verify(token)]);
  const code = await verdict(verify(changed));
  expect(code).not.toBe('ok');
  reach(code);
}

property(
  'no change to any character of a token is accepted',
  [algorithms, edits],
  async (algorithm, edit, reach) => {
    const options = { key: keysFor(algorithm).privateKey, algorithm };
    await expectEditRefused(await createSigner(options)({}), createVerifier(options), edit, reach);
  },
  { floors: { signature_invalid: 25 } },
);

property(
  'no change to any character of an encrypted token is accepted',
  [
    fc.constantFrom('dir', 'A256KW', 'A256GCMKW'),
    fc.constantFrom('A256GCM', 'A128CBC-HS256'),
    edits,
  ],
  async (algorithm, encryption, edit, reach) => {
    const options = { key: { key: secret, encoding: 'hex' }, algorithm, encryption };
    const token = await createSigner({ encrypt: encrypter(options) })({});
    await expectEditRefused(token, createVerifier({ decrypt: decrypter(options) }), edit, reach);
  },
  { floors: { decryption_failed: 100 } },
);

property(
  'any text as a token, or as a signed part of one, ends in a pass or a JwtError',
  [
    fc.oneof(anyText, damaged(craft({ exp: 4e9 }))),
    damaged('{"alg":"HS256"}'),
    damaged('{"exp":4e9,"a":[{}]}'),
  ],
  async (text, header, payload, reach) => {
    const verify = createVerifier({ ...jwt, issuer: 'me', type: 'JWT', allowPadding: true });
    for (const token of [text, craft(payload), craft('{}', header)]) {
      const code = await verdict(verify(token));
      expect(code).not.toBe('ok');
      reach(code);
      await verdict((async () => decodeUnverified(token))());
    }
  },
  { floors: { claim_invalid: 50, algorithm_not_allowed: 20, signature_invalid: 4 } },
);

const NOW = testClock().seconds();
/** Mostly what makes a token pass, so that many do. */
const mostly = (good, other) =>
  fc.oneof({ arbitrary: fc.constant(good), weight: 10 }, other, jsonValue, fc.constant(undefined));
const times = (good) =>
  mostly(
    good,
    fc.integer({ min: -12, max: 12 }).map((offset) => NOW + offset),
  );
const words = fc.constantFrom('me', 'Me', 'you', '');

property(
  'no token is accepted that jose refuses under the same rules',
  [
    fc.record({
      alg: mostly('HS256', fc.constantFrom('HS384', 'none')),
      typ: mostly('JWT', fc.constantFrom('application/jwt', 'at+jwt')),
      crit: mostly(undefined, fc.constant(['b64'])),
      b64: mostly(undefined, fc.boolean()),
    }),
    fc.record({
      ...{ exp: times(NOW + 5), nbf: times(NOW), iat: times(NOW) },
      ...{ iss: mostly('me', words), sub: mostly('me', words), aud: mostly('me', fc.array(words)) },
    }),
    fc.record(
      {
        ...{ issuer: fc.constant('me'), audience: fc.constant('me'), subject: fc.constant('me') },
        ...{
          clockTolerance: fc.nat(5),
          maxAge: fc.integer({ min: 1, max: 9 }),
          type: fc.constant('JWT'),
        },
      },
      { requiredKeys: [] },
    ),
  ],
  async (header, claims, rules, reach) => {
    // The one difference by design: beside maxAge, jose gives an "iat" in the future no leeway.
    fc.pre(!(rules.maxAge && claims.iat > NOW));
    const token = craft(claims, header);
    const verify = createVerifier({ ...jwt, audience: false, ...rules, now: () => NOW * 1000 });
    if ((await verdict(verify(token))) !== 'ok') return;
    reach('accepted');
    const theirs = jose.jwtVerify(token, new TextEncoder().encode(secret), {
      ...rules,
      algorithms: ['HS256'],
      maxTokenAge: rules.maxAge,
      typ: rules.type,
      currentDate: new Date(NOW * 1000),
    });
    await expect(theirs).resolves.toBeDefined();
  },
  { runs: 1000, floors: { accepted: 150 } },
);

const step = fc.oneof(
  { arbitrary: fc.record({ use: fc.nat(7) }), weight: 5 },
  fc.record({ wait: fc.nat(20) }),
  fc.record({
    keys: fc.array(fc.tuple(fc.nat(1), fc.constantFrom('a', 'b', undefined)), { maxLength: 2 }),
  }),
  fc.record({ revoke: fc.nat(7) }),
);

property(
  'the cache changes no answer in any run of tokens, clock steps and key changes',
  [fc.array(step, { size: 'medium' }), fc.constantFrom(2, undefined)],
  async (steps, size, reach) => {
    const clock = testClock();
    const tokens = Array.from({ length: 8 }, (_, n) => {
      const claims = { n, nbf: NOW + n, exp: NOW + 20 * (n + 1), roles: [{ names: [] }] };
      return craft(claims, { alg: 'HS256', kid: ['a', 'b', undefined][n % 3] }, secret + (n % 2));
    });
    let [keys, revoked] = [[[0], [1]], undefined];
    const key = () => keys.map(([n, keyId]) => ({ key: secret + n, keyId }));
    const options = {
      ...jwt,
      key,
      now: clock.now,
      isRevoked: ({ claims }) => claims.n === revoked,
    };
    const [cached, plain] = [size, false].map((cache) => createVerifier({ ...options, cache }));
    const passed = new Set();
    for (const { use = 0, wait = 0, ...change } of steps) {
      clock.advance(wait);
      [keys, revoked] = [change.keys ?? keys, change.revoke ?? revoked];
      const answerOf = (verify) =>
        verify(tokens[use]).catch(({ code, detail }) => ({ code, detail }));
      const answer = await answerOf(cached);
      expect(answer).toEqual(await answerOf(plain));
      if (passed.has(use)) reach(`passed before, now ${answer.code ?? 'ok'}`);
      if (answer.claims) passed.add(use);
      answer.claims?.roles[0].names.push('changed');
    }
  },
  {
    runs: 100,
    floors: {
      'passed before, now ok': 200,
      'passed before, now key_not_found': 200,
      'passed before, now signature_invalid': 200,
      'passed before, now token_expired': 200,
      'passed before, now token_revoked': 20,
    },
  },
);

function resultOrMistake(run) {
  try {
    return run();
  } catch (error) {
    if (error instanceof ConfigError) return undefined;
    throw error;
  }
}

const { privateKey, publicKey } = keyPair('P-256');
const keyTexts = [pem(privateKey), pem(publicKey), JSON.stringify({ keys: [jwk(publicKey)] })];
const der = publicKey.export({ format: 'der', type: 'spki' });

property(
  'any key is read or is a ConfigError, and never serves both as a key and as a secret',
  [
    fc.oneof(
      anyText,
      jsonValue,
      fc.uint8Array(),
      damaged(...keyTexts, der.toString('base64')),
      damaged(der.toString('latin1')).map((text) => Buffer.from(text, 'latin1')),
      fc
        .tuple(fc.constantFrom('kty', 'crv', 'x', 'd', 'x5c', 'alg'), jsonValue)
        .map(([name, value]) => jwk(publicKey, { [name]: value })),
    ),
  ],
  (key, reach) => {
    captureWarnings();
    const loaded = ['ES256', 'HS256'].map((algorithm) =>
      resultOrMistake(() => loadKey(key, { algorithm, allowWeakKey: true })),
    );
    expect(loaded).toContain(undefined);
    reach(loaded.find(Boolean)?.type ?? 'neither');
  },
  { floors: { secret: 50, public: 10, neither: 40 } },
);

property(
  'any duration is a ConfigError, or a time in the next hundred years',
  [fc.oneof(anyText, fc.double(), damaged('15m', '1.5 hours', '900'), jsonValue.filter(Boolean))],
  async (expiresIn, reach) => {
    const signer = resultOrMistake(() => createSigner({ ...jwt, expiresIn }));
    if (!signer) return;
    reach('accepted');
    const { iat, exp } = decodeUnverified(await signer({})).claims;
    expect(Number.isInteger(exp) && exp > iat && exp - iat < 3.2e9).toBe(true);
  },
  { floors: { accepted: 25 } },
);
