const { JwtError } = require('jwtgate');
const { CROSS } = require('../support/cookies');
const { outcomeOf, serveApp } = require('../support/devices');
const { get, listen } = require('../support/http');
const { captureWarnings, refusal, verdict } = require('../support/tokens');

const TOKENS = {
  access_token: expect.any(String),
  token_type: 'Bearer',
  expires_in: 900,
  refresh_token: expect.any(String),
};

async function serve(options) {
  const app = await serveApp(options);
  const holderOf = (tokens) => Object.assign(app.device(), { tokens });
  return { app, holderOf, ...app.sessions.tokens };
}

test.each([false, true, { only: 'refresh' }])(
  'with cookies: %j, login, start and refresh give both tokens',
  async (cookies) => {
    const warnings = captureWarnings();
    const { holderOf, login, start, refresh } = await serve({ cookies });
    const first = await login('ada', 'right');
    for (const tokens of [first, await refresh(first.refresh_token), await start({ sub: 'ada' })]) {
      expect([tokens, await holderOf(tokens).use()]).toStrictEqual([TOKENS, 'ok']);
    }
    expect(warnings).toEqual([]);
  },
);

test('login runs render, remember and details, and reports events', async () => {
  const { app, login } = await serve({
    render: ({ id }) => ({ name: id, expires_in: 1 }),
    remember: () => false,
    details: () => ({ device: 'phone' }),
  });
  expect(await verdict(login('ada', 'wrong'))).toBe('credentials_invalid');
  expect(await login('ada', 'right')).toEqual({ ...TOKENS, name: 'ada' });
  const [{ id, details, expiresAt }] = await app.sessions.list('ada');
  expect([details, expiresAt - app.clock.now()]).toEqual([{ device: 'phone' }, 86_400_000]);
  expect(app.events).toEqual([
    { type: 'login_failed', identity: 'ada', code: 'credentials_invalid' },
    { type: 'login', identity: 'ada', sub: 'ada', sid: id },
  ]);
});

test('login is refused if revokeAll runs while the password is checked', async () => {
  const { app, login } = await serve();
  const logIn = () => verdict(login('ada', 'right'));
  const revoke = () => app.sessions.revokeAll('ada');
  expect(await app.interrupt(logIn, 'auth', revoke)).toBe('credentials_invalid');
  expect(await app.sessions.list('ada')).toEqual([]);
});

test('start takes the options of sessions.start', async () => {
  const { app, start } = await serve();
  const tokens = await start({ sub: 'ada' }, { maxLifetime: '5m', details: { device: 'tv' } });
  expect(tokens.expires_in).toBe(300);
  expect(await app.sessions.list('ada')).toMatchObject([{ details: { device: 'tv' } }]);
});

test.each(['sent', 'used'])(
  "with graceFrom: '%s', refresh rotates, and catches reuse",
  async (graceFrom) => {
    const { app, holderOf, start, refresh } = await serve({ graceFrom });
    const first = await start({ sub: 'ada' });
    await refresh(first.refresh_token);
    app.clock.advance(graceFrom === 'sent' ? 29 : 600);
    const ada = holderOf(await refresh(first.refresh_token));
    expect(await ada.use()).toBe('ok');
    app.clock.advance(30);
    expect(await verdict(refresh(first.refresh_token))).toBe('refresh_invalid');
    expect([await ada.use(), app.onReuse.mock.calls.length]).toEqual(['token_revoked', 1]);
  },
);

test('the tokens work at the routes, and those of the routes work here', async () => {
  const { holderOf, start, refresh } = await serve();
  const ada = holderOf(await start({ sub: 'ada' }));
  expect(outcomeOf(await ada.refresh())).toBe('200');
  expect(await refresh(ada.refreshToken)).toEqual(TOKENS);
  expect(await verdict(refresh(ada.accessToken))).toBe('refresh_invalid');
});

