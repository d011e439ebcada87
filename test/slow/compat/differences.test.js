// Each difference that docs/reference/drop-ins.md lists, shown on the original and on the drop-in.
const { createPublicKey, generateKeyPairSync } = require('node:crypto');
const express = require('express');
const jsonwebtoken = require('jsonwebtoken');
const { Passport } = require('passport');
const { get, rawRequest } = require('../../support/http');
const { keysFor, pem, secret } = require('../../support/keys');
const { captureWarnings, craft, encode, mistake, withMac } = require('../../support/tokens');
const {
  appWith,
  EXPRESS_JWT,
  expressJwtApp,
  onBoth,
  PASSPORT_JWT,
  passportApp,
} = require('../../compat/apps');

const hs256 = { secret, algorithms: ['HS256'] };
const good = craft({ sub: 'ada' });
const unsigned = `${encode({ alg: 'none' })}.${encode({ sub: 'root' })}.`;
const outcome = ({ body }) => (body.reached ? 'passes' : body.message);
const throwing = (value) => () => {
  throw value;
};

const throughExpressJwt = (options, token) =>
  onBoth(EXPRESS_JWT, async ({ expressjwt }) =>
    outcome(await get(expressJwtApp(expressjwt({ ...hs256, ...options })), token)),
  );

function strategyOf(
  { Strategy, ExtractJwt },
  options,
  verify = (claims, done) => done(null, claims),
) {
  const jwtFromRequest = ExtractJwt.fromAuthHeaderAsBearerToken();
  return new Strategy({ jwtFromRequest, secretOrKey: secret, ...options }, verify);
}

/** With Passport's own handling of the verdict, where an error goes to `next`. */
const plainPassportApp = (strategy) =>
  appWith(express, new Passport().use(strategy).authenticate('jwt', { session: false }));

let warnings;
beforeEach(() => {
  warnings = captureWarnings();
});

