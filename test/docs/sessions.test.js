const express = require('express');
const request = require('supertest');
const { authenticate, createSessions, memoryStore } = require('jwtgate');
const { jarOf, visit, whoIs } = require('../support/cookies');
const { blocksOf, runBlock, runCode } = require('../support/docs');
const { get } = require('../support/http');
const { claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings, jwt, mistake, testClock } = require('../support/tokens');

const env = { JWT_SECRET: jwt.key };
const ada = { id: 'ada', scope: 'read' };
const users = { check: async (email, password) => (password === 'right' ? ada : undefined) };
const handler = (req, res) => res.json({ user: req.user });
const credentials = { email: 'ada', password: 'right' };
const logIn = (app) => request(app).post('/login').send(credentials);

describe('the examples', () => {
  test('createSessions logs a browser in and out', async () => {
    const page = 'docs/reference/create-sessions.md';
    const code = blocksOf(page, 'ts').find((block) => block.includes('import'));
    const app = express();
    runCode(code, { app, process: { env }, users });
    app.get('/', handler);
    const cookies = jarOf(await logIn(app).expect(200)).join('; ');
    await request(app)
      .get('/')
      .set('Cookie', cookies)
      .expect(200, /"scope":"read"/);
    await request(app).post('/logout').set('Cookie', cookies).expect(204);
    await request(app).get('/').set('Cookie', cookies).expect(401);
  });

  test('createOneTimeTokens makes a token that works once', async () => {
    const page = 'docs/reference/create-one-time-tokens.md';
    const code = blocksOf(page, 'ts').find((block) => block.includes('import'));
    const [imports, ...rest] = code.split('\n');
    const body = `${rest.join('\n')}\nreturn { sub, again: () => resets.redeem(token) };`;
    const { run } = runCode(`${imports}\nexport async function run() {${body}}`, {
      store: memoryStore(),
    });
    const { sub, again } = await run();
    expect(sub).toBe('42');
    await expect(again()).rejects.toMatchObject({ code: 'one_time_token_invalid' });
  });

  test('the second session guard asks the store less often', async () => {
    const store = memoryStore();
    const read = jest.fn(store.get);
    const api = await serveSessions({ store: { ...store, get: read } });
    const given = { sessions: api.sessions, handler };
    const app = runBlock('docs/reference/session-guard.md', '', express(), env, given);
    const { access_token } = await api.tokens();
    const readsFor = async (path) => {
      read.mockClear();
      const ask = () => request(app).get(path).auth(access_token, { type: 'bearer' }).expect(200);
      await ask();
      await ask();
      return read.mock.calls.length;
    };
    expect([await readsFor('/account'), await readsFor('/feed')]).toEqual([2, 1]);
  });

  test('start gives one login a time limit of its own', async () => {
    const clock = testClock();
    jest.spyOn(Date, 'now').mockImplementation(clock.now);
    const heading = '### A time limit for one login';
    const app = runBlock('docs/reference/logins.md', heading, express(), env, { users, handler });
    const refresh = ({ body }) => request(app).post('/refresh').send(body);
    const first = await request(app)
      .post('/kiosk/login')
      .send({ email: 'ada', password: 'right' })
      .expect(200);
    clock.advance(3500);
    const last = await refresh(first).expect(200);
    expect(last.body.expires_in).toBe(100);
    clock.advance(100);
    await request(app)
      .get('/account')
      .auth(last.body.access_token, { type: 'bearer' })
      .expect(401, /token_expired/);
    await refresh(last).expect(401, /refresh_invalid/);
  });

  test('the guide to reloading roles drops a role, and logs a deleted user out', async () => {
    let [roles, find] = [['admin'], () => true];
    const given = {
      users: { ...users, find: () => find(), rolesOf: async () => roles },
      store: memoryStore(),
      handler,
    };
    const app = runBlock('docs/guides/reload-roles.md', '', express(), env, given);
    const refresh = ({ body }) => request(app).post('/refresh').send(body);
    const admin = ({ body }) =>
      request(app).get('/admin').auth(body.access_token, { type: 'bearer' });
    const first = await logIn(app);
    roles = [];
    await admin(first).expect(200);
    const second = await refresh(first).expect(200);
    await admin(second).expect(403);
    find = () => Promise.reject(new Error('down'));
    await refresh(second).expect(500);
    await admin(second).expect(403);
    find = () => undefined;
    await refresh(second).expect(401);
    await admin(second).expect(401);
  });

  test('the guide to TypeScript gives the claims of the schema, with sub and sid', async () => {
    const [code] = blocksOf('docs/guides/typescript.md', 'ts', '## Typed claims of a login');
    const own = { ...users, rolesOf: async () => ['a', 'b'] };
    const given = { app: express(), process: { env }, users: own, store: memoryStore() };
    const { sessions } = runCode(`${code}; export { sessions }`, given);
    const tokens = await sessions.tokens.login('ada', 'right');
    const expected = { sub: 'ada', sid: claimsOf(tokens).sid, roles: 'a, b' };
    await get(given.app, tokens.access_token, '/roles').expect(200, expected);
  });

  test('the guide to errors gives its subcode only for the right password', async () => {
    const [page, given] = ['docs/guides/handle-errors.md', { users, store: memoryStore() }];
    const app = runBlock(page, '## Tell the client why', express(), env, given);
    await logIn(app).expect(403, /"subcode":"email_unverified"/);
    const wrong = await request(app).post('/login').send({ email: 'ada', password: 'x' });
    expect([wrong.status, wrong.body.subcode]).toEqual([401, undefined]);
  });
});

