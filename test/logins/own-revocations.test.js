// A revokeAll spares the login whose own `auth` calls it, and no other that is under way.
const { AsyncResource } = require('node:async_hooks');
const http = require('node:http');
const { setTimeout: sleep } = require('node:timers/promises');
const { deferred, listen } = require('../support/http');
const { breakableStore, serveSessions } = require('../support/sessions');
const { captureWarnings } = require('../support/tokens');

const outcomeOf = (answer) => answer.then(({ body }) => body.error ?? 'ok');

describe('a login goes on', () => {
  test.each(['auth', 'claims'])('if its `%s` awaits revokeAll', async (name) => {
    const callback = async () => (await api.sessions.revokeAll('ada'), { sub: 'ada' });
    const api = await serveSessions({ [name]: callback });
    const [first, second] = [await api.tokens(), await api.tokens()];
    expect([await api.use(first), await api.use(second)]).toEqual(['token_revoked', 'ok']);
  });

  test.each([
    ['after a timer', (revoke) => sleep(1).then(revoke)],
    [
      'from a callback',
      (revoke) => new Promise((resolve) => setImmediate(() => resolve(revoke()))),
    ],
    [
      'beside other work',
      (revoke) => Promise.all([sleep(1), (async () => (await sleep(1), revoke()))()]),
    ],
  ])('after one run of an `auth` that awaits it %s, beside other logins', async (_, run) => {
    const auth = jest.fn(async (email) => (await run(() => api.sessions.revokeAll(email)), true));
    const api = await serveSessions({ auth, store: breakableStore() });
    const all = await Promise.all(['ada', 'bo', 'cy', 'di'].map((name) => api.tokens(name)));
    expect(await Promise.all(all.map(api.use))).toEqual(Array(4).fill('ok'));
    expect(auth).toHaveBeenCalledTimes(4);
  });

  test.each([
    ['does not await it', (revoked) => (void revoked, sleep(1))],
    ['awaits it later', async (revoked) => (await sleep(1), await revoked)],
    ['also logs its failure', async (revoked) => (revoked.catch(() => {}), await revoked)],
    [
      'hides the waiting, as Bluebird or compiled generators do',
      (revoked) => new Promise((resolve) => revoked.then(() => resolve())),
    ],
  ])('after two runs and one warning, if `auth` %s', async (_, wait) => {
    const warnings = captureWarnings();
    const auth = jest.fn(async (email) => (await wait(api.sessions.revokeAll(email)), true));
    const api = await serveSessions({ auth });
    const [first, second] = [await api.tokens(), await api.tokens()];
    expect([await api.use(first), await api.use(second)]).toEqual(['token_revoked', 'ok']);
    expect(auth).toHaveBeenCalledTimes(4);
    expect(warnings).toMatchObject([{ code: 'auth_repeated' }]);
  });

  test('after one run, if the call was for someone else', async () => {
    const auth = jest.fn(() => (void api.sessions.revokeAll('bo'), true));
    const api = await serveSessions({ auth });
    expect([await api.use(await api.tokens()), auth.mock.calls.length]).toEqual(['ok', 1]);
  });
});

describe.each([
  ['at once', (revoke) => revoke()],
  ['after an await', async (revoke) => (await sleep(1), await revoke())],
])("a login is refused if another request's revokeAll runs %s", (_, run) => {
  test("in a driver's callback, though `auth` opened the connection", async () => {
    const [opened, release, revoked] = [deferred(), deferred(), deferred()];
    const database = await listen((req, res) => opened.resolve(res));
    const onAnswer = () => run(() => api.sessions.revokeAll('ada')).then(revoked.resolve);
    let connection;
    const auth = () => ((connection ??= http.get(database.url, onAnswer)), release.promise);
    const api = await serveSessions({ auth });
    const outcome = outcomeOf(api.logIn());
    (await opened.promise).end();
    await revoked.promise;
    release.resolve(true);
    expect([await outcome, await api.sessions.list('ada')]).toEqual(['credentials_invalid', []]);
  });

  test("in a pool's queue, in the wake of `auth`'s own job", async () => {
    const [hasRead, release] = [deferred(), deferred()];
    const waiting = [() => run(() => api.sessions.revokeAll('ada'))];
    async function auth() {
      await sleep(1);
      // As when `auth` gives back a pooled connection for which another request waits.
      hasRead.resolve([waiting.shift()?.()]);
      return release.promise;
    }
    const api = await serveSessions({ auth });
    const outcome = outcomeOf(api.logIn());
    await Promise.all(await hasRead.promise);
    release.resolve(true);
    expect(await outcome).toBe('credentials_invalid');
  });

  test('in a chain of promises that `auth` has joined', async () => {
    const hasJoined = deferred();
    const api = await serveSessions({ auth: () => (hasJoined.resolve(), queue.then(() => true)) });
    const queue = hasJoined.promise.then(() => run(() => api.sessions.revokeAll('ada')));
    expect(await outcomeOf(api.logIn())).toBe('credentials_invalid');
  });
});

describe('an `auth` that runs twice, and keeps the user that it has read, is overtaken', () => {
  const duringRun = (number, meanwhile) => {
    let runs = 0;
    return async (api, email) => {
      if (++runs === number) await meanwhile(api);
      void api.sessions.revokeAll(email);
      return true;
    };
  };
  const inItsContext = (api) => void api.sessions.revokeAll('ada');
  const elsewhere = AsyncResource.bind((api) => api.sessions.revokeAll('ada'));

  test.each([
    ['its first run', 1, elsewhere],
    ['its second run', 2, elsewhere],
    ['its first run and context', 1, inItsContext],
    ['its second run and context', 2, inItsContext],
  ])('by a reset in %s', async (_, number, reset) => {
    captureWarnings();
    const auth = duringRun(number, reset);
    const api = await serveSessions({ auth: (email) => auth(api, email) });
    expect(await outcomeOf(api.logIn())).toBe('credentials_invalid');
  });
});

test("revokeAll leaves the app's stack traces as they were", async () => {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const api = await serveSessions({ auth: () => api.sessions.revokeAll('ada').then(() => true) });
  await api.tokens();
  expect([Error.prepareStackTrace, Error.stackTraceLimit]).toEqual([
    prepareStackTrace,
    stackTraceLimit,
  ]);
});
