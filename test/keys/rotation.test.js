const { createSecretKey, subtle } = require('node:crypto');
const express = require('express');
const jose = require('jose');
const jwksRsa = require('jwks-rsa');
const request = require('supertest');
const { createSigner, createVerifier, decodeUnverified, jwksEndpoint } = require('jwtgate');
const { JwtError } = require('jwtgate');
const { listen } = require('../support/http');
const { jwk, keysFor, pem, secret } = require('../support/keys');
const { captureWarnings, craft, jwt, mistake, refusal, verdict } = require('../support/tokens');

const tokenOf = (name, hints) => craft({ exp: 4e9 }, { alg: 'HS256', ...hints }, secret + name);
const secretJwk = (text, members) => jwk(createSecretKey(text, 'utf8'), members);
const named = (name, members) => secretJwk(secret + name, members);

test.each([
  ['HS256', false],
  ['HS256', true],
  ['ES256', false],
  ['ES256', true],
])(
  '[next, previous] signs with the first, verifies with both (%s, ids: %s)',
  async (algorithm, hasIds) => {
    const [next, previous] = ['next', 'previous'].map((name) => ({
      key: keysFor(algorithm, name).privateKey,
      keyId: hasIds ? name : undefined,
    }));
    const old = await createSigner({ key: previous, algorithm })({});
    const fresh = await createSigner({ key: [next, previous], algorithm })({});
    const verdicts = (key) =>
      Promise.all([old, fresh].map((token) => verdict(createVerifier({ key, algorithm })(token))));
    expect(await verdicts([next, previous])).toEqual(['ok', 'ok']);
    expect(await verdicts(next)).toEqual([hasIds ? 'key_not_found' : 'signature_invalid', 'ok']);
  },
);

test.each([
  ['a', { kid: 'a' }, 'ok'],
  ['a2', { kid: 'a' }, 'ok'],
  ['a', {}, 'ok'],
  ['a', { kid: 'b' }, 'signature_invalid'],
  ['nameless', { kid: 'a' }, 'ok'],
  ['nameless', { kid: 'unknown' }, 'ok'],
  ['b', { x5t: 'print-b' }, 'ok'],
  ['b', { kid: 'print-b' }, 'ok'],
  ['b', { kid: 'unknown', x5t: 'print-b' }, 'ok'],
  ['b', { x5t: 'other' }, 'signature_invalid'],
  ['a', { x5t: 'other' }, 'ok'],
  ['b', {}, 'ok'],
])('a token by key %s with the header %j: %s', async (name, hints, expected) => {
  const key = [
    named('nameless'),
    named('a', { kid: 'a' }),
    named('a2', { kid: 'a' }),
    named('b', { kid: 'b', x5t: 'print-b' }),
  ];
  expect(await verdict(createVerifier({ ...jwt, key })(tokenOf(name, hints)))).toBe(expected);
});

test('at most eight keys are tried, and the one that is named comes first', async () => {
  const many = (length, labels) => Array.from({ length }, (_, n) => named(n, labels?.(`${n}`)));
  const check = (key, token) => verdict(createVerifier({ ...jwt, key })(token));
  const withIds = many(9, (kid) => ({ kid }));
  expect(await check(withIds, tokenOf(7))).toBe('ok');
  expect(await check(withIds, tokenOf(8))).toBe('signature_invalid');
  expect(
    await check(
      many(9, (x5t) => ({ x5t })),
      tokenOf(8, { x5t: '8' }),
    ),
  ).toBe('ok');
  expect(await check([...many(8), withIds[8]], tokenOf(8, { kid: '8' }))).toBe('ok');
  expect(mistake(() => check(many(9)))).toMatch(/9 keys with no id, but at most 8 .*keyId/);
  const error = await refusal(createVerifier({ ...jwt, key: withIds })(tokenOf(1, { kid: 'x' })));
  expect(error.detail).toMatch(/^There is no usable HS256 key with the id "x"\. The token may/);
});

