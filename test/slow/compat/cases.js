// Generators of options and tokens. They leave out what the manual lists as different.
const { createSecretKey } = require('node:crypto');
const fc = require('fast-check');
const jsonwebtoken = require('jsonwebtoken');
const { keysFor, pem, secret } = require('../../support/keys');
const { encode } = require('../../support/tokens');

const NOW = 1_900_000_000;

const mostly = (usual, ...others) =>
  fc.oneof({ weight: 6, arbitrary: fc.constant(usual) }, fc.constantFrom(...others));
const rarely = (...values) => mostly(undefined, ...values);

/** Members whose value is `undefined` are left out. */
const members = (shape) =>
  fc
    .record(shape)
    .map((all) => Object.fromEntries(Object.entries(all).filter(([, one]) => one !== undefined)));

const keyOf = (algorithm, name) => keysFor(algorithm, name).publicKey;

const KEY_FORMS = {
  HS: [() => secret, () => Buffer.from(secret), () => createSecretKey(secret, 'utf8')],
  pair: [
    keyOf,
    (algorithm) => pem(keyOf(algorithm)),
    (algorithm) => Buffer.from(pem(keyOf(algorithm))),
    (algorithm) => pem(keysFor(algorithm).privateKey),
    (algorithm) => ({ key: keyOf(algorithm).export({ format: 'jwk' }), format: 'jwk' }),
  ],
};

function keyIn(form, algorithm) {
  const forms = KEY_FORMS[algorithm.startsWith('HS') ? 'HS' : 'pair'];
  return forms[form % forms.length](algorithm);
}

const verifyOptions = members({
  audience: rarely('api', ['web', 'api'], /^ap/, [/^x/, 'api'], 'other', '', []),
  issuer: rarely('us', ['them', 'us'], 'them', '', []),
  subject: rarely('ada', 'ada', 'bob', ''),
  jwtid: rarely('j1', 'j1', 'j2'),
  nonce: rarely('n1', 'n1', 'n1', 'n2', ' '),
  maxAge: fc.oneof(
    rarely(10, '10s'),
    rarely(60, 61, 0, '1m', '1M', '60000', '61 SECS', '.5h', '1 week', '60500msecs', 'soon'),
  ),
  clockTolerance: rarely(1, 30, -1, 0.5),
  clockTimestamp: rarely(NOW - 60, NOW + 60, NOW + 0.5, 0, 'now'),
  ignoreExpiration: rarely(true, false),
  ignoreNotBefore: rarely(true, false),
  complete: rarely(true, false),
  allowInvalidAsymmetricKeyTypes: rarely(false, false, false, 'yes'),
});

const claims = members({
  sub: mostly('ada', 'bob', 7, undefined),
  iss: mostly('us', 'them', undefined),
  aud: mostly('api', ['web', 'api'], 'web', [], undefined),
  jti: mostly('j1', 9, undefined),
  nonce: mostly('n1', 'n2', undefined),
  iat: mostly(NOW - 10, NOW - 60, NOW - 59, NOW - 61, NOW + 3600, undefined),
  exp: fc.oneof(mostly(NOW + 600, undefined), mostly(NOW + 1, NOW, NOW - 1, NOW - 30, NOW + 0.5)),
  nbf: rarely(NOW, NOW + 1, NOW + 30, NOW - 1),
  profile: rarely({ name: 'Zoë', roles: ['admin'] }, null),
});

function signed(payload, algorithm, header, name) {
  const key = keysFor(algorithm, name).privateKey;
  // As text, so that jsonwebtoken signs the claims as they are.
  return jsonwebtoken.sign(JSON.stringify(payload), key, { algorithm, header });
}

const SPOILERS = {
  none: (make) => make(),
  forged: (make) => make({ name: 'second' }),
  'another family': (make, algorithm) => make({ as: algorithm === 'HS256' ? 'RS256' : 'HS256' }),
  'cut signature': (make) => make().replace(/[^.]*$/, ''),
  unsigned: (make) => `${encode({ alg: 'none' })}.${make().split('.')[1]}.`,
  'unknown algorithm': (make) => make().replace(/^[^.]*/, encode({ alg: 'XS1' })),
};
const GARBAGE = ['abc', 'a.b', 'a.b.c', 'a.b.c.d', '..', 'null'];

/** A key, the algorithms to allow, and a few tokens of which most were signed with that key. */
const keyAndTokens = fc
  .record({
    algorithm: fc.constantFrom('HS256', 'HS256', 'HS512', 'RS256', 'PS384', 'ES256', 'ES384'),
    form: fc.nat(14),
    allowed: mostly('own', 'several', 'several', 'other'),
    tokens: fc.array(
      fc.record({
        claims,
        header: members({ typ: mostly('JWT', undefined), kid: rarely('k1') }),
        spoiler: fc.oneof(mostly('none', 'forged'), mostly('none', ...Object.keys(SPOILERS))),
        garbage: fc.oneof(fc.constant(undefined), rarely(...GARBAGE)),
      }),
      { minLength: 2, maxLength: 3 },
    ),
  })
  .map(({ algorithm, form, allowed, tokens }) => ({
    key: keyIn(form, algorithm),
    algorithms: { own: [algorithm], several: ['HS256', 'RS256', algorithm], other: ['RS512'] }[
      allowed
    ],
    tokens: tokens.map(({ claims, header, spoiler, garbage }) => {
      const make = ({ as = algorithm, name } = {}) => signed(claims, as, header, name);
      return garbage ?? SPOILERS[spoiler](make, algorithm);
    }),
  }));

const authorization = mostly(
  'Bearer $',
  'bearer $',
  'JWT $',
  'Bearer  $',
  'Bearer $ x',
  '$',
  'Bearer',
  '',
);

module.exports = {
  authorization,
  GARBAGE,
  keyAndTokens,
  members,
  mostly,
  NOW,
  rarely,
  verifyOptions,
};