describe("a session guard's `cookies`", () => {
  test('is on by default if the sessions set an access cookie', async () => {
    const api = await serveSessions({ cookies: true });
    expect(await whoIs(api, jarOf(await api.logIn()))).toBe('ada');
    expect(() => api.sessions.middleware({ cookies: true })).not.toThrow();
  });

  test.each([false, { only: 'refresh' }])(
    'is off by default with cookies: %j, where `true` throws',
    async (cookies) => {
      const api = await serveSessions({ cookies });
      const login = await api.logIn();
      const jar = [...jarOf(login), `__Host-access_token=${login.body.access_token}`];
      await visit(api, jar).expect(401, /token_missing/);
      expect(mistake(() => api.sessions.middleware({ cookies: true }))).toMatch(/no access cookie/);
    },
  );
});

describe('sessions differ from authenticate', () => {
  const auth = () => ada;
  const viaAuthenticate = async (options) => {
    const app = express().post('/login', authenticate({ ...jwt, auth, ...options }));
    return claimsOf((await logIn(app).expect(200)).body);
  };

  test('expiresIn: false is refused', async () => {
    expect(await viaAuthenticate({ expiresIn: false })).not.toHaveProperty('exp');
    expect(mistake(() => createSessions({ ...jwt, expiresIn: false }))).toMatch(/`expiresIn`/);
  });

  test('subject is ignored, and does not stand in for a missing sub', async () => {
    const warnings = captureWarnings();
    const options = { subject: 'fixed', claims: () => ({}) };
    expect((await viaAuthenticate(options)).sub).toBe('fixed');
    const api = await serveSessions({ subject: 'fixed' });
    expect(claimsOf(await api.tokens()).sub).toBe('ada');
    expect(warnings).toMatchObject([{ code: 'subject_ignored' }]);
    await (await serveSessions(options)).logIn().expect(500, /need \\"sub\\"/);
  });

  test('notBefore delays every access token, also after a refresh', async () => {
    const warnings = captureWarnings();
    const api = await serveSessions({ notBefore: 60 });
    const first = await api.tokens();
    expect(await api.use(first)).toBe('token_not_active');
    api.clock.advance(60);
    expect(await api.use(first)).toBe('ok');
    expect(await api.use(await api.refreshed(first))).toBe('token_not_active');
    expect(warnings).toMatchObject([{ code: 'tokens_not_active' }]);
  });

  test('issuer and audience win over the claims', async () => {
    const claims = () => ({ sub: 'ada', iss: 'other', aud: ['api', 'other'] });
    const options = { issuer: 'me', audience: 'api', claims };
    expect(await viaAuthenticate(options)).toMatchObject(claims());
    const api = await serveSessions(options);
    expect(claimsOf(await api.tokens())).toMatchObject({ iss: 'me', aud: ['api'] });
  });

  test('the login route sends no bare token, and only that route calls render', async () => {
    const api = await serveSessions({ render: () => ({ name: 'Ada' }) });
    const { body } = await api.logIn().accept('text/plain').expect('Content-Type', /json/);
    expect(body.name).toBe('Ada');
    expect(await api.refreshed(body)).not.toHaveProperty('name');
  });
});

describe('the lifetime of a login', () => {
  const DAY = 86_400;
  const withExp = async (seconds, options) => {
    const claims = () => ({ sub: 'ada', exp: api.clock.seconds() + seconds });
    const api = await serveSessions({ claims, ...options });
    return api;
  };

  test('is not limited by an exp in the claims, which shortens the first token only', async () => {
    const api = await withExp(60);
    const first = await api.tokens();
    expect(first.expires_in).toBe(60);
    const [{ expiresAt }] = await api.sessions.list('ada');
    expect(+expiresAt).toBe(api.clock.now() + 30 * DAY * 1000);
    api.clock.advance(29 * DAY);
    expect(await api.use(first)).toBe('token_expired');
    const second = await api.refreshed(first);
    expect([second.expires_in, await api.use(second)]).toEqual([900, 'ok']);
  });

  test('so a browser is renewed after that exp', async () => {
    const api = await withExp(60, { cookies: true });
    const jar = jarOf(await api.logIn());
    api.clock.advance(61);
    expect(await whoIs(api, jar)).toBe('ada');
  });

  test.each([-1, 901])('and an exp in %d seconds is ignored', async (seconds) => {
    expect((await (await withExp(seconds)).tokens()).expires_in).toBe(900);
  });

  test("is not limited by a guard's maxAge", async () => {
    const api = await serveSessions({}, { maxAge: 60 });
    const first = await api.tokens();
    api.clock.advance(60);
    expect(await api.use(first)).toBe('token_expired');
    expect(await api.use(await api.refreshed(first))).toBe('ok');
  });

  test.each([
    ['maxLifetime', 401],
    ['refreshExpiresIn', 200],
  ])('is limited by %s, past which an active client gets %d', async (option, status) => {
    const api = await serveSessions({ [option]: 100 });
    const [active, idle] = [await api.tokens(), await api.tokens()];
    api.clock.advance(60);
    const refreshed = await api.refreshed(active);
    api.clock.advance(40);
    await api.refresh(idle).expect(401);
    await api.refresh(refreshed).expect(status);
  });
});

test.each(['issuer', 'audience'])(
  "a session guard with %s: false still refuses another app's login",
  async (option) => {
    const store = memoryStore();
    const other = await serveSessions({ store, [option]: 'other' });
    const api = await serveSessions({ store, [option]: 'mine' }, { [option]: false });
    captureWarnings();
    await get(api.url, (await other.tokens()).access_token).expect(401, /claim_invalid/);
    expect(await api.use(await api.tokens())).toBe('ok');
  },
);