test.each(['refresh_token', 'access_token'])(
  'logout takes the %s, even after the access token has expired',
  async (name) => {
    const { app, start, logout } = await serve();
    const [tokens] = [await start({ sub: 'ada' }), await start({ sub: 'ada' })];
    app.clock.advance(900);
    for (const token of [tokens[name], tokens[name], 'unknown']) {
      expect(await logout(token)).toBeUndefined();
    }
    expect(await app.sessions.list('ada')).toHaveLength(1);
    expect(app.events.map(({ type }) => type)).toEqual(['login', 'login', 'logout']);
  },
);

test('a value that is no non-empty string is a 400, and reaches no callback', async () => {
  const { app, login, refresh, logout } = await serve();
  for (const value of [undefined, null, '', 7, ['ada'], { $ne: null }]) {
    for (const call of [
      (one) => login(one, 'right'),
      (one) => login('ada', one),
      refresh,
      logout,
    ]) {
      expect(await refusal(call(value))).toMatchObject({ code: 'request_malformed', status: 400 });
    }
  }
  expect(app.calls).toEqual([]);
});

test('a request is only handed to the callbacks: its origin and its cookies do not count', async () => {
  const auth = jest.fn((id) => ({ id }));
  const { app, login, start, refresh, logout } = await serve({ auth, cookies: true });
  const browser = Object.assign(await app.logIn('bo'), { headers: CROSS });
  let request;
  const { status, headers } = await browser.call(async (req) => {
    request = req;
    await start({ sub: 'ada' }, undefined, req);
    const { refresh_token } = await login('ada', 'right', req);
    await logout((await refresh(refresh_token, req)).refresh_token, req);
  }, []);
  expect([status, headers['set-cookie'], headers['cache-control']]).toEqual([
    200,
    undefined,
    undefined,
  ]);
  const given = [auth.mock.lastCall[2], app.onRefresh.mock.lastCall[1]];
  const inEvents = app.events.slice(1).map(({ req }) => req);
  expect([...given, ...inEvents].map((req) => req === request)).toEqual(Array(6).fill(true));
  expect(await app.sessions.list('bo')).toHaveLength(1);
});

test("each call takes Node's own request, which has no response on it", async () => {
  const { login, start, refresh, logout } = await serve();
  async function callEach(req) {
    await start({ sub: 'ada' }, {}, req);
    const { refresh_token } = await login('ada', 'right', req);
    await logout((await refresh(refresh_token, req)).refresh_token, req);
    return 'done';
  }
  const { url } = await listen(async (req, res) => res.end(await callEach(req).catch(String)));
  await get(url).expect('done');
});

test('an outage of the store is a 503, and costs no login', async () => {
  captureWarnings();
  const { app, login, refresh, logout } = await serve();
  const { refresh_token } = await login('ada', 'right');
  app.store.isDown = () => true;
  const calls = [login('ada', 'right'), refresh(refresh_token), logout(refresh_token)];
  expect(await Promise.all(calls.map(verdict))).toEqual(Array(3).fill('store_unavailable'));
  app.store.isDown = () => false;
  expect(await refresh(refresh_token)).toEqual(TOKENS);
});

test('login rejects with what auth throws, and needs auth', async () => {
  const thrown = new JwtError('forbidden');
  const refusing = await serve({ auth: () => Promise.reject(thrown) });
  await expect(refusing.login('ada', 'right')).rejects.toBe(thrown);
  const without = await serve({ auth: undefined });
  await expect(without.login('ada', 'right')).rejects.toThrow('`auth`');
  await expect(without.start({})).rejects.toThrow('"sub"');
});

test('start names the cure if it gets the request in place of its options', async () => {
  const app = await serveApp();
  const answer = await app.device().call((req) => app.sessions.tokens.start({ sub: 'a' }, req), []);
  expect(answer.body.message).toContain('tokens.start(claims, {}, req)');
});
