const { createVerifier, jwtMiddleware } = require('jwtgate');
const { get, guarded } = require('../../support/http');
const { craft, inAnHour, jwt, mistake, refusal, verdict } = require('../../support/tokens');

const typed = (typ, claims) => craft({ exp: inAnHour(), ...claims }, { alg: 'HS256', typ });

describe('a list as `type`', () => {
  const options = { ...jwt, type: ['at+jwt', 'application/JWT'] };
  // One guard for all cases, since it remembers its last result.
  const app = guarded(jwtMiddleware(options));

  test.each([
    ['at+jwt', 200],
    ['logout+jwt', 401],
    ['JWT', 200],
    [undefined, 401],
    ['application/AT+JWT', 200],
    [null, 401],
    ['jwt', 200],
    ['', 401],
    ['at', 401],
    ['at+jwt,application/JWT', 401],
    [['at+jwt'], 401],
  ])('answers the typ %j with %i', async (typ, status) => {
    await get(app, typed(typ)).expect(status);
  });

  test('a refusal names every accepted type', async () => {
    const { code, detail, failures } = await refusal(createVerifier(options)(typed('other')));
    expect(code).toBe('claim_invalid');
    expect(failures).toEqual([expect.objectContaining({ claim: 'typ' })]);
    expect(detail).toMatch(/at\+jwt.*application\/JWT/);
  });

  test('admits a type that is refused by default, but only one that it names', async () => {
    const verify = createVerifier({ ...jwt, type: ['logout+jwt', 'JWT'] });
    expect(await verdict(verify(typed('logout+jwt')))).toBe('ok');
    expect(await verdict(verify(typed('secevent+jwt')))).toBe('claim_invalid');
  });

  test('changing the list after start-up admits no other type', async () => {
    const type = ['at+jwt'];
    const guard = jwtMiddleware({ ...jwt, type });
    type.push('logout+jwt');
    await get(guarded(guard), typed('logout+jwt')).expect(401);
  });
});

describe('in `issuers`', () => {
  const issuers = [{ issuer: 'inherits' }, { issuer: 'own', type: ['b+jwt', 'c+jwt'] }];
  const app = guarded(jwtMiddleware({ ...jwt, type: ['a+jwt', 'b+jwt'], issuers }));

  test.each([
    ['inherits', 'a+jwt', 200],
    ['inherits', 'b+jwt', 200],
    ['inherits', 'c+jwt', 401],
    ['own', 'a+jwt', 401],
    ['own', 'b+jwt', 200],
    ['own', 'c+jwt', 200],
  ])('the entry "%s" answers %s with %i', async (iss, typ, status) => {
    await get(app, typed(typ, { iss })).expect(status);
  });
});

test.each([[[]], [['']], [['JWT', undefined]], [['JWT', 7]], [[['JWT']]]])(
  '%j as `type` is a mistake',
  (type) => {
    expect(mistake(() => createVerifier({ ...jwt, type }))).toMatch(/`type`/);
    expect(mistake(() => jwtMiddleware({ ...jwt, issuers: [{ issuer: 'a', type }] }))).toMatch(
      /type`/,
    );
  },
);
