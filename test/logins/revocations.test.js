const { memoryStore } = require('jwtgate');
const { deferred } = require('../support/http');
const { breakableStore, claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings, testClock } = require('../support/tokens');

/** Two instances on one store. The first holds each password check until the test lets it go. */
async function startRace(store = breakableStore()) {
  let gate;
  const auth = () => (gate ? (gate.arrived.resolve(), gate.release.promise) : true);
  const slow = await serveSessions({ store, auth });
  // Its clock is a day behind, which must not matter.
  const other = await serveSessions({ store, now: testClock(Date.UTC(2029, 11, 31)).now });
  async function logInAround(meanwhile) {
    const { arrived, release } = (gate = { arrived: deferred(), release: deferred() });
    const answer = slow.logIn().then(({ body }) => body.error ?? 'ok');
    await arrived.promise;
    gate = undefined;
    await meanwhile();
    release.resolve(true);
    return answer;
  }
  return { slow, other, logInAround };
}

test.each(['slow', 'other'])(
  'revokeAll in the %s instance ends a login whose password is being checked',
  async (where) => {
    const race = await startRace();
    // The first round creates the count of revocations, and the second finds it.
    for (const options of [undefined, { except: 'A'.repeat(32) }]) {
      const revoke = () => race[where].sessions.revokeAll('ada', options);
      expect(await race.logInAround(revoke)).toBe('credentials_invalid');
      expect(await race.slow.sessions.list('ada')).toEqual([]);
    }
    expect(await race.slow.use(await race.slow.tokens())).toBe('ok');
  },
);

test("an earlier revocation, or someone else's, stops no login", async () => {
  const { other, logInAround } = await startRace();
  await other.sessions.revokeAll('ada');
  expect(await logInAround(() => other.sessions.revokeAll('bo'))).toBe('ok');
});

test('many revocations at once all count, from the very first', async () => {
  const { other, logInAround } = await startRace();
  const subjects = Array.from({ length: 200 }, (_, index) => (index === 150 ? 'ada' : `u${index}`));
  const all = () => Promise.all(subjects.map(other.sessions.revokeAll));
  expect([await logInAround(all), await logInAround(all)]).toEqual(
    Array(2).fill('credentials_invalid'),
  );
  expect(await logInAround(() => other.sessions.revokeAll('bo'))).toBe('ok');
});

test('a revocation counts while the store has yet to acknowledge the count of an earlier one', async () => {
  const store = memoryStore();
  const { other, logInAround } = await startRace(store);
  const [landed, acknowledged] = [deferred(), deferred()];
  const { replace } = store;
  jest.spyOn(store, 'replace').mockImplementationOnce((record) => {
    landed.resolve(replace(record));
    return acknowledged.promise;
  });
  const earlier = other.sessions.revokeAll('bo');
  await landed.promise;
  function revoke() {
    setImmediate(acknowledged.resolve, true);
    return Promise.all([earlier, other.sessions.revokeAll('ada')]);
  }
  expect(await logInAround(revoke)).toBe('credentials_invalid');
});

test('a revocation counts after the store has failed to count an earlier one', async () => {
  captureWarnings();
  const store = breakableStore();
  const { other, logInAround } = await startRace(store);
  store.broken = ['replace'];
  await expect(other.sessions.revokeAll('bo')).rejects.toMatchObject({ status: 503 });
  store.broken = [];
  expect(await logInAround(() => other.sessions.revokeAll('ada'))).toBe('credentials_invalid');
});

test('a store that has lost the count locks nobody out, and still catches the race', async () => {
  const store = memoryStore();
  const add = jest.spyOn(store, 'add');
  const { other, logInAround } = await startRace(store);
  await other.sessions.revokeAll('ada');
  const lose = () => store.removeAll(add.mock.calls[0][0].owner);
  lose();
  expect(await logInAround(() => other.sessions.revokeAll('bo'))).toBe('ok');
  expect(await logInAround(() => (lose(), other.sessions.revokeAll('ada')))).toBe(
    'credentials_invalid',
  );
});

test('a store that files each record under the start of its id will do', async () => {
  const inner = memoryStore();
  const add = (record, limit) => inner.add({ ...record, owner: record.id.slice(0, 16) }, limit);
  const { other, logInAround } = await startRace({ ...inner, add });
  expect(await logInAround(() => other.sessions.revokeAll('ada'))).toBe('credentials_invalid');
});

