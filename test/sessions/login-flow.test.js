const express = require('express');
const request = require('supertest');
const { authenticate, ConfigError, createSessions } = require('jwtgate');
const { CROSS, jarOf, setCookies, visit } = require('../support/cookies');
const { showError } = require('../support/http');
const { breakableStore, claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings, jwt, mistake } = require('../support/tokens');

const DAY = 86_400;
const maxAges = (answer) => setCookies(answer).map((line) => /Max-Age=(\d+)/.exec(line)?.[1]);

describe("cookies: { only: 'refresh' }", () => {
  test('puts the access token in the body, and guards read no cookie', async () => {
    const api = await serveSessions({ cookies: { only: 'refresh' }, graceFrom: 'used' });
    const login = await api.logIn();
    expect(Object.keys(login.body)).toEqual(['access_token', 'token_type', 'expires_in']);
    expect(jarOf(login)).toEqual([expect.stringMatching(/^__Host-refresh_token=r1_/)]);
    const jar = [...jarOf(login), `__Host-access_token=${login.body.access_token}`];
    expect(jarOf(await visit(api, jar).expect(401, /token_missing/))).toEqual([]);

    const refresh = () => api.post('/refresh').set('Cookie', jarOf(login));
    await refresh().set(CROSS).expect(403);
    await refresh();
    api.clock.advance(DAY);
    const { body } = await refresh().expect(200);
    expect([Object.keys(body).length, await api.use(body)]).toEqual([3, 'ok']);
    expect(jarOf(await api.post('/logout').set('Cookie', jarOf(login)))).toEqual([
      '__Host-refresh_token=',
    ]);
    expect(await api.use(body)).toBe('token_revoked');
  });

  test('lets the access token be larger than a cookie', async () => {
    const claims = () => ({ sub: 'ada', text: 'x'.repeat(5000) });
    await (await serveSessions({ cookies: { only: 'refresh' }, claims })).logIn().expect(200);
  });
});

test('partitioned cookies are set and cleared as such, and work across sites', async () => {
  const api = await serveSessions({ cookies: { partitioned: true } });
  const lines = [...setCookies(await api.logIn()), ...setCookies(await api.post('/logout'))];
  expect(lines).toEqual(
    Array(4).fill(expect.stringMatching(/; Secure; Partitioned; SameSite=None$/)),
  );
});

describe('remember', () => {
  const serve = (options) =>
    serveSessions({ cookies: true, remember: async (user, req) => req.body.remember, ...options });

  test('that is falsy gives cookies that end with the browser, and a day idle, through renewals', async () => {
    const api = await serve();
    let answer = await api.logIn();
    for (const round of [1, 2, 3]) {
      expect([round, ...maxAges(answer)]).toEqual([round, undefined, undefined]);
      api.clock.advance(DAY - 1);
      answer = await visit(api, jarOf(answer)).expect(200);
    }
    api.clock.advance(DAY);
    await visit(api, jarOf(answer)).expect(401);
  });

  test('that is truthy changes nothing', async () => {
    const answer = await (
      await serve()
    ).post('/login', { email: 'a', password: 'right', remember: 'on' });
    expect(maxAges(answer)).toEqual(['900', `${30 * DAY}`]);
  });

  test.each([
    ['1h', 3600],
    [false, DAY],
  ])('beside refreshExpiresIn: %j never lengthens a login', async (refreshExpiresIn, seconds) => {
    const api = await serve({ refreshExpiresIn, cookies: false });
    await api.logIn();
    expect((await api.sessions.list('ada'))[0].expiresAt / 1000).toBe(
      api.clock.seconds() + seconds,
    );
  });
});

