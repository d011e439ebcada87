const request = require('supertest');
const { memoryStore } = require('jwtgate');
const { deferred } = require('../../support/http');
const { breakableStore, claimsOf, serveSessions } = require('../../support/sessions');
const { captureWarnings, jwt } = require('../../support/tokens');

const DAY = 86_400;

/** An `onRefresh` that holds its first call until the test lets it go. */
function holdFirst() {
  const [arrived, release] = [deferred(), deferred()];
  const onRefresh = jest.fn((claims) => claims);
  onRefresh.mockImplementationOnce(
    (claims) => (arrived.resolve(), release.promise.then(() => claims)),
  );
  return { onRefresh, arrived: arrived.promise, release: release.resolve };
}

test('a refresh replaces both tokens, and the claims carry over with fresh times', async () => {
  const given = { sub: 'ada', role: 'admin', jti: 'first', iat: 1, nbf: 1, exp: 2e9, sid: 'own' };
  const api = await serveSessions({
    claims: () => given,
    render: () => ({ hi: 1, expires_in: 0 }),
  });
  const first = await api.tokens();
  expect(first).toMatchObject({
    token_type: 'Bearer',
    hi: 1,
    expires_in: 900,
  });
  api.clock.advance(1000);
  const { body: second } = await api.refresh(first).expect(200).expect('Cache-Control', 'no-store');
  const now = api.clock.seconds();

  expect(second).toMatchObject({ token_type: 'Bearer', expires_in: 900 });
  expect(second.refresh_token).not.toBe(first.refresh_token);
  expect(claimsOf(second)).toEqual({
    sub: 'ada',
    role: 'admin',
    sid: claimsOf(first).sid,
    iat: now,
    exp: now + 900,
    jti: expect.stringMatching(/^[\w-]{36}$/),
  });
  expect(await api.use(second)).toBe('ok');
});

test('neither token passes for the other', async () => {
  const api = await serveSessions();
  const { access_token, refresh_token } = await api.tokens();
  expect(await api.use({ access_token: refresh_token })).toBe('token_malformed');
  await api.refresh({ refresh_token: access_token }).expect(401, /refresh_invalid/);
  for (const wrong of [undefined, '', [refresh_token]]) {
    await api.refresh({ refresh_token: wrong }).expect(400);
  }
  await api.post('/refresh').type('form').send({ refresh_token }).expect(200);
});

test('within the grace a replaced token gets the current one; after it, the login ends', async () => {
  const onReuse = jest.fn();
  const api = await serveSessions({ onReuse });
  const [first, elsewhere] = [await api.tokens(), await api.tokens()];
  const second = await api.refreshed(first);
  api.clock.advance(20);
  const third = await api.refreshed(second);
  api.clock.advance(9.999);
  expect((await api.refreshed(first)).refresh_token).toBe(third.refresh_token);
  api.clock.advance(0.001);
  expect((await api.refreshed(second)).refresh_token).toBe(third.refresh_token);
  expect(onReuse).not.toHaveBeenCalled();

  await Promise.all([1, 2, 3].map(() => api.refresh(first).expect(401, /refresh_invalid/)));
  await api.refresh(third).expect(401);
  expect([await api.use(third), await api.use(elsewhere)]).toEqual(['token_revoked', 'ok']);
  expect(onReuse.mock.calls).toMatchObject([
    [{ sub: 'ada', sid: claimsOf(first).sid }, { method: 'POST' }],
  ]);
});

test('fifty parallel refreshes all succeed, and any of the answers works later', async () => {
  const api = await serveSessions({ store: breakableStore() });
  const first = await api.tokens();
  const answers = await Promise.all(Array.from({ length: 50 }, () => api.refreshed(first)));
  expect(new Set(answers.map((answer) => answer.refresh_token)).size).toBe(1);
  api.clock.advance(DAY);
  expect(await api.use(await api.refreshed(answers[17]))).toBe('ok');
});

test('a slow refresh that others overtake gets the current token', async () => {
  const { onRefresh, arrived, release } = holdFirst();
  const api = await serveSessions({ onRefresh });
  const first = await api.tokens();
  const slow = api.refreshed(first);
  await arrived;
  const third = await api.refreshed(await api.refreshed(first));
  api.clock.advance(100);
  release();
  expect((await slow).refresh_token).toBe(third.refresh_token);
});

test('with no grace, a second use is reuse, also in a race', async () => {
  const { onRefresh, arrived, release } = holdFirst();
  const api = await serveSessions({ reuseGrace: 0, onRefresh });
  const first = await api.tokens();
  const slow = api.refresh(first).then(({ status }) => status);
  await arrived;
  const second = await api.refreshed(first);
  release();
  expect([await slow, await api.use(second)]).toEqual([401, 'token_revoked']);
});

