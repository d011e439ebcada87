const { z } = require('zod');
const { createSessions } = require('jwtgate');
const { mistakeIn, outcomeOf, serveApp } = require('../support/devices');
const { captureWarnings } = require('../support/tokens');
const { jwt, mistake } = require('../support/tokens');

const ROLE = z.enum(['staff', 'member']);
const customClaims = z.object({ role: ROLE, plan: z.string().default('free') });
const PROTECTED = {
  sub: 'ada',
  iss: 'us',
  aud: 'shop',
  act: { sub: 'gateway' },
  cnf: { kid: 'key' },
  auth_time: 1e9,
  acr: 'high',
  amr: ['otp'],
};

test("the schema's output is stored, with defaults and without unknown keys", async () => {
  const app = await serveApp({ customClaims });
  const ada = await app.logIn();
  const stored = () => JSON.parse(app.recordOf(ada).claims);
  expect(stored()).toEqual({ sub: 'ada', role: 'staff', plan: 'free' });
  await ada.update({ plan: 'pro', unknown: 1 });
  expect(stored()).toEqual({ sub: 'ada', role: 'staff', plan: 'pro' });
  await ada.update({ plan: undefined });
  expect(await ada.seen()).toMatchObject({ sub: 'ada', sid: expect.any(String), plan: 'free' });
  await ada.impersonate({ sub: 'bo', role: 'member', unknown: 1 });
  expect(await ada.seen()).toMatchObject({ sub: 'bo', plan: 'free', act: { sub: 'ada' } });
  expect(ada.claims).not.toHaveProperty('unknown');
});

test.each([
  ['strips', () => ({})],
  ['changes', () => Object.fromEntries(Object.keys(PROTECTED).map((name) => [name, 'other']))],
  ['changes in place', (claims) => (claims.amr?.push('sms'), delete claims.cnf?.kid, {})],
])('the protected claims stay as given if the schema %s them', async (_, check) => {
  const app = await serveApp({ customClaims: check, audience: ['shop', 'admin'] });
  const ada = app.device();
  await ada.start(structuredClone(PROTECTED));
  expect(ada.claims).toMatchObject(PROTECTED);
  await ada.refresh();
  expect(ada.claims).toMatchObject(PROTECTED);
});

test('the schema cannot add a protected claim', async () => {
  const app = await serveApp({ customClaims: () => ({ ...PROTECTED, sid: 'other', exp: 1 }) });
  const { claims } = await app.logIn('bo');
  expect(Object.keys(claims).filter((name) => name in PROTECTED)).toEqual(['sub']);
  expect(claims).toMatchObject({ sub: 'bo', sid: expect.stringMatching(/^.{32}$/) });
});

test("it sees sub, and none of jwtgate's claims, so a strict schema works", async () => {
  const strict = z.strictObject({ sub: z.string(), role: ROLE, org: z.string().optional() });
  const app = await serveApp({ customClaims: strict, graceFrom: 'used' });
  const ada = await app.logIn();
  for (const step of [
    () => ada.call((req, res) => app.sessions.update({ ...req.user, org: 'second' }, req, res)),
    () => ada.refresh(),
    () => ada.impersonate(),
    () => ada.update({ org: 'third' }),
    () => ada.refresh(),
    () => ada.stopImpersonating(),
  ]) {
    expect((await step()).body).toHaveProperty('access_token');
  }
});

test('a function may be async, and no guard calls it', async () => {
  const check = jest.fn(async (claims) => ({ ...claims, checked: true }));
  const ada = await (await serveApp({ customClaims: check })).logIn();
  check.mockClear();
  expect([(await ada.seen()).checked, check.mock.calls]).toEqual([true, []]);
});

test("a guard's own customClaims still gives the guard's claims", async () => {
  const app = await serveApp({ customClaims }, { customClaims: z.object({ role: ROLE }) });
  const ada = await app.logIn();
  expect(await ada.seen()).toEqual({ role: 'staff' });
  await ada.update({ role: 'member' });
  expect(await ada.seen()).toEqual({ role: 'member' });
});

test('claims that fail are a ConfigError that names the claim, and change nothing', async () => {
  const app = await serveApp({ customClaims, cookies: true });
  const ada = await app.logIn();
  const before = app.recordOf(ada);
  app.roles.cy = 'king';
  for (const answer of [
    await ada.logIn('cy'),
    await ada.start({ sub: 'cy' }),
    await ada.call(() => app.sessions.tokens.start({ sub: 'cy', role: 7 })),
    await ada.update({ role: 'king' }),
    await ada.update({ role: undefined }),
    await ada.impersonate({ sub: 'bo' }),
  ]) {
    expect(mistakeIn(answer)).toContain('role');
  }
  expect([app.recordOf(ada), await app.sessions.list('cy')]).toEqual([before, []]);
});

test('claims that fail after onRefresh are refresh_invalid, and the login lives on', async () => {
  const app = await serveApp({ customClaims, reuseGrace: 0 });
  const ada = await app.logIn();
  const before = app.recordOf(ada);
  app.roles.ada = 'king';
  const warnings = captureWarnings();
  expect(outcomeOf(await ada.refresh())).toBe('401 refresh_invalid');
  await ada.refresh();
  expect(warnings).toMatchObject([
    { code: 'claims_refused', message: expect.stringContaining('role') },
  ]);
  expect([app.recordOf(ada), await ada.use()]).toEqual([before, 'ok']);
  app.roles.ada = 'member';
  expect(outcomeOf(await ada.refresh())).toBe('200');
});

test('a new schema meets older logins at their refresh, even without onRefresh', async () => {
  const app = await serveApp({ onRefresh: undefined });
  const ada = await app.logIn();
  const demanding = ada.copy(await app.twin({ customClaims: z.object({ team: z.string() }) }));
  expect(await demanding.use()).toBe('ok');
  expect(outcomeOf(await demanding.refresh())).toBe('401 refresh_invalid');
  const filling = ada.copy(await app.twin({ customClaims }));
  await filling.refresh();
  expect([filling.claims.plan, filling.claims.org]).toEqual(['free', undefined]);
});

test.each([
  ['a transform', z.string().transform((text) => text.split(' ')), 'a b'],
  ['a Date', z.date(), new Date(0)],
])('a schema with %s, which refuses its own output, fails at once', async (_, field, value) => {
  const app = await serveApp({ customClaims: z.object({ field }) });
  expect(mistakeIn(await app.device().start({ sub: 'ada', field: value }))).toContain('field');
  expect(await app.sessions.list('ada')).toEqual([]);
});

test('a value that is no schema stops the start-up', () => {
  expect(mistake(() => createSessions({ ...jwt, customClaims: {} }))).toContain('`customClaims`');
});