describe('details', () => {
  test('stay with the login and out of its tokens', async () => {
    const api = await serveSessions({
      details: async (user, { headers }) => headers.device && { device: headers.device },
    });
    const { body } = await api.logIn().set('Device', 'phone');
    expect(JSON.stringify(claimsOf(await api.refreshed(body)))).not.toContain('phone');
    await api.logIn();
    const [first, second] = await api.sessions.list('ada');
    expect([first.details, 'details' in second]).toEqual([{ device: 'phone' }, false]);
  });

  test.each([
    [{ a: 'é'.repeat(508) }, 200, /access_token/],
    [
      { a: `${'é'.repeat(508)}x` },
      500,
      /`details` would take 1025 bytes as JSON, but may take 1024/,
    ],
    ['phone', 500, /`details` must be a plain object/],
    [{ a: 1n }, 500, /`details` cannot be written as JSON/],
  ])('%# are held to 1 KiB of JSON', async (details, status, text) => {
    const api = await serveSessions({ details: () => details });
    await api.logIn().expect(status, text);
    expect(await api.sessions.list('ada')).toHaveLength(status === 200 ? 1 : 0);
  });
});

describe("a flow of the app's own", () => {
  function build(options) {
    const auth = (email, password) => password === 'right' && { id: email };
    const sessions = createSessions({
      ...jwt,
      auth,
      claims: ({ id }) => ({ sub: id }),
      ...options,
    });
    const start = async (req, res) =>
      res.json(
        await sessions.start({ sub: 'ada' }, req, res, {
          remember: false,
          details: { by: 'code' },
        }),
      );
    const app = express()
      .post('/password', (req, res) =>
        sessions.identify(req).then(
          (user) => res.json(user),
          (error) => res.json(error),
        ),
      )
      .post('/code', sessions.sameOrigin, start)
      .use(showError);
    return { sessions, post: (path, body) => request(app).post(path).send(body) };
  }

  test('identify checks origin and credentials, and starts nothing', async () => {
    const { sessions, post } = build({ cookies: true });
    const right = { email: 'ada', password: 'right' };
    expect(jarOf(await post('/password', right).expect({ id: 'ada' }))).toEqual([]);
    await post('/password', right)
      .set(CROSS)
      .expect(/cross_origin/);
    await post('/password', { ...right, password: 'x' }).expect(/credentials_invalid/);
    expect(await sessions.list('ada')).toEqual([]);
  });

  test('sameOrigin guards start, which takes remember and details', async () => {
    const { sessions, post } = build({ cookies: { trustedOrigins: ['https://web.test'] } });
    await post('/code')
      .set(CROSS)
      .expect(403, /cross_origin/);
    const answer = await post('/code').set({ ...CROSS, Origin: 'https://web.test' });
    expect(maxAges(answer)).toEqual([undefined, undefined]);
    expect(await sessions.list('ada')).toMatchObject([{ details: { by: 'code' } }]);
  });

  test('sameOrigin without cookies trusts no other origin, and says so', async () => {
    const { post } = build({
      errorHandler: (error, req, res) => res.status(403).send(error.detail),
    });
    await post('/code').expect(200);
    await post('/code')
      .set(CROSS)
      .expect(403, /set no cookies.*remove sameOrigin/);
  });
});