test('at most 256 replaced tokens are within their grace', async () => {
  const api = await serveSessions();
  const all = [await api.tokens()];
  while (all.length < 258) all.push(await api.refreshed(all.at(-1)));
  await api.refresh(all[1]).expect(200);
  await api.refresh(all[0]).expect(401);
});

test('a made-up token ends nothing, even one made from a real one or from a dump', async () => {
  const [store, onReuse] = [memoryStore(), jest.fn()];
  const api = await serveSessions({ store, onReuse });
  const first = await api.tokens();
  const second = await api.refreshed(first);
  const { sid } = claimsOf(first);
  const { data } = store.get(sid.slice(0, 16), sid);
  const [secret, mac] = second.refresh_token.slice(35).match(/.{43}/g);
  for (const part of [secret, mac, ...second.access_token.split('.')]) {
    expect(data).not.toContain(part);
  }
  api.clock.advance(60);

  const { secretHash, salt } = JSON.parse(data);
  for (const refresh_token of [
    sid,
    `r1_${sid}${'A'.repeat(86)}0`,
    `r1_${sid}${secretHash}${salt}1`,
    `r1_${sid}${'A'.repeat(43)}${mac}1`,
    first.refresh_token.replace(/0$/, '1'),
    ...['0', '2', '01', '1 ', '1\n'].map((counter) => second.refresh_token.replace(/1$/, counter)),
    ` ${second.refresh_token}`,
  ]) {
    await api.refresh({ refresh_token }).expect(401);
    await api.post('/logout', { refresh_token }).expect(204);
  }
  await api.refresh(second).expect(200);
  expect(onReuse).not.toHaveBeenCalled();
});

test.each([
  ['onRefresh', 500],
  ['key', 503],
  ['get', 503],
  ['replace', 503],
])('if %s fails midway, the answer is %i and the token still works', async (part, status) => {
  captureWarnings();
  const store = breakableStore();
  const unlessBroken = (name, value) => (store.broken.includes(name) ? Promise.reject() : value);
  const api = await serveSessions({
    store,
    reuseGrace: 0,
    key: () => unlessBroken('key', jwt.key),
    onRefresh: (claims) => unlessBroken('onRefresh', claims),
  });
  const tokens = await api.tokens();
  store.broken = [part];
  await api.refresh(tokens).expect(status);
  store.broken = [];
  await api.refresh(tokens).expect(200);
});

test('a write that lands but is reported as failed logs nobody out', async () => {
  captureWarnings();
  const inner = memoryStore();
  const replace = jest
    .fn(inner.replace)
    .mockImplementationOnce((record) => inner.replace(record) && Promise.reject());
  const api = await serveSessions({ store: { ...inner, replace } });
  const first = await api.tokens();
  await api.refresh(first).expect(503);
  api.clock.advance(DAY);
  await api.refreshed(await api.refreshed(first));
  api.clock.advance(30);
  await api.refresh(first).expect(401);
});

test('a store that loses its last write logs nobody out', async () => {
  const store = memoryStore();
  const api = await serveSessions({ store });
  const first = await api.tokens();
  const { sid } = claimsOf(first);
  const before = store.get(sid.slice(0, 16), sid);
  const second = await api.refreshed(first);
  store.add(before, 100);
  const third = await api.refreshed(second);
  api.clock.advance(60);
  await api.refreshed(third);
  await api.refresh(second).expect(401);
});

test('a store that refuses every write is an outage, not a hang', async () => {
  const warnings = captureWarnings();
  const api = await serveSessions({ store: { ...memoryStore(), replace: () => false } });
  await api.refresh(await api.tokens()).expect(503);
  expect(warnings).toMatchObject([{ message: 'The store refused 100 writes to one login.' }]);
});

test('a client that hangs up before the answer can retry at any time', async () => {
  const { onRefresh, arrived, release } = holdFirst();
  const api = await serveSessions({ onRefresh });
  const first = await api.tokens();
  const lost = request(api.url).post('/refresh').send(first);
  lost.end(() => {});
  await arrived;
  const closed = new Promise((resolve) => onRefresh.mock.calls[0][1].res.on('close', resolve));
  lost.abort();
  await closed;
  release();
  await api.use(first);
  api.clock.advance(DAY);
  await api.refresh(first).expect(200);
});

