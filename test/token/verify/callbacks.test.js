const valibot = require('valibot');
const { z } = require('zod');
const { allOf, anyOf, claimEquals, claimIncludes, createVerifier, JwtError } = require('jwtgate');
const { craft, jwt, mistake, refusal, sign, verdict } = require('../../support/tokens');

const verify = async (claims, options) =>
  createVerifier({ ...jwt, ...options })(await sign(claims));

describe('customClaims', () => {
  const org = { id: valibot.pipe(valibot.string(), valibot.transform(Number)) };
  const zodSchema = z.object({ org: z.object({ id: z.string().transform(Number) }) });

  test.each([
    ['zod', zodSchema],
    ['async zod', zodSchema.refine(async () => true)],
    ['valibot', valibot.object({ org: valibot.object(org) })],
    ['a callable schema', Object.assign(() => 'no', { '~standard': zodSchema['~standard'] })],
  ])('with %s, the output is attached and a refusal names the claim', async (_, customClaims) => {
    const verified = await verify({ org: { id: '7' } }, { customClaims });
    expect(verified.claims).toEqual({ org: { id: 7 } });
    expect(await refusal(verify({ org: { id: 7 } }, { customClaims }))).toMatchObject({
      code: 'claim_invalid',
      detail: expect.stringMatching(/^customClaims refused "org.id": ".*string/),
      failures: [{ claim: 'org.id', code: 'claim_invalid' }],
    });
  });

  test('a function shapes the claims', async () => {
    const { claims } = await verify({ sub: '7' }, { customClaims: async ({ sub }) => +sub });
    expect(claims).toBe(7);
  });

  const schemaGiving = (result) => ({ '~standard': { validate: () => result } });
  test.each([
    [() => undefined, 'returned undefined'],
    [() => null, 'returned null'],
    [async () => false, 'returned false'],
    [() => new Error('no org'), 'threw: no org'],
    [() => Promise.reject(), 'threw: A callback threw a value that is not an Error'],
    [(claims) => claims.org.id, 'threw: Cannot read'],
    [schemaGiving({ issues: [{ message: 'no' }] }), 'refused the claims: "no"'],
    [schemaGiving({ issues: [], value: {} }), ''],
    [schemaGiving({}), 'returned undefined'],
  ])('refusal %# is claim_invalid', async (customClaims, detail) => {
    const error = await refusal(verify({}, { customClaims }));
    expect(error).toMatchObject({ code: 'claim_invalid', detail: expect.stringContaining(detail) });
  });

  test('what it throws is the cause, and a JwtError stays as it is', async () => {
    const [cause, own] = [new Error('x'), new JwtError('forbidden')];
    const rejecting = (error) => verify({}, { customClaims: () => Promise.reject(error) });
    expect((await refusal(rejecting(cause))).cause).toBe(cause);
    expect(await refusal(rejecting(own))).toBe(own);
  });
});

test.each([
  [async () => false, 'verifyClaims returned false.'],
  [() => undefined, 'verifyClaims returned undefined; only true passes.'],
  [() => 'true', 'verifyClaims returned a string; only true passes.'],
  [() => ({ then: (resolve) => resolve(1) }), 'verifyClaims returned a number; only true passes.'],
])('verifyClaims refuses on anything but true (%#)', async (verifyClaims, detail) => {
  const error = await refusal(verify({}, { verifyClaims }));
  expect(error).toMatchObject({ code: 'claim_invalid', detail });
});

test.each([
  [true, 'token_revoked'],
  [1, 'token_revoked'],
  [{ row: 1 }, 'token_revoked'],
  [false, 'ok'],
  [null, 'ok'],
])('isRevoked answering %j: %s', async (answer, expected) => {
  for (const isRevoked of [() => answer, async () => answer]) {
    expect(await verdict(verify({}, { isRevoked }))).toBe(expected);
  }
});

test('callbacks run in order, each on its own copy, and only for a good token', async () => {
  const seen = [];
  const spoil = (name, claims, answer) => {
    seen.push([name, claims.roles.join()]);
    claims.roles.push(name);
    return answer;
  };
  const check = createVerifier({
    ...jwt,
    key: ({ claims }) => spoil('key', claims, jwt.key),
    customClaims: (claims) => spoil('customClaims', claims, claims),
    verifyClaims: (claims) => spoil('verifyClaims', claims, true),
    isRevoked: ({ header, claims }) => spoil('isRevoked', claims, header.alg !== 'HS256'),
  });
  expect((await check(await sign({ roles: ['a'] }))).claims.roles).toEqual(['a', 'customClaims']);
  await refusal(check(craft({ roles: ['a'], exp: 1 })));
  const order = ['key', 'customClaims', 'verifyClaims', 'isRevoked', 'key'];
  expect(seen).toEqual(order.map((name) => [name, 'a']));
});

describe('rules', () => {
  const claims = {
    verified: true,
    level: 1,
    nothing: null,
    scope: 'read write',
    'https://x.example/roles': ['admin', 'user'],
    realm: { roles: ['ops'] },
  };
  const [yes, no] = [async () => true, async () => false];

  test.each([
    ['equal', () => claimEquals('verified', true), true],
    ['equal null', () => claimEquals('nothing', null), true],
    ['null and a missing claim', () => claimEquals('absent', null), false],
    ['another type', () => claimEquals('level', '1'), false],
    ['a bigint and a number', () => claimEquals('level', 1n), false],
    ['an inherited member', () => claimEquals(['constructor', 'name'], 'Object'), false],
    ['a dotted name', () => claimIncludes('https://x.example/roles', 'user', 'admin'), true],
    ['a path', () => claimIncludes(['realm', 'roles'], 'ops'), true],
    ['a name that looks like a path', () => claimIncludes('realm.roles', 'ops'), false],
    ['a word of a string', () => claimIncludes('scope', 'write'), true],
    ['part of a word', () => claimIncludes('scope', 'rea'), false],
    ['one of two values', () => claimIncludes('scope', 'read', 'admin'), false],
    ['a claim that is no list', () => claimIncludes('level', 1), false],
    ['all true', () => allOf(yes, () => true), true],
    ['a late false', () => allOf(yes, no, yes), false],
    ['a truthy answer in allOf', () => allOf(yes, () => 1), false],
    ['a late true', () => anyOf(no, () => false, yes), true],
    [
      'truthy answers in anyOf',
      () =>
        anyOf(
          () => 1,
          async () => 'yes',
          no,
        ),
      false,
    ],
  ])('%s', async (_, makeRule, passes) => {
    const outcome = await verdict(verify(claims, { verifyClaims: makeRule() }));
    expect(outcome).toBe(passes ? 'ok' : 'claim_invalid');
  });

  test.each([
    [() => claimEquals('org', process.env.UNSET), /`value` must be a non-empty.* is undefined/],
    [() => claimEquals('org', ''), /an empty string/],
    [() => claimEquals([], 1), /`name` must be a claim's name/],
    [() => claimEquals(['a', 1], 1), /`name`/],
    [() => claimIncludes('roles'), /claimIncludes needs at least one value/],
    [() => claimIncludes('roles', ['a']), /`value` .* is a list/],
    [() => allOf(), /allOf needs at least one rule/],
    [() => anyOf(), /anyOf needs at least one rule/],
    [() => anyOf(yes, true), /`rule` must be a function/],
  ])('mistake %# stops the start-up', (make, message) => {
    expect(mistake(make)).toMatch(message);
  });
});
