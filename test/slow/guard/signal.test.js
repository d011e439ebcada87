// When guard.signal aborts. signal-closing.test.js has when it stops checking.
const { EventEmitter } = require('node:events');
const { JwtError, jwtMiddleware } = require('jwtgate');
const { captureWarnings, mistake, refusal } = require('../../support/tokens');
const { bearer, createApp, openSocket, openStream, TRANSPORTS } = require('./signal-app');
const { pass, settle, sign, stateOf, timed } = require('./signal-app');

const fail = () => Promise.reject(new Error('down'));
const hang = () => new Promise(() => {});

/** Checks that the connection is open until `seconds` from now, and that its client is then told. */
async function expectEndAfter(seconds, connection, code) {
  await pass(seconds - 1);
  expect(stateOf(connection)).toBe('open');
  await pass(1);
  await expectEnded(connection, code);
}

async function expectEnded(connection, code) {
  await settle();
  expect(stateOf(connection)).toBe(code);
  expect(connection.signal.reason).toBeInstanceOf(JwtError);
  expect(await connection.heard()).toBe(code);
}

describe.each(TRANSPORTS)('%s', (_, open) => {
  describe('ends when its token expires', () => {
    test.each([
      ['before the first periodic check', {}, 7, 7],
      ['at a periodic check', {}, 60, 60],
      ['between two periodic checks', {}, 100, 100],
      ['later by clockTolerance', { clockTolerance: '15s' }, 100, 115],
      ['sooner by maxAge', { maxAge: 40 }, 100, 40],
      ['by exp, if that is sooner than maxAge', { maxAge: 400 }, 100, 100],
      ['by maxAge and clockTolerance together', { maxAge: 40, clockTolerance: 5 }, 100, 45],
      ['by maxAge under ignoreExpiration', { ignoreExpiration: true, maxAge: 200 }, 100, 200],
      ['by maxAge with no exp', { requireExpiration: false, maxAge: 200 }, false, 200],
    ])('%s', async (_, options, expiresIn, seconds) => {
      const guard = jwtMiddleware({ ...timed, ...options });
      const connection = await open(guard, bearer(await sign({}, { expiresIn })));
      await expectEndAfter(seconds, connection, 'token_expired');
      expect(connection.signal.reason.status).toBe(401);
    });

    test('at the next periodic check, if the clock has jumped past the expiry', async () => {
      let jump = 0;
      const guard = jwtMiddleware({ ...timed, now: () => timed.now() + jump });
      const connection = await open(guard, bearer(await sign({}, { expiresIn: '1h' })));
      jump = 3_600_000;
      await expectEndAfter(30, connection, 'token_expired');
    });

    test("by the clockTolerance of the token's own issuer", async () => {
      const issuers = [{ issuer: 'a' }, { issuer: 'b', clockTolerance: 20 }];
      const guard = jwtMiddleware({ ...timed, audience: false, issuers });
      const connection = await open(guard, bearer(await sign({ iss: 'b' }, { expiresIn: 100 })));
      await expectEndAfter(120, connection, 'token_expired');
    });

    test.each([
      ['but not under ignoreExpiration', { ignoreExpiration: true }, 100],
      ['but not if it has no exp', { requireExpiration: false }, false],
      ['but not early, if that is further off than a timer can wait', {}, '1y'],
    ])('%s', async (_, options, expiresIn) => {
      const guard = jwtMiddleware({ ...timed, ...options });
      const connection = await open(guard, bearer(await sign({}, { expiresIn })));
      await pass(600);
      expect(stateOf(connection)).toBe('open');
    });
  });

  describe('outlives its access token', () => {
    test.each([
      ['with both cookies', (login) => login.asCookies],
      ['with a bearer token and the cookie', (one) => ({ ...one.asBearer, Cookie: one.refresh })],
      ['from a trusted origin', (login) => ({ ...login.asCookies, Origin: 'https://ours.test' })],
    ])('%s, until the login ends', async (_, headersOf) => {
      const app = createApp({ cookies: { trustedOrigins: ['https://ours.test'] } });
      const login = await app.logIn();
      const connection = await open(app.sessions.middleware(), headersOf(login));
      await pass(600);
      expect(stateOf(connection)).toBe('open');
      await app.logOut(login);
      await expectEnded(connection, 'token_revoked');
    });

    test('although the browser refreshes afterwards, again and again', async () => {
      const app = createApp();
      let login = await app.logIn();
      const connection = await open(app.sessions.middleware(), login.asCookies);
      for (let round = 0; round < 3; round++) {
        login = await app.refresh(login);
        await pass(100);
      }
      expect(stateOf(connection)).toBe('open');
    });

    test('with a refresh cookie that was replaced, but is within its grace', async () => {
      const app = createApp();
      const login = await app.logIn();
      await app.refresh(login);
      await pass(9);
      const connection = await open(app.sessions.middleware(), login.asCookies);
      await pass(300);
      expect(stateOf(connection)).toBe('open');
    });

    test.each(['maxLifetime', 'refreshExpiresIn'])("but not the login's %s", async (limit) => {
      const app = createApp({ [limit]: 200 });
      const connection = await open(app.sessions.middleware(), (await app.logIn()).asCookies);
      await pass(199);
      expect(stateOf(connection)).toBe('open');
      await pass(31);
      await expectEnded(connection, 'token_revoked');
    });
  });

  describe('does not outlive its access token', () => {
    /** Changes one character of the token's secret, and keeps its id and its counter. */
    const misspelt = (cookie) =>
      cookie.replace(/(=.{50})(.)/, (_, start, one) => start + (one === 'A' ? 'B' : 'A'));

    test.each([
      ['with no refresh cookie', () => 'theme=dark'],
      ['with the access cookie alone', (login) => login.access],
      ['with a cookie that is no token', (login) => login.refresh.replace(/=.*/, '=x')],
      ['with a cookie whose secret is wrong', (login) => misspelt(login.refresh)],
      ['with a cookie whose counter is wrong', (login) => login.refresh.replace(/0$/, '1')],
      ["with the cookie of the user's other login", async (_, app) => (await app.logIn()).refresh],
      ["with another user's cookie", async (_, app) => (await app.logIn('bo')).refresh],
    ])('%s', async (_, cookieOf) => {
      const app = createApp();
      const login = await app.logIn();
      const headers = { ...login.asBearer, Cookie: await cookieOf(login, app) };
      await expectEndAfter(100, await open(app.sessions.middleware(), headers), 'token_expired');
    });

    test('with a refresh cookie whose grace is over, which does not end the login', async () => {
      const app = createApp();
      const login = await app.logIn();
      const next = await app.refresh(login);
      await pass(10);
      const headers = { ...next.asBearer, Cookie: login.refresh };
      await expectEndAfter(90, await open(app.sessions.middleware(), headers), 'token_expired');
      expect(await app.sessions.list('ada')).toHaveLength(1);
    });

    test.each([
      ['is not listed', ['https://ours.test']],
      ['makes the predicate reject', [fail]],
    ])('from an origin that %s', async (_, trustedOrigins) => {
      const app = createApp({ cookies: { trustedOrigins } });
      const login = await app.logIn();
      const headers = { ...login.asBearer, Cookie: login.refresh, Origin: 'https://other.test' };
      await expectEndAfter(100, await open(app.sessions.middleware(), headers), 'token_expired');
    });

    test('with claims that the login has replaced', async () => {
      const app = createApp();
      const login = await app.logIn();
      app.role = 'guest';
      const headers = { ...login.asBearer, Cookie: (await app.refresh(login)).refresh };
      await expectEndAfter(100, await open(app.sessions.middleware(), headers), 'token_expired');
    });

    test('behind a guard that reads no cookies', async () => {
      const app = createApp();
      const login = await app.logIn();
      const guard = app.sessions.middleware({ cookies: false });
      const connection = await open(guard, { ...login.asBearer, ...login.asCookies });
      await expectEndAfter(100, connection, 'token_expired');
    });

    test('while the store cannot say whether the cookie is genuine', async () => {
      captureWarnings();
      const app = createApp({ expiresIn: 20 });
      const login = await app.logIn();
      app.store.beforeRead = fail;
      const guard = app.sessions.middleware({ checkStore: false });
      await expectEndAfter(20, await open(guard, login.asCookies), 'store_unavailable');
    });
  });

  test('outlives its access token although the first read of the store failed', async () => {
    captureWarnings();
    const app = createApp({ expiresIn: 20 });
    const login = await app.logIn();
    const { beforeRead } = app.store;
    app.store.beforeRead = fail;
    const connection = await open(app.sessions.middleware({ checkStore: false }), login.asCookies);
    await settle();
    app.store.beforeRead = beforeRead;
    await pass(100);
    expect(stateOf(connection)).toBe('open');
  });

  describe('follows its login', () => {
    test.each([
      ['a logout', (app, login) => app.logOut(login), 'token_revoked'],
      ['revoke', (app, login) => app.sessions.revoke(login.sid), 'token_revoked'],
      ['revokeAll', (app) => app.sessions.revokeAll('ada'), 'token_revoked'],
      [
        'revokeAll that keeps another login',
        async (app) => app.sessions.revokeAll('ada', { except: (await app.logIn()).sid }),
        'token_revoked',
      ],
      [
        'revokeAll through another wrapper of the store',
        (app) => createApp({ store: { ...app.store } }).sessions.revokeAll('ada'),
        'token_revoked',
      ],
      [
        'a refresh that changes a claim',
        (app, login) => Object.assign(app, { role: 'guest' }).refresh(login),
        'token_expired',
      ],
    ])('and ends at once after %s', async (_, act, code) => {
      const app = createApp();
      const login = await app.logIn();
      const guard = app.sessions.middleware();
      const connections = [await open(guard, login.asCookies), await open(guard, login.asBearer)];
      await act(app, login);
      for (const connection of connections) await expectEnded(connection, code);
    });

    test.each([
      ['revoke', (app, login) => app.sessions.revoke(login.sid)],
      ['revokeAll', (app) => app.sessions.revokeAll('ada')],
    ])('and has ended by the time that %s resolves, however slow the store is', async (_, act) => {
      const app = createApp();
      const login = await app.logIn();
      const connection = await open(app.sessions.middleware(), login.asCookies);
      app.store.beforeRead = settle;
      await act(app, login);
      expect(stateOf(connection)).toBe('token_revoked');
    });

    test('and ends at once when a refresh token is reused', async () => {
      captureWarnings();
      const app = createApp();
      const login = await app.logIn();
      const next = await app.refresh(login);
      const connection = await open(app.sessions.middleware(), next.asCookies);
      await pass(11);
      expect(await app.refresh(login)).toBeUndefined();
      await expectEnded(connection, 'token_revoked');
    });

    test('and ends at once when onRefresh refuses the user', async () => {
      const app = createApp({ onRefresh: () => false });
      const login = await app.logIn();
      const connection = await open(app.sessions.middleware(), login.asCookies);
      await app.refresh(login);
      await expectEnded(connection, 'token_revoked');
    });

    test.each([
      ['ends the login', 'end', 'token_revoked'],
      ['changes its claims', 'changeClaims', 'token_expired'],
    ])('and ends within 30 seconds if another process %s', async (_, act, code) => {
      const app = createApp();
      const login = await app.logIn();
      const connection = await open(app.sessions.middleware(), login.asCookies);
      await pass(120);
      await app.elsewhere[act](login);
      await expectEndAfter(30, connection, code);
    });

    test.each([
      ["the logout of the user's other login", async (app) => app.logOut(await app.logIn())],
      ["another user's revokeAll", (app) => app.sessions.revokeAll('bo')],
      ['revokeAll that keeps it', (app, { sid }) => app.sessions.revokeAll('ada', { except: sid })],
      ["the user's revokeAll in another store", () => createApp().sessions.revokeAll('ada')],
    ])('and stays open after %s', async (_, act) => {
      const app = createApp();
      const login = await app.logIn();
      const connection = await open(app.sessions.middleware(), login.asCookies);
      await act(app, login);
      await pass(60);
      expect(stateOf(connection)).toBe('open');
    });

    test('and stays open after an ordinary refresh, which costs no further read', async () => {
      const app = createApp();
      const [watched, other] = [await app.logIn(), await app.logIn()];
      const connection = await open(app.sessions.middleware(), watched.asCookies);
      async function readsToRefresh(login) {
        app.store.reads = 0;
        expect(await app.refresh(login)).toBeDefined();
        await settle();
        return app.store.reads;
      }
      expect(await readsToRefresh(watched)).toBe(await readsToRefresh(other));
      await pass(60);
      expect(stateOf(connection)).toBe('open');
    });
  });

  describe('under checkStore', () => {
    test('false, reads no store, and lasts until the token expires', async () => {
      const app = createApp();
      const login = await app.logIn();
      const connection = await open(app.sessions.middleware({ checkStore: false }), login.asBearer);
      await app.sessions.revoke(login.sid);
      app.store.reads = 0;
      await expectEndAfter(100, connection, 'token_expired');
      expect(app.store.reads).toBe(0);
    });

    test('false, outlives the token with a refresh cookie, but never the login', async () => {
      const app = createApp();
      const login = await app.logIn();
      const guard = app.sessions.middleware({ checkStore: false });
      const connection = await open(guard, login.asCookies);
      await pass(300);
      await app.elsewhere.end(login);
      await expectEndAfter(30, connection, 'token_revoked');
    });

    test('of a duration, ends at once in this process, and in 30 seconds from another', async () => {
      const app = createApp();
      const guard = app.sessions.middleware({ checkStore: '10m' });
      const [here, there] = [await app.logIn(), await app.logIn()];
      const [first, second] = [await open(guard, here.asBearer), await open(guard, there.asBearer)];
      await app.logOut(here);
      await expectEnded(first, 'token_revoked');
      await app.elsewhere.end(there);
      await expectEndAfter(30, second, 'token_revoked');
    });

    test('of a duration, ends at once if only the cache let the request in', async () => {
      const app = createApp();
      const guard = app.sessions.middleware({ checkStore: '10m' });
      const login = await app.logIn();
      await guard.verifyRequest(new Headers(login.asBearer));
      await app.elsewhere.end(login);
      await expectEnded(await open(guard, login.asBearer), 'token_revoked');
    });
  });

  const GUARDS = {
    'a guard': async (options) => [jwtMiddleware({ ...timed, ...options }), bearer(await sign())],
    'an entry of issuers': async ({ isRevoked }) => {
      const issuers = [
        { issuer: 'a', isRevoked: () => true },
        { issuer: 'b', isRevoked },
      ];
      const guard = jwtMiddleware({ ...timed, audience: false, issuers });
      return [guard, bearer(await sign({ iss: 'b' }))];
    },
    'a session guard': async (options) => {
      const app = createApp();
      return [app.sessions.middleware(options), (await app.logIn()).asCookies];
    },
  };
  const openBehind = async (guard, options) => open(...(await GUARDS[guard](options)));

  describe('asks again every 30 seconds', () => {
    test.each(Object.keys(GUARDS))('the isRevoked of %s', async (guard) => {
      const isRevoked = jest.fn(async () => false);
      const connection = await openBehind(guard, { isRevoked });
      await pass(60);
      expect(isRevoked).toHaveBeenCalledTimes(3);
      expect(isRevoked.mock.lastCall[0].claims.sub).toBe('ada');
      expect(isRevoked.mock.lastCall[1]).toBe(connection.req);
      isRevoked.mockResolvedValue(true);
      await expectEndAfter(30, connection, 'token_revoked');
    });

    test.each(['a guard', 'a session guard'])('the loadUser of %s', async (guard) => {
      const loadUser = jest.fn(async ({ sub }) => ({ name: sub }));
      const connection = await openBehind(guard, { loadUser });
      await pass(60);
      expect(loadUser).toHaveBeenCalledTimes(3);
      loadUser.mockResolvedValue(null);
      await expectEndAfter(30, connection, 'user_unknown');
    });

    test('and ends with the refusal that a callback throws', async () => {
      const loadUser = jest.fn(() => ({}));
      const connection = await openBehind('a guard', { loadUser });
      const suspended = new JwtError('forbidden');
      loadUser.mockRejectedValue(suspended);
      await expectEndAfter(30, connection, 'forbidden');
      expect(connection.signal.reason).toBe(suspended);
    });
  });

  describe.each([
    ['the store fails', 'store', fail, 60],
    ['isRevoked rejects', 'isRevoked', fail, 60],
    ['loadUser rejects', 'loadUser', fail, 60],
    ['loadUser rejects with no reason', 'loadUser', () => Promise.reject(), 60],
    // A check counts as failed when the next one is due.
    ['the store hangs', 'store', hang, 90],
    ['loadUser hangs', 'loadUser', hang, 90],
  ])('when %s', (_, part, fault, seconds) => {
    async function openWithFault() {
      captureWarnings();
      const app = createApp();
      const faulty = jest.fn();
      const before = (name) => (name === part ? faulty() : undefined);
      app.store.beforeRead = () => before('store');
      const guard = app.sessions.middleware({
        isRevoked: async () => (await before('isRevoked'), false),
        loadUser: async () => (await before('loadUser'), {}),
      });
      return { faulty, connection: await open(guard, (await app.logIn()).asCookies) };
    }

    test('survives one failed check at a time, however often', async () => {
      const { faulty, connection } = await openWithFault();
      for (let round = 0; round < 3; round++) {
        faulty.mockImplementationOnce(fault);
        await pass(60);
      }
      expect(stateOf(connection)).toBe('open');
    });

    test('ends with a 503 after two in a row', async () => {
      const { faulty, connection } = await openWithFault();
      faulty.mockImplementation(fault);
      await expectEndAfter(seconds, connection, 'store_unavailable');
      expect(connection.signal.reason.status).toBe(503);
      expect(JSON.stringify(connection.signal.reason)).not.toContain('down');
    });
  });

  test("ends with a callback's own 503 the second time", async () => {
    const loadUser = jest.fn(() => ({}));
    const connection = await openBehind('a guard', { loadUser });
    loadUser.mockRejectedValue(new JwtError('keys_unavailable'));
    await expectEndAfter(60, connection, 'keys_unavailable');
  });

  test('ends when its token expires, although a check hangs', async () => {
    const loadUser = jest.fn(() => ({}));
    const guard = jwtMiddleware({ ...timed, loadUser });
    const connection = await open(guard, bearer(await sign({}, { expiresIn: 70 })));
    loadUser.mockImplementation(hang);
    await expectEndAfter(70, connection, 'token_expired');
  });
});

