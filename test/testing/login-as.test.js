const { requireAuthentication, requireScopes } = require('jwtgate');
const { loginAs } = require('jwtgate/testing');
const { outcomeOf, serveApp } = require('../support/devices');
const { captureWarnings } = require('../support/tokens');

const ADA = { sub: 'ada', scope: 'read' };

test.each([
  [false, ['authorization']],
  [true, ['authorization', 'cookie']],
  [{ only: 'refresh' }, ['authorization', 'cookie']],
  [{ when: () => false, secure: false }, ['authorization', 'cookie']],
])('with cookies: %j, the headers %j pass the guard and its rules', async (cookies, names) => {
  const warnings = captureWarnings();
  const app = await serveApp({ cookies, auth: undefined });
  const headers = await loginAs(app.sessions, ADA);
  expect([Object.keys(headers).sort(), warnings]).toEqual([names, []]);
  const rules = [requireScopes('read'), requireAuthentication({ maxAge: '5m' })];
  expect(await app.device(headers).use(app.guard, ...rules)).toBe('ok');
});

test('the cookie works alone, under its own name, and renews', async () => {
  const app = await serveApp({ cookies: { accessName: 'a', refreshName: 'r' } });
  const { cookie } = await loginAs(app.sessions, ADA);
  expect(await app.device({ cookie }).seen()).toMatchObject(ADA);
  app.clock.advance(900);
  expect(await app.device({ cookie }).seen()).toMatchObject(ADA);
});

test('the login is real: it is listed, and can be updated and ended', async () => {
  const app = await serveApp();
  const ada = app.device(await loginAs(app.sessions, ADA));
  expect(await app.sessions.list('ada')).toMatchObject([{ id: (await ada.seen()).sid }]);
  expect(outcomeOf(await ada.update({ org: 'second' }))).toBe('200');
  await app.sessions.revokeAll('ada');
  expect(await ada.use()).toBe('token_revoked');
});

test.each([
  [false, 'token_expired'],
  [true, 'ok'],
])('after refreshAll, with cookies: %j, the headers get %s', async (cookies, outcome) => {
  const app = await serveApp({ cookies });
  const headers = await loginAs(app.sessions, ADA);
  await app.sessions.refreshAll('ada');
  expect(await app.device(headers).use()).toBe(outcome);
});

test('mistakes are named', async () => {
  const { sessions, guard } = await serveApp();
  await expect(loginAs(sessions, {})).rejects.toThrow('"sub"');
  for (const wrong of [undefined, {}, guard]) {
    await expect(loginAs(wrong, ADA)).rejects.toThrow('createSessions');
  }
});