describe('a key getter', () => {
  const verify = (key) => createVerifier({ ...jwt, key })(tokenOf(''));

  test.each([[undefined], [null], [''], [false], [[]], [[undefined]]])(
    'that returns %j has no key for the token',
    async (nothing) => {
      const error = await refusal(verify(async () => nothing));
      expect([error.code, error.detail]).toEqual([
        'key_not_found',
        'The key getter returned nothing.',
      ]);
    },
  );

  test('may return a list with gaps', async () => {
    expect(await verdict(verify(() => [undefined, `other${secret}`, secret]))).toBe('ok');
  });

  test.each([
    [() => Promise.reject(new Error('down')), 'The key getter failed: down'],
    [() => Promise.reject(), 'The key getter failed: A callback threw'],
    [() => 'short', 'returned a key that cannot be used: `key` is 5 bytes long'],
    [() => Buffer.alloc(0), '`key` is empty'],
  ])('that fails is our outage (%#)', async (getter, detail) => {
    const warnings = captureWarnings();
    const error = await refusal(verify(getter));
    expect(error).toMatchObject({ status: 503, detail: expect.stringContaining(detail) });
    expect(warnings).toMatchObject([{ code: 'keys_unavailable', message: error.detail }]);
  });

  test('may throw a JwtError of its own', async () => {
    expect(await verdict(verify(() => Promise.reject(new JwtError('forbidden'))))).toBe(
      'forbidden',
    );
  });

  test('raises one warning for each outage, and ten a minute at most', async () => {
    const warnings = captureWarnings();
    let key;
    const check = createVerifier({ ...jwt, key: () => key });
    const outage = async () => {
      for (key of ['short', 'short', secret]) await verdict(check(tokenOf('')));
      return warnings.length;
    };
    const counts = [];
    while (counts.length < 12) counts.push(await outage());
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 60_000);
    expect([...counts, await outage()]).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 10, 10, 11]);
  });

  // Each reading of this secret raises a warning, which shows how often it is read.
  const noisy = (name) => `${secret}${name}\n`;
  test.each([
    ['text', noisy],
    ['bytes', (name) => Buffer.from(noisy(name))],
    ['descriptions', (name) => [{ key: noisy(name), keyId: 'same' }]],
  ])('has each key read once, given as new %s every time', async (_, make) => {
    const warnings = captureWarnings();
    const check = createVerifier({ ...jwt, key: ({ header }) => make(header.org), cache: false });
    for (const org of 'abab') expect(await verdict(check(tokenOf(`${org}\n`, { org })))).toBe('ok');
    expect(await verdict(check(tokenOf('a\n', { org: 'b' })))).toBe('signature_invalid');
    expect(warnings).toHaveLength(2);
  });

  test.each([
    ['bytes', () => Buffer.from(secret), (key) => key.fill('x')],
    ['an id', () => ({ key: secret, keyId: 'a' }), (key) => (key.keyId = 'b')],
    ['an added member', () => named(''), (key) => (key.use = 'enc')],
    [
      'a renamed member',
      () => named('', { note: 'enc' }),
      (key) => delete Object.assign(key, { use: 'enc' }).note,
    ],
    [
      'operations',
      () => ({ key: { keys: [named('', { key_ops: ['verify'] })] } }),
      ({ key }) => (key.keys[0].key_ops[0] = 'x'),
    ],
    ['a set', () => ({ keys: [named('other'), named('')] }), ({ keys }) => keys.pop()],
  ])('has a change in place noticed: %s', async (_, make, change) => {
    captureWarnings();
    const key = make();
    const check = createVerifier({ ...jwt, key: () => key });
    expect(await verdict(check(tokenOf('', { kid: 'a' })))).toBe('ok');
    change(key);
    expect(await verdict(check(tokenOf('', { kid: 'a' })))).not.toBe('ok');
  });
});

