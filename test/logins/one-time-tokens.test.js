const { createHash, createHmac } = require('node:crypto');
const { createOneTimeTokens, memoryStore } = require('jwtgate');
const { breakableStore, serveSessions } = require('../support/sessions');
const { captureWarnings, mistake, refusal, testClock, verdict } = require('../support/tokens');

const INVALID = 'one_time_token_invalid';
const make = (options) => createOneTimeTokens({ purpose: 'reset', ...options });

test('peek gives the claims any number of times, and redeem once', async () => {
  const resets = make();
  const claims = { sub: 'zoë', at: [1, { a: null }] };
  const token = await resets.issue(claims);
  expect(token).toMatch(/^[\w-]{62}$/);
  for (const call of [resets.peek, resets.peek, resets.redeem])
    expect(await call(token)).toEqual(claims);
  for (const call of [resets.peek, resets.redeem]) {
    expect(await refusal(call(token))).toMatchObject({ code: INVALID, status: 401 });
  }
});

test('of parallel redeems one wins', async () => {
  const store = breakableStore();
  const token = await make({ store }).issue({ sub: 'ada' });
  const all = await Promise.all(
    Array.from({ length: 30 }, () => verdict(make({ store }).redeem(token))),
  );
  expect(all.sort()).toEqual(['ok', ...Array(29).fill(INVALID)]);
});

test.each([
  [undefined, 900],
  ['1h', 3600],
])('with expiresIn: %j a token lasts %i seconds', async (expiresIn, seconds) => {
  const clock = testClock();
  const resets = make({ expiresIn, now: clock.now });
  const token = await resets.issue({ sub: 'ada', exp: 9e9 });
  clock.advance(seconds - 0.001);
  await resets.peek(token);
  clock.advance(0.001);
  expect(await verdict(resets.redeem(token))).toBe(INVALID);
});

test('a token is good for nothing else, in a store that it shares', async () => {
  const store = memoryStore();
  const add = jest.spyOn(store, 'add');
  const api = await serveSessions({ store });
  const { now } = api.clock;
  const [resets, checks] = [make({ store, now }), make({ store, now, purpose: 'email' })];
  const token = await resets.issue({ sub: 'ada' });
  const { id } = add.mock.calls[0][0];
  const tokens = await api.tokens();

  for (const other of [token, ...Object.values(tokens)]) {
    expect(await verdict(checks.redeem(other))).toBe(INVALID);
  }
  expect(await api.use({ access_token: token })).toBe('token_malformed');
  for (const refresh_token of [token, `r1_${id}${'A'.repeat(86)}0`]) {
    await api.refresh({ refresh_token }).expect(401);
  }
  expect(await api.sessions.list('ada')).toHaveLength(1);
  await Promise.all([api.sessions.revokeAll('ada'), checks.revokeAll('ada')]);
  expect(await resets.redeem(token)).toEqual({ sub: 'ada' });
});

test("a subject's eleventh token ends its oldest, and no login or other token", async () => {
  const store = memoryStore();
  const [resets, checks] = [make({ store }), make({ store, purpose: 'email' })];
  const api = await serveSessions({ store });
  const [login, check, others] = [
    await api.tokens(),
    await checks.issue({ sub: 'ada' }),
    await resets.issue({ sub: 'bo' }),
  ];
  const all = [];
  while (all.length < 150) all.push(await resets.issue({ sub: 'ada' }));
  const peeks = () =>
    Promise.all([all.at(-11), all.at(-10), others].map((one) => verdict(resets.peek(one))));
  expect(await peeks()).toEqual([INVALID, 'ok', 'ok']);
  await resets.revokeAll('ada');
  expect(await peeks()).toEqual([INVALID, INVALID, 'ok']);
  expect([await api.use(login), await verdict(checks.peek(check))]).toEqual(['ok', 'ok']);
});

test.each([1, 150])('with limit: %i, a subject keeps that many tokens', async (limit) => {
  const invitations = make({ limit });
  const all = [];
  while (all.length <= limit) all.push(await invitations.issue({ sub: 'ada' }));
  const verdicts = await Promise.all(all.map((token) => verdict(invitations.peek(token))));
  expect(verdicts).toEqual([INVALID, ...Array(limit).fill('ok')]);
});

test('limit is a whole number from 1 to 1000', () => {
  for (const limit of [0, -1, 1.5, 1001, Infinity, NaN, '10']) {
    expect(mistake(() => make({ limit }))).toMatch(/`limit` must be.*1000/);
  }
  expect(() => make({ limit: 1000 })).not.toThrow();
});

test('the stored format is as documented, and holds no token', async () => {
  const [store, clock] = [memoryStore(), testClock()];
  const token = await make({ store, now: clock.now }).issue({ sub: 'zoë' });
  const kind = 'one-time token for reset';
  const owner = createHmac('sha256', JSON.stringify(kind))
    .update('zoë', 'utf16le')
    .digest('base64url')
    .slice(0, 16);
  const hash = createHash('sha256')
    .update(JSON.stringify([kind, token]))
    .digest('base64url');
  expect(token.slice(0, 19)).toBe(`o1_${owner}`);
  expect(JSON.parse(store.get(owner, owner + hash.slice(0, 16)).data)).toEqual({
    version: 1,
    hash,
    claims: '{"sub":"zoë"}',
    expiresAt: clock.now() + 900_000,
  });
});

test('whatever a query can hold in place of a token is a refusal that does not quote it', async () => {
  const resets = make();
  const token = await resets.issue({ sub: 'ada' });
  for (const wrong of [
    undefined,
    '',
    [token],
    {},
    `${token}\n`,
    token.slice(0, -1),
    `o1_${'A'.repeat(59)}`,
  ]) {
    const { code, detail } = await refusal(resets.redeem(wrong));
    expect([code, detail.includes('o1_')]).toEqual([INVALID, false]);
  }
});

test.each(['get', 'remove'])(
  'if the store cannot %s, it is a 503 and the token stays good',
  async (method) => {
    captureWarnings();
    const store = breakableStore();
    const resets = make({ store });
    const token = await resets.issue({ sub: 'ada' });
    store.broken = [method];
    expect(await verdict(resets.redeem(token))).toBe('store_unavailable');
    store.broken = [];
    expect(await verdict(resets.redeem(token))).toBe('ok');
  },
);

test('mistakes are named', async () => {
  expect(mistake(() => createOneTimeTokens())).toMatch(/takes an object of options/);
  expect(mistake(() => createOneTimeTokens({}))).toMatch(/needs the option `purpose`/);
  expect(mistake(() => make({ expiresIn: false }))).toMatch(/`expiresIn` must be/);
  expect(mistake(() => make({ store: memoryStore }))).toMatch(/`store` must be/);
  const { issue, revokeAll } = make();
  await expect(issue()).rejects.toThrow('The claims must be a plain object');
  await expect(issue({ sub: 7 })).rejects.toThrow('need "sub"');
  await expect(issue({ sub: 'a', id: 1n })).rejects.toThrow('cannot be written as JSON');
  await expect(issue({ sub: 'é'.repeat(2044) })).rejects.toThrow(
    '4098 bytes as JSON, but may take 4096',
  );
  await expect(revokeAll()).rejects.toThrow('`subject` must be a non-empty string');
});