test('a stream whose cookies were renewed as it opened outlives the new token too', async () => {
  const app = createApp();
  const login = await app.logIn();
  await pass(101);
  app.role = 'guest';
  const connection = await openStream(app.sessions.middleware(), login.asCookies);
  await pass(300);
  expect(stateOf(connection)).toBe('open');
  await app.sessions.revoke(login.sid);
  await expectEnded(connection, 'token_revoked');
});

test('an issuer and an audience from the options do not make the claims look changed', async () => {
  const app = createApp({ issuer: 'https://app.test', audience: ['api', 'reports'] });
  const login = await app.logIn();
  const connection = await openSocket(app.sessions.middleware(), login.asCookies);
  await app.refresh(login);
  await pass(300);
  expect(stateOf(connection)).toBe('open');
});

test.each([
  ['with no token', { credentialsOptional: true }, () => ({})],
  ['whose token is ignored', { credentialsOptional: 'ignoreInvalid' }, () => bearer('x')],
  ['on a public route', { except: '/' }, (login) => login.asCookies],
])('an anonymous request %s never aborts, and has no timer', async (_, options, headersOf) => {
  const app = createApp();
  const login = await app.logIn();
  const timers = jest.getTimerCount();
  const connection = await openStream(app.sessions.middleware(options), headersOf(login));
  expect(connection.signal).toBeInstanceOf(AbortSignal);
  expect(jest.getTimerCount()).toBe(timers);
  await app.logOut(login);
  await pass(600);
  expect(stateOf(connection)).toBe('open');
});