describe('jwksEndpoint', () => {
  test.each(['RS256', 'ES256', 'EdDSA'])(
    'serves %s keys to jose and jwks-rsa',
    async (algorithm) => {
      const [next, previous] = [keysFor(algorithm), keysFor(algorithm, 'other')];
      const key = [pem(next.privateKey), { key: previous.publicKey, keyId: 'old' }];
      const { url } = await listen(jwksEndpoint({ key, algorithm }));
      const token = await createSigner({ key, algorithm })({ sub: 'ada' });
      const kid = await jose.calculateJwkThumbprint(jwk(next.publicKey));

      expect(decodeUnverified(token).header.kid).toBe(kid);
      expect(JSON.parse((await request(url).get('/')).text).keys).toEqual([
        jwk(next.publicKey, { kid, use: 'sig', alg: algorithm }),
        jwk(previous.publicKey, { kid: 'old', use: 'sig', alg: algorithm }),
      ]);
      const { payload } = await jose.jwtVerify(token, jose.createRemoteJWKSet(new URL(url)));
      expect(payload.sub).toBe('ada');
      const found = await jwksRsa({ jwksUri: url }).getSigningKey(kid);
      expect(found.getPublicKey().trim()).toBe(pem(next.publicKey).trim());
    },
  );

  test('leaves secrets out, and names no algorithm for a key that has several', async () => {
    const { privateKey, publicKey } = keysFor('RS256');
    const key = [named('a'), jwk(privateKey, { kid: 'k' })];
    const endpoint = jwksEndpoint({ key, algorithm: ['HS256', 'RS256', 'PS256'] });
    await request(endpoint)
      .get('/')
      .expect({ keys: [jwk(publicKey, { kid: 'k', use: 'sig' })] });
    await request(jwksEndpoint({ key, algorithm: ['HS256', 'PS256'] }))
      .get('/')
      .expect(/"alg":"PS256"/);
    expect(mistake(() => jwksEndpoint(jwt))).toMatch(/never published/);
    expect(mistake(() => jwksEndpoint({ key }))).toBe('jwksEndpoint needs the option `algorithm`.');
  });

  test("answers GET and HEAD, and keeps the app's Cache-Control", async () => {
    const endpoint = jwksEndpoint({ key: keysFor('ES256').publicKey, algorithm: 'ES256' });
    await request(endpoint).head('/').expect(200).expect('Cache-Control', 'public, max-age=300');
    await request(endpoint).post('/').expect(405).expect('Allow', 'GET, HEAD');
    const app = express().use((req, res) => endpoint(req, res.set('Cache-Control', 'no-cache')));
    await request(app).get('/').expect('Cache-Control', 'no-cache');
  });
});

class HiddenJwk {
  kty = 'oct';
  #k;
  constructor(text) {
    this.#k = secretJwk(text).k;
  }
  get k() {
    return this.#k;
  }
}

test.each([
  ['a KeyObject', (text) => createSecretKey(text, 'utf8')],
  [
    'a CryptoKey',
    (text) =>
      subtle.importKey('raw', Buffer.from(text), { name: 'HMAC', hash: 'SHA-256' }, false, [
        'verify',
      ]),
  ],
  ['a description with unset members', (key) => ({ key, keyId: undefined })],
  ['a JWK with other values', (text) => secretJwk(text, { ext: true, note: null })],
  ['an instance with a private field', (text) => new HiddenJwk(text)],
  ['an object with no prototype', (text) => Object.assign(Object.create(null), secretJwk(text))],
  ['inherited members', (text) => Object.create(secretJwk(text))],
  [
    'a member that is not enumerable',
    (text) => Object.defineProperty(secretJwk(text), 'k', { enumerable: false }),
  ],
])("one tenant's key from a getter never stands in for another's, as %s", async (_, wrap) => {
  const verify = createVerifier({ ...jwt, key: ({ header }) => wrap(secret + header.org) });
  expect(await verdict(verify(tokenOf('a', { org: 'a' })))).toBe('ok');
  expect(await verdict(verify(tokenOf('a', { org: 'b' })))).toBe('signature_invalid');
  expect(await verdict(verify(tokenOf('b', { org: 'b' })))).toBe('ok');
});

test('a JWK from a getter may refer to itself', async () => {
  const key = named('');
  key.self = key;
  expect(await verdict(createVerifier({ ...jwt, key: () => key })(tokenOf('')))).toBe('ok');
});

test("a signer's older keys need only verify", () => {
  const older = jwk(keysFor('ES256', 'other').publicKey, { use: 'sig', key_ops: ['verify'] });
  const key = [keysFor('ES256').privateKey, older];
  expect(() => createSigner({ key, algorithm: 'ES256' })).not.toThrow();
  expect(() => jwksEndpoint({ key, algorithm: 'ES256' })).not.toThrow();
});