describe('onEvent', () => {
  async function serveHeard(options, ...rest) {
    const events = [];
    const api = await serveSessions(
      { onEvent: (event) => events.push(event), store: breakableStore(), ...options },
      ...rest,
    );
    const heard = () => events.splice(0).map(({ type, code }) => (code ? `${type} ${code}` : type));
    return { ...api, events, heard };
  }
  const many = (run) => Promise.all(Array.from({ length: 10 }, run));

  test('says who, and a logged event holds no token or password', async () => {
    const { events, ...api } = await serveHeard({ claims: () => ({ sub: '7' }) });
    await api.post('/login', { email: 'Ada', password: 'wrong' });
    const tokens = await api.refreshed(await api.tokens('Ada'));
    await api.post('/logout').auth(tokens.access_token, { type: 'bearer' });
    const who = { sub: '7', sid: claimsOf(tokens).sid };
    expect(JSON.parse(JSON.stringify(events))).toEqual([
      { type: 'login_failed', identity: 'Ada', code: 'credentials_invalid' },
      { type: 'login', identity: 'Ada', ...who },
      { type: 'refresh', ...who },
      { type: 'logout', ...who },
    ]);
    expect(events.map(({ req }) => req.url)).toEqual(['/login', '/login', '/refresh', '/logout']);
  });

  test.each([
    ['refresh', (api, tokens) => api.refresh(tokens)],
    [
      'logout',
      (api, tokens) => api.post('/logout', tokens).auth(tokens.access_token, { type: 'bearer' }),
    ],
    ['revoked', (api, tokens) => api.sessions.revoke(claimsOf(tokens).sid)],
    ['revoked', (api) => api.sessions.revokeAll('ada')],
  ])('hears one %s of ten at once', async (type, act) => {
    const api = await serveHeard();
    const tokens = await api.tokens();
    await many(() => act(api, tokens));
    expect(api.events[1]).toMatchObject({ sub: 'ada', sid: claimsOf(tokens).sid });
    expect(api.heard()).toEqual(['login', type]);
  });

  test('hears one reuse, and one end where several race', async () => {
    const api = await serveHeard();
    const [first, second] = [await api.tokens(), await api.tokens('bo')];
    await Promise.all([first, second].map(api.refreshed));
    api.clock.advance(30);
    api.heard();
    await many(() => api.refresh(first));
    expect(api.heard()).toEqual(['reuse']);
    await Promise.all([
      api.refresh(second),
      api.post('/logout', second),
      api.sessions.revokeAll('bo'),
    ]);
    expect(api.heard()).toHaveLength(1);
  });

  test('hears of each way for a login to fail, to be replaced and to be turned down', async () => {
    captureWarnings();
    const [store, render] = [breakableStore(), jest.fn()];
    const api = await serveHeard({ cookies: true, store, render, onRefresh: () => false });
    await api.post('/login', {});
    await api.logIn().set(CROSS);
    render.mockReturnValueOnce({ id: 1n });
    expect(jarOf(await api.logIn().expect(500))).toEqual([]);
    store.broken = ['add'];
    await api.logIn();
    store.broken = [];
    const jar = jarOf(await api.logIn().set('Cookie', jarOf(await api.logIn())));
    await visit(api, jar.slice(1));
    expect(api.heard()).toEqual([
      ...['login_failed request_malformed', 'login_failed cross_origin', 'login_failed'],
      ...['login_failed store_unavailable', 'login', 'revoked', 'login', 'revoked'],
    ]);
  });

  test.each([
    ['throws', () => JSON.parse('{'), 3],
    ['rejects', () => Promise.reject(), 3],
    ['hangs', () => new Promise(() => {}), 0],
  ])('that %s changes no answer', async (_, onEvent, count) => {
    const warnings = captureWarnings();
    const api = await serveSessions({ onEvent });
    await api.post('/logout', await api.refreshed(await api.tokens())).expect(204);
    expect(warnings.map(({ code }) => code)).toEqual(Array(count).fill('callback_failed'));
  });

  test('is an option of authenticate too', async () => {
    const events = [];
    const login = authenticate({
      ...jwt,
      auth: (email) => email === 'ada',
      onEvent: (event) => events.push(event),
    });
    for (const email of ['ada', 'bo'])
      await request(login).post('/').send({ email, password: 'p' });
    expect(events).toEqual([
      { type: 'login', identity: 'ada', sub: 'ada' },
      { type: 'login_failed', identity: 'bo', code: 'credentials_invalid' },
    ]);
  });
});