describe('after verifyRequest', () => {
  test.each([
    ['a Fetch Request', (headers) => new Request('https://app.test/', { headers })],
    ['a Headers', (headers) => new Headers(headers)],
  ])('%s has a signal', async (_, make) => {
    const app = createApp();
    const [guard, login] = [app.sessions.middleware(), await app.logIn()];
    const request = make(login.asCookies);
    await guard.verifyRequest(request);
    const signal = guard.signal(request);
    await pass(300);
    expect(signal.aborted).toBe(false);
    await app.logOut(login);
    await settle();
    expect(stateOf({ signal })).toBe('token_revoked');
  });

  test.each([
    ['the login has ended', (app, login) => app.logOut(login), 'token_revoked'],
    ['the token has expired', () => pass(100), 'token_expired'],
  ])('a signal that is asked for when %s aborts at once', async (_, act, code) => {
    const app = createApp();
    const [guard, login] = [app.sessions.middleware(), await app.logIn()];
    const request = new Headers(login.asBearer);
    await guard.verifyRequest(request);
    await act(app, login);
    const signal = guard.signal(request);
    await settle();
    expect(stateOf({ signal })).toBe(code);
  });
});

test('a request has one signal, however often it is asked for', async () => {
  const guard = jwtMiddleware(timed);
  const { req, signal } = await openStream(guard, bearer(await sign()));
  expect(guard.signal(req)).toBe(signal);
  expect(jest.getTimerCount()).toBe(1);
});