describe('a wrong yes is not copied', () => {
  const NO_ERROR = 'A callback threw a value that is not an Error.';
  const forgive = () => {};
  const der = keysFor('RS256').publicKey.export({ format: 'der', type: 'spki' }).toString('base64');
  const alphabet = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
  const es256 = jsonwebtoken.sign({}, keysFor('ES256').privateKey, { algorithm: 'ES256' });
  const respelled = es256.slice(0, -1) + alphabet[alphabet.indexOf(es256.at(-1)) + 1];

  test.each([
    [
      'an expired token for another API, under onExpired',
      { audience: 'us', onExpired: forgive },
      craft({ exp: 1, aud: 'them' }),
      'jwt audience invalid. expected: us',
    ],
    [
      'an unsigned token',
      { secret: () => undefined, algorithms: ['none'] },
      unsigned,
      'invalid algorithm',
    ],
    [
      'an expired token, under a tolerance in text',
      { clockTolerance: '10' },
      craft({ exp: 1e9 }),
      'jwt expired',
    ],
    [
      'an iat in milliseconds, under maxAge',
      { maxAge: 60 },
      craft({ iat: 1.5e12 }),
      'iat must be in seconds when maxAge is specified',
    ],
    ['an iat of 0, under maxAge', { maxAge: '1h' }, craft({ iat: 0 }), 'maxAge exceeded'],
    [
      'no aud, under a pattern',
      { audience: /^\w+$/ },
      good,
      'jwt audience invalid. expected: /^\\w+$/',
    ],
    [
      'no aud, under a list with a gap',
      { audience: ['us', undefined] },
      good,
      'jwt audience invalid. expected: us or ',
    ],
    [
      'no iss, under a list with a gap',
      { issuer: ['us', undefined] },
      good,
      'jwt issuer invalid. expected: us,',
    ],
    [
      'a public key used as a secret',
      { secret: der },
      craft({}, undefined, der),
      'invalid key for this algorithm',
    ],
    [
      'an empty secret',
      { secret: Buffer.alloc(0) },
      craft({}, undefined, ''),
      'invalid key for this algorithm',
    ],
    [
      'a second spelling of a signature',
      { secret: keysFor('ES256').publicKey, algorithms: ['ES256'] },
      respelled,
      'invalid token',
    ],
    ['a crit header', {}, craft({}, { alg: 'HS256', crit: ['x'] }), 'invalid token'],
    ['isRevoked that rejects with nothing', { isRevoked: () => Promise.reject() }, good, NO_ERROR],
    ['a secret callback that throws null', { secret: throwing(null) }, good, NO_ERROR],
    ["getToken that throws 'route'", { getToken: throwing('route') }, good, NO_ERROR],
  ])('%s', async (_, options, token, dropIn) => {
    expect(await throughExpressJwt(options, token)).toEqual({ original: 'passes', dropIn });
  });

  test('onExpired is not asked about a token that has another fault', async () => {
    const onExpired = jest.fn();
    const guard = EXPRESS_JWT.dropIn.expressjwt({ ...hs256, issuer: 'us', maxAge: 5, onExpired });
    await get(expressJwtApp(guard), craft({ exp: 1, iat: 1, iss: 'them' })).expect(401);
    expect(onExpired).not.toHaveBeenCalled();
    await get(expressJwtApp(guard), craft({ exp: 1, iat: 1, iss: 'us' })).expect(200);
    expect(onExpired).toHaveBeenCalledTimes(1);
  });

  test.each([
    [{ issuer: /us/ }, '`issuer` must be a string or a list of strings'],
    [{ clockTolerance: 'a while' }, '`clockTolerance` must be seconds'],
  ])('%p, which would check nothing, stops the start-up', async (options, message) => {
    const all = { ...hs256, ...options };
    const token = craft({ iss: 'them', ...(options.clockTolerance && { exp: 1 }) });
    await get(expressJwtApp(EXPRESS_JWT.original.expressjwt(all)), token).expect(200);
    expect(mistake(() => EXPRESS_JWT.dropIn.expressjwt(all))).toContain(message);
  });

  test.each([
    [{ issuer: 'us' }, 'jwt issuer invalid. expected: us'],
    [{ audience: 'us' }, 'jwt audience invalid. expected: us'],
    [{ algorithms: ['HS512'] }, 'invalid algorithm'],
  ])('jsonWebTokenOptions %j is checked', async (jsonWebTokenOptions, dropIn) => {
    const seen = await onBoth(PASSPORT_JWT, async (library) =>
      outcome(await get(passportApp(strategyOf(library, { jsonWebTokenOptions })), good)),
    );
    expect(seen).toEqual({ original: 'passes', dropIn });
  });

  test.each([
    ['a verify callback that throws nothing', {}, throwing(undefined)],
    ["a verify callback whose error is 'route'", {}, (claims, done) => done('route')],
    ['an extractor that throws nothing', { jwtFromRequest: throwing(undefined) }, undefined],
  ])('%s', async (_, options, verify) => {
    const seen = await onBoth(PASSPORT_JWT, async (library) =>
      outcome(await get(plainPassportApp(strategyOf(library, options, verify)), good)),
    );
    expect(seen).toEqual({ original: 'passes', dropIn: NO_ERROR });
  });

  test('a verify callback that says no and then yes runs no handler', async () => {
    const runs = await onBoth(PASSPORT_JWT, async (library) => {
      const verify = (claims, done) => (done(null, false), done(null, claims));
      const passport = new Passport().use(strategyOf(library, {}, verify));
      const handler = jest.fn();
      await get(
        express().use(passport.authenticate('jwt', { session: false }), handler),
        good,
      ).expect(401);
      return handler.mock.calls.length;
    });
    expect(runs).toEqual({ original: 1, dropIn: 0 });
  });

  test.each([
    '/public/../secret',
    '/public/%2e%2e/secret',
    '/public/..%2fsecret',
    '/public\\secret',
    '/public/x#',
    'http://app.test/public/x',
  ])('unless does not take %s for a public path', async (target) => {
    const statuses = await onBoth(EXPRESS_JWT, async ({ expressjwt }) => {
      const app = expressJwtApp(expressjwt(hs256).unless({ path: /^\/public\// }));
      return (await rawRequest(app, `GET ${target}`)).status;
    });
    expect(statuses).toEqual({ original: 200, dropIn: 401 });
  });
});

describe('what the verifier cannot take is refused', () => {
  const p384 = keysFor('ES384');
  const lax = { allowInvalidAsymmetricKeyTypes: true };
  const k1 = generateKeyPairSync('ec', { namedCurve: 'secp256k1' });

  test.each([
    ['text as the payload', {}, craft('text'), 'invalid token'],
    [
      'a header that is not UTF-8',
      {},
      jsonwebtoken.sign({}, secret, { keyid: 'é' }),
      'invalid token',
    ],
    ['an object as sub', {}, craft({ sub: { id: 1 } }), 'invalid sub value'],
    ['null as aud', {}, craft({ aud: null }), 'invalid aud value'],
    ['text as iat', {}, craft({ iat: 'today' }), 'invalid iat value'],
    [
      'a URL as the secret',
      { secret: 'https://a.test/' },
      craft({}, undefined, 'https://a.test/'),
      'invalid key for this algorithm',
    ],
    [
      'a key on the wrong curve',
      { ...lax, secret: k1.publicKey, algorithms: ['ES256'] },
      jsonwebtoken.sign({}, k1.privateKey, { ...lax, algorithm: 'ES256' }),
      'invalid key for this algorithm',
    ],
  ])('%s', async (_, options, token, dropIn) => {
    expect(await throughExpressJwt(options, token)).toEqual({ original: 'passes', dropIn });
  });

  test('a token over 1 MiB, though not one under it', async () => {
    const through = (length) =>
      throughExpressJwt({ getToken: () => craft({ pad: 'x'.repeat(length) }) });
    expect(await through(780_000)).toEqual({ original: 'passes', dropIn: 'passes' });
    expect(await through(790_000)).toEqual({ original: 'passes', dropIn: 'invalid token' });
  });

  test.each([
    [
      'a payload that is not JSON',
      {},
      withMac(`${encode({ alg: 'HS256', typ: 'JWT' })}.${encode('{')}`),
      /JSON/,
      'invalid token',
    ],
    [
      'a short ECDSA signature',
      { secret: p384.publicKey, algorithms: ['ES384'] },
      `${encode({ alg: 'ES384' })}.e30.AAAA`,
      /must be "96" bytes/,
      'invalid signature',
    ],
    [
      'a key of another type',
      { secret: createPublicKey(pem(p384.publicKey)), algorithms: ['RS256'] },
      `${encode({ alg: 'RS256' })}.e30.AAAA`,
      /"alg" parameter/,
      'invalid key for this algorithm',
    ],
    [
      'garbage, for which no secret callback is called',
      { secret: (req, token) => token.header.kid },
      'abc',
      /null/,
      'jwt malformed',
    ],
  ])('%s has another message', async (_, options, token, original, dropIn) => {
    expect(await throughExpressJwt(options, token)).toEqual({
      original: expect.stringMatching(original),
      dropIn,
    });
  });

  test('the reason is in the cause, which stays out of JSON', async () => {
    const next = jest.fn();
    const headers = { authorization: `Bearer ${craft({ sub: {} })}` };
    await EXPRESS_JWT.dropIn.expressjwt(hs256)({ headers }, {}, next);
    const [[error]] = next.mock.calls;
    expect(error.inner.cause.detail).toBe('"sub" must be a string, but is an object.');
    expect(JSON.stringify(error)).not.toContain('cause');
  });

  test('a key that no token can pass gives a warning at start-up', () => {
    EXPRESS_JWT.dropIn.expressjwt({ secret: 'placeholder', algorithms: ['RS256'] });
    expect(warnings).toMatchObject([
      { code: 'key_unusable', message: expect.stringContaining('RS256 needs RSA') },
    ]);
  });
});

describe('the warning key_unusable names only cures that a drop-in accepts', () => {
  const { privateKey, publicKey } = keysFor('ES256');
  const locked = privateKey.export({
    format: 'pem',
    type: 'pkcs8',
    cipher: 'aes-256-cbc',
    passphrase: 'right',
  });

  test.each([
    [
      'a URL',
      'https://a.test/jwks',
      ['RS256'],
      /The key is a URL\. .*expressJwtSecret.*passportJwtSecret/,
    ],
    ['a path', 'keys/public.pem', ['RS256'], /The key is a file path\. .*readFileSync/],
    ['a key of another type', publicKey, ['HS256'], /of type P-256.*`algorithms` must suit/],
    [
      'a wrong passphrase',
      { key: locked, passphrase: 'wrong' },
      ['ES256'],
      /`passphrase` is wrong/,
    ],
    ['no usable algorithm', secret, ['none'], /`algorithms` must list at least one of HS256, /],
  ])('%s', (_, key, algorithms, expected) => {
    EXPRESS_JWT.dropIn.expressjwt({ secret: key, algorithms });
    strategyOf(PASSPORT_JWT.dropIn, { secretOrKey: key, algorithms });
    const warning = { code: 'key_unusable', message: expect.stringMatching(expected) };
    expect(warnings).toMatchObject([warning, warning]);
    for (const { message } of warnings) {
      expect(message).not.toMatch(/remoteKeys|`key`|`algorithm`|\bpin\b/i);
    }
  });
});

test('a private KeyObject verifies, as a private PEM does', async () => {
  const { privateKey } = keysFor('ES256');
  const token = jsonwebtoken.sign({}, privateKey, { algorithm: 'ES256' });
  expect(await throughExpressJwt({ secret: privateKey, algorithms: ['ES256'] }, token)).toEqual({
    original: 'secretOrPublicKey must be an asymmetric key when using ES256',
    dropIn: 'passes',
  });
});

describe('a rejection that nothing would handle goes to the error handlers', () => {
  const rejecting = () => Promise.reject(new Error('database down'));
  const { dropIn } = PASSPORT_JWT;

  test.each([
    ['of the verify callback', () => plainPassportApp(strategyOf(dropIn, {}, rejecting))],
    [
      'of secretOrKeyProvider',
      () =>
        plainPassportApp(
          strategyOf(dropIn, { secretOrKey: undefined, secretOrKeyProvider: rejecting }),
        ),
    ],
    ['of unless', () => expressJwtApp(EXPRESS_JWT.dropIn.expressjwt(hs256).unless(rejecting))],
  ])('%s', async (_, makeApp) => {
    expect(await get(makeApp(), good)).toMatchObject({
      status: 500,
      body: { message: 'database down' },
    });
  });
});

test('a number as kid reaches callbacks as text', async () => {
  const ids = await onBoth(EXPRESS_JWT, async ({ expressjwt }) => {
    const find = jest.fn(() => secret);
    const app = expressJwtApp(expressjwt({ ...hs256, secret: find }));
    await get(app, craft({}, { alg: 'HS256', kid: 3 })).expect(200);
    return find.mock.calls[0][1].header.kid;
  });
  expect(ids).toEqual({ original: 3, dropIn: '3' });
});

describe('as in the originals', () => {
  const passes = { original: 'passes', dropIn: 'passes' };
  const throughPassport = (options, token) =>
    onBoth(PASSPORT_JWT, async (library) =>
      outcome(await get(passportApp(strategyOf(library, options)), token)),
    );

  test.each([{ kid: null }, { typ: 'logout+jwt' }])('a header with %j passes', async (header) => {
    const token = craft({ sub: 'ada' }, { alg: 'HS256', ...header });
    expect(await throughExpressJwt({}, token)).toEqual(passes);
    expect(await throughPassport({}, token)).toEqual(passes);
  });

  test('a path without the ending of a key file is a secret, with a warning', async () => {
    const key = '/run/secrets/jwt';
    expect(await throughExpressJwt({ secret: key }, craft({}, undefined, key))).toEqual(passes);
    expect(warnings).toMatchObject([{ code: 'secret_is_file_name' }]);
  });

  test("a file's name is a secret, but each drop-in warns once", async () => {
    const key = 'public.pem';
    const token = craft({}, undefined, key);
    expect(await throughExpressJwt({ secret: key }, token)).toEqual(passes);
    expect(await throughPassport({ secretOrKey: key }, token)).toEqual(passes);
    const app = expressJwtApp(EXPRESS_JWT.dropIn.expressjwt({ ...hs256, secret: () => key }));
    for (const sent of [token, good, good]) await get(app, sent);
    expect(warnings.map(({ code }) => code)).toEqual(Array(3).fill('secret_is_file_name'));
  });
});
