const { maxAgesOf, mistakeIn, outcomeOf, serveApp } = require('../support/devices');

async function started(options, maxLifetime, more) {
  const app = await serveApp(options);
  const ada = app.device();
  return { app, ada, answer: await ada.start({ sub: 'ada' }, { maxLifetime, ...more }) };
}

test.each([
  [undefined, '1h', 3600],
  ['2h', 3600, 3600],
  ['1h', '2h', 3600],
])(
  'with the option %j and its own maxLifetime %j, a login ends after %i seconds',
  async (maxLifetime, own, seconds) => {
    const { app, ada } = await started({ maxLifetime }, own);
    const end = new Date(app.clock.now() + seconds * 1000);
    app.clock.advance(seconds - 10);
    expect((await ada.refresh()).body.expires_in).toBe(10);
    await ada.update({ org: 'second' });
    expect(await app.sessions.list('ada')).toMatchObject([{ expiresAt: end }]);
    app.clock.advance(10);
    expect(await ada.use()).toBe('token_expired');
    expect(outcomeOf(await ada.refresh())).toBe('401 refresh_invalid');
    expect(await app.sessions.list('ada')).toEqual([]);
  },
);

test('neither the first access token nor the cookies outlast it', async () => {
  const { answer } = await started({ cookies: true }, '5m');
  expect([answer.body.expires_in, maxAgesOf(answer)]).toEqual([300, { access: 300, refresh: 300 }]);
});

test('it does not replace the idle timeout, or remember: false', async () => {
  const { app, ada, answer } = await started({ cookies: true }, '7d', { remember: false });
  expect(maxAgesOf(answer)).toEqual({ access: 'none', refresh: 'none' });
  app.clock.advance(86_400);
  expect(await ada.use()).toBe('refresh_invalid');
});

test('it holds where there is no other limit, and for this login alone', async () => {
  const { app, ada } = await started({ refreshExpiresIn: false }, '1h');
  const other = await app.logIn();
  app.clock.advance(3600);
  expect([await ada.refresh(), await other.refresh()].map(outcomeOf)).toEqual([
    '401 refresh_invalid',
    '200',
  ]);
});

test('only such a login is stored in version 2, also after an impersonation', async () => {
  const { app, ada } = await started({}, '30m');
  const endsAt = app.clock.now() + 1_800_000;
  await ada.impersonate();
  expect(await app.sessions.list('ada')).toMatchObject([{ expiresAt: new Date(endsAt) }]);
  await ada.stopImpersonating();
  expect(app.recordOf(ada)).toMatchObject({ version: 2, endsAt });
  await ada.start({ sub: 'ada' }, { maxLifetime: undefined });
  expect(app.recordOf(ada).version).toBe(1);
});

test('a value that is no lifetime is named, and starts no login', async () => {
  const app = await serveApp();
  for (const maxLifetime of [0, -1, 'soon', false, NaN]) {
    const answer = await app.device().start({ sub: 'ada' }, { maxLifetime });
    expect(mistakeIn(answer)).toContain('`maxLifetime`');
  }
  expect(await app.sessions.list('ada')).toEqual([]);
});

test.each([
  ['its own maxLifetime', {}, (ada) => ada.start({ sub: 'ada' }, { maxLifetime: 60 })],
  ['the option maxLifetime', { maxLifetime: 60 }, (ada) => ada.logIn()],
  [
    'an impersonation',
    {},
    (ada) => ada.logIn().then(() => ada.impersonate(undefined, { maxLifetime: 60 })),
  ],
])('a slow onRefresh gives no token that outlasts %s', async (_, options, begin) => {
  const app = await serveApp(options);
  const [ada, end] = [app.device(), Math.floor(app.clock.now() / 1000) + 60];
  await begin(ada);
  const refreshTaking = (seconds) =>
    app.interrupt(
      () => ada.refresh(),
      'onRefresh',
      () => app.clock.advance(seconds),
    );
  expect([(await refreshTaking(40)).body.expires_in, ada.claims.exp]).toEqual([20, end]);
  expect(outcomeOf(await refreshTaking(40))).toBe('401 refresh_invalid');
});