describe('a ConfigError answers', () => {
  const guard = jwtMiddleware(timed);

  test.each([[undefined], [null], ['a token']])('%j in place of the request', (given) => {
    expect(mistake(() => guard.signal(given))).toContain('guard.signal takes a request');
  });

  test('a request that this guard has not checked, or has refused', async () => {
    const [others, refused] = [new Headers(bearer(await sign())), new Headers(bearer('x'))];
    await jwtMiddleware(timed).verifyRequest(others);
    await refusal(guard.verifyRequest(refused));
    for (const request of [new Headers(), others, refused])
      expect(mistake(() => guard.signal(request))).toContain('has not passed the request');
  });

  test.each([[null], ['close'], [{}], [{ once: true }]])('%j as the connection', async (given) => {
    const request = new Headers(bearer(await sign()));
    await guard.verifyRequest(request);
    expect(mistake(() => guard.signal(request, given))).toContain("a socket that emits 'close'");
    expect(jest.getTimerCount()).toBe(0);
  });
});

test('10,000 open signals cost at most 10,000 reads in 30 seconds, and none once closed', async () => {
  const app = createApp();
  const guard = app.sessions.middleware();
  const connection = new EventEmitter().setMaxListeners(0);
  const signals = [];
  for (let user = 0; user < 500; user++) {
    const request = new Headers((await app.logIn(`user ${user}`)).asCookies);
    await guard.verifyRequest(request);
    for (let tab = 0; tab < 20; tab++) signals.push(guard.signal(request, connection));
  }
  async function readsIn(seconds) {
    app.store.reads = 0;
    jest.advanceTimersByTime(seconds * 1000);
    // The reads wait in a queue, which starts a few of them in each turn.
    for (let seen = -1; seen !== app.store.reads; await settle()) {
      seen = app.store.reads;
      await settle();
    }
    return app.store.reads;
  }
  await readsIn(0);

  expect(new Set(signals).size).toBe(10_000);
  const reads = await readsIn(30);
  expect(reads).toBeGreaterThanOrEqual(500);
  expect(reads).toBeLessThanOrEqual(10_000);
  expect(signals.filter(({ aborted }) => aborted)).toHaveLength(0);
  connection.emit('close');
  expect(await readsIn(30)).toBe(0);
});