test('a password check that takes an hour has outlasted the record of any revocation', async () => {
  const { logInAround } = await startRace();
  const later = Date.now() + 3_700_000;
  expect(await logInAround(() => jest.spyOn(Date, 'now').mockReturnValue(later))).toBe(
    'credentials_invalid',
  );
});

test('revokeAll and then start, in one request, gives a live login', async () => {
  const api = await serveSessions({}, {}, async (req, res, next) => {
    if (req.method === 'GET') return next();
    await api.sessions.identify(req);
    await api.sessions.revokeAll('ada');
    res.json(await api.sessions.start({ sub: 'ada' }, req, res));
  });
  const old = await api.tokens();
  const { body } = await api
    .post('/password', { email: 'ada', password: 'right' })
    .auth(old.access_token, { type: 'bearer' });
  expect([await api.use(old), await api.use(body)]).toEqual(['token_revoked', 'ok']);
});

test('identify is overtaken as login is', async () => {
  const [arrived, release] = [deferred(), deferred()];
  const { sessions } = await serveSessions({ auth: () => (arrived.resolve(), release.promise) });
  const req = { method: 'POST', headers: {}, body: { email: 'ada', password: 'old' } };
  const identified = sessions.identify(req);
  await arrived.promise;
  await sessions.revokeAll('ada');
  release.resolve(true);
  await expect(identified).rejects.toMatchObject({ code: 'credentials_invalid' });
});

test('a store that can remove but not add still ends the logins, and says that it failed', async () => {
  captureWarnings();
  const store = breakableStore();
  const api = await serveSessions({ store });
  const tokens = await api.tokens();
  store.broken = ['add'];
  await expect(api.sessions.revokeAll('ada')).rejects.toMatchObject({ status: 503 });
  expect(await api.use(tokens)).toBe('token_revoked');
});

test("revokeAll with events asks for one removal at a time, so it cannot take up the app's pool", async () => {
  const inner = memoryStore();
  const calls = [];
  async function remove(...key) {
    calls.push('begins');
    await new Promise(setImmediate);
    calls.push('ends');
    return inner.remove(...key);
  }
  const api = await serveSessions({ store: { ...inner, remove }, onEvent() {} });
  await Promise.all([api.tokens(), api.tokens()]);
  await api.sessions.revokeAll('ada');
  expect(calls).toEqual(['begins', 'ends', 'begins', 'ends']);
});

test('revokeAll keeps the login that is named in except', async () => {
  const api = await serveSessions();
  const all = [await api.tokens(), await api.tokens(), await api.tokens(), await api.tokens('bo')];
  await api.sessions.revokeAll('ada', { except: claimsOf(all[1]).sid });
  expect(await Promise.all(all.map(api.use))).toEqual([
    'token_revoked',
    'ok',
    'token_revoked',
    'ok',
  ]);
});

test('a mistake in its options keeps no login alive, and warns once', async () => {
  const warnings = captureWarnings();
  const api = await serveSessions();
  for (const mistaken of [
    (sid) => ({ exept: sid }),
    (sid) => sid,
    (sid) => ({ except: [sid] }),
    () => null,
  ]) {
    const tokens = await api.tokens();
    await api.sessions.revokeAll('ada', mistaken(claimsOf(tokens).sid));
    expect(await api.use(tokens)).toBe('token_revoked');
  }
  expect(warnings).toMatchObject([{ code: 'argument_wrong' }]);
});

test('a record that cannot be read keeps no login alive, also where each end is heard', async () => {
  captureWarnings();
  const store = memoryStore();
  const api = await serveSessions({ store, onEvent() {} });
  const tokens = await api.tokens();
  const owner = claimsOf(tokens).sid.slice(0, 16);
  const ids = ['A', 'B'].map((letter) => owner + letter.repeat(16));
  for (const id of ids)
    store.add({ owner, id, revision: 0, expiresAt: null, data: '{"version":2}' }, 9);
  await api.sessions.revoke(ids[0]);
  expect(store.list(owner)).toHaveLength(2);
  await api.sessions.revokeAll('ada');
  expect(store.list(owner)).toEqual([]);
});