describe('a quiet mistake warns once', () => {
  test.each([
    [
      { claims: undefined },
      'identity_as_subject',
      /Add claims: \(user\) => \(\{ sub: user.id \}\)/,
    ],
    [{ subject: 'me' }, 'subject_ignored', /Remove it/],
    [{ notBefore: 5 }, 'tokens_not_active', /Remove it/],
  ])('%j', async (options, code, message) => {
    const warnings = captureWarnings();
    const api = await serveSessions(options);
    await Promise.all([api.tokens(), api.tokens()]);
    expect(warnings).toMatchObject([{ code, message: expect.stringMatching(message) }]);
  });

  test('and what is no mistake does not', () => {
    const warnings = captureWarnings();
    createSessions({ ...jwt, subject: false, notBefore: 0 });
    expect(warnings).toEqual([]);
  });

  test.each([
    [{ sub: undefined }, ['subject_unset']],
    [{ id: 1 }, []],
  ])('claims that return %j', async (claims, codes) => {
    const warnings = captureWarnings();
    const login = authenticate({ ...jwt, auth: () => true, claims: () => claims });
    for (const email of ['a', 'b'])
      await request(login).post('/').send({ email, password: 'p' }).expect(200);
    expect(warnings.map(({ code }) => code)).toEqual(codes);
  });
});

test.each([
  [{ graceFrom: 'seen' }, /`graceFrom` must be one of 'sent', 'used'/],
  [{ cookies: { partitioned: true, sameSite: 'lax' } }, /remove `sameSite`/],
  [{ remember: false }, /`remember` must be a function/],
  [{ details: {} }, /`details` must be a function/],
  [{ onEvent: true }, /`onEvent` must be a function/],
  [{ cookies: { only: 'access' } }, /`only` must be one of 'refresh'/],
  [{ cookies: { only: 'refresh', accessName: 'a' } }, /Remove `accessName`/],
  [
    { cookies: { partitioned: true, secure: false, sameSite: 'lax' } },
    /`partitioned`.*need `secure`/,
  ],
])('%j stops the start-up', (options, message) => {
  expect(mistake(() => createSessions({ ...jwt, ...options }))).toMatch(message);
});

test('a call with missing or wrong arguments names its mistake, and starts no login', async () => {
  const sessions = createSessions({ ...jwt, cookies: true });
  const [claims, req, res] = [{ sub: 'ada' }, { headers: {} }, { setHeader() {} }];
  for (const [call, message] of [
    [() => sessions.start(), /The claims must be a plain object/],
    [() => sessions.start(claims), /start\(claims, req, res\).*`res`/],
    [() => sessions.start(claims, res), /start\(claims, req, res\).*`res`/],
    [
      () => sessions.start(claims, req, res, { remember: 'on' }),
      /`remember` must be true or false/,
    ],
    [() => sessions.start(claims, req, res, { device: 'a' }), /has no option "device"/],
    [() => sessions.identify('ada', 'password'), /identify\(req\) needs.*request/],
    [() => sessions.identify({ email: 'a' }), /identify\(req\) needs.*request/],
    [() => sessions.identify(new Request('http://a.test')), /Node's or Express's request/],
    [() => sessions.sameOrigin({}, res), /sameOrigin needs.*request/],
    [() => sessions.identify(req), /needs the option `auth`/],
    [() => sessions.end(), /end\(req, res\) needs.*request/],
    [() => sessions.end(req), /end\(req, res\).*`res`/],
    [() => sessions.middleware(true), /takes an object of options/],
    ...['login', 'refresh', 'logout', 'sameOrigin'].map((name) => [
      () => sessions[name](),
      /Mount it without calling it/,
    ]),
  ]) {
    const error = await (async () => call())().catch((thrown) => thrown);
    expect([error?.constructor, error?.message]).toEqual([
      ConfigError,
      expect.stringMatching(message),
    ]);
  }
  expect(await sessions.list('ada')).toEqual([]);
});

test('start without a request still sets its cookies, with a warning', async () => {
  const warnings = captureWarnings();
  const sessions = createSessions({ ...jwt, cookies: true });
  const app = async (req, res) => (
    await sessions.start({ sub: 'ada' }, null, res, () => {}),
    res.end()
  );
  for (const round of [1, 2])
    expect([round, jarOf(await request(app).post('/')).length]).toEqual([round, 2]);
  expect(warnings).toMatchObject([{ code: 'argument_wrong' }, { code: 'request_missing' }]);
});