test.each(['revoke', 'revokeAll', 'logout'])('a refresh in flight cannot undo %s', async (how) => {
  const { onRefresh, arrived, release } = holdFirst();
  const api = await serveSessions({ onRefresh });
  const tokens = await api.tokens();
  const pending = api.refresh(tokens).then(({ status }) => status);
  await arrived;
  if (how === 'logout') await api.post('/logout', tokens);
  else await api.sessions[how](how === 'revoke' ? claimsOf(tokens).sid : 'ada');
  release();
  expect([await pending, await api.sessions.list('ada')]).toEqual([401, []]);
});

describe('onRefresh', () => {
  test('gives the next claims, which then carry over', async () => {
    const api = await serveSessions({
      onRefresh: ({ sub, n = 0 }, req) => ({ sub, n: n + 1, at: req.url }),
    });
    const third = await api.refreshed(await api.refreshed(await api.tokens()));
    expect(claimsOf(third)).toMatchObject({ n: 2, at: '/refresh' });
  });

  test('ends the login with false', async () => {
    const api = await serveSessions({ onRefresh: async () => false });
    const tokens = await api.tokens();
    await api.refresh(tokens).expect(401, /refresh_invalid/);
    expect(await api.use(tokens)).toBe('token_revoked');
  });

  test.each([
    [undefined, /`onRefresh` returns, if not false, must be a plain object/],
    [true, /must be a plain object/],
    [{ sub: 'bo' }, /must keep the .*sub/],
  ])('returning %j is a bug, and gives no token', async (returned, message) => {
    const api = await serveSessions({ onRefresh: () => returned });
    await api.refresh(await api.tokens()).expect(500, message);
  });
});

describe('a login', () => {
  test('lasts thirty days from its last refresh', async () => {
    const api = await serveSessions();
    let tokens = await api.tokens();
    for (const round of [1, 2]) {
      api.clock.advance(30 * DAY - round);
      tokens = await api.refreshed(tokens);
    }
    api.clock.advance(30 * DAY);
    await api.refresh(tokens).expect(401);
    expect(await api.sessions.list('ada')).toEqual([]);
  });

  test('lasts for ever with refreshExpiresIn: false', async () => {
    const api = await serveSessions({ refreshExpiresIn: false });
    const tokens = await api.tokens();
    api.clock.advance(9999 * DAY);
    await api.refresh(tokens).expect(200);
    expect(await api.sessions.list('ada')).toMatchObject([{ expiresAt: null }]);
  });

  test('ends at maxLifetime, and its last access token with it', async () => {
    const api = await serveSessions({ maxLifetime: '1h' }, { checkStore: false });
    const first = await api.tokens();
    api.clock.advance(3500);
    const last = await api.refreshed(first);
    expect([first.expires_in, last.expires_in]).toEqual([900, 100]);
    api.clock.advance(100);
    expect([await api.use(last), await api.sessions.list('ada')]).toEqual(['token_expired', []]);
    await api.refresh(last).expect(401);
  });

  test('from before maxLifetime was set is held to it too', async () => {
    const store = memoryStore();
    const tokens = await (await serveSessions({ store })).tokens();
    const stricter = await serveSessions({ store, maxLifetime: 60 });
    stricter.clock.advance(60);
    await stricter.refresh(tokens).expect(401);
  });

  test.each([
    [{ audience: 'shop' }, { audience: 'admin' }, 401],
    [{ audience: 'shop' }, {}, 401],
    [{}, { audience: 'admin' }, 401],
    [{ issuer: 'a' }, { issuer: 'b' }, 401],
    [{ issuer: 'a', audience: ['shop', 'old'] }, { issuer: 'a', audience: ['shop', 'new'] }, 200],
  ])('from %j, refreshed by %j on the same store, is %i', async (ours, theirs, status) => {
    const store = memoryStore();
    const tokens = await (await serveSessions({ store, ...ours })).tokens();
    await (await serveSessions({ store, ...theirs })).refresh(tokens).expect(status);
  });
});

test('with no grace, a clock that runs behind gives none either', async () => {
  const api = await serveSessions({ reuseGrace: 0 });
  const first = await api.tokens();
  await api.refreshed(first);
  api.clock.advance(-1);
  await api.refresh(first).expect(401);
});

test('only the last 256 replaced tokens have a grace, also while the store fails', async () => {
  captureWarnings();
  const store = memoryStore();
  const { replace } = store;
  const api = await serveSessions({ store });
  const answers = [await api.tokens()];
  while (answers.length < 257) answers.push(await api.refreshed(answers.at(-1)));
  // The rotation is stored, but not the note that its answer was sent.
  store.replace = jest.fn().mockRejectedValue(new Error('down')).mockImplementationOnce(replace);
  await api.refreshed(answers.at(-1));
  await api.refreshed(answers[1]);
  await api.refresh(answers[0]).expect(401);
});
