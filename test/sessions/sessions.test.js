const { createDecipheriv, createHash, createHmac, randomBytes } = require('node:crypto');
const express = require('express');
const request = require('supertest');
const { createSessions, createSigner, memoryStore } = require('jwtgate');
const { get, showError } = require('../support/http');
const { breakableStore, claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings, jwt, mistake } = require('../support/tokens');

const bearer = (tokens) => ({ Authorization: `Bearer ${tokens.access_token}` });

describe('logout', () => {
  test.each([
    ['the refresh token alone', (api, tokens) => api.post('/logout', tokens)],
    ['the access token alone', (api, tokens) => api.post('/logout').set(bearer(tokens))],
    [
      'a null beside it',
      (api, tokens) => api.post('/logout', { refresh_token: null }).set(bearer(tokens)),
    ],
  ])('ends that one login with %s, however old', async (_, logOut) => {
    const api = await serveSessions();
    const [old, other] = [await api.tokens(), await api.tokens()];
    api.clock.advance(1000);
    const current = await api.refreshed(old);
    await logOut(api, old).expect(204);
    expect(await api.use(current)).toBe('token_revoked');
    await api.refresh(current).expect(401);
    await api.refresh(other).expect(200);
  });

  test('works with an access token that is not valid yet', async () => {
    captureWarnings();
    const api = await serveSessions({ notBefore: 60 });
    await api
      .post('/logout')
      .set(bearer(await api.tokens()))
      .expect(204);
    expect(await api.sessions.list('ada')).toEqual([]);
  });

  test('is 204 when there is nothing to end, and a forged token ends nothing', async () => {
    const api = await serveSessions();
    const tokens = await api.tokens();
    const access_token = await createSigner({ ...jwt, key: `other${jwt.key}` })(claimsOf(tokens));
    await api.post('/logout').expect(204);
    await api.post('/logout').set(bearer({ access_token })).expect(204);
    await api.post('/logout', { refresh_token: {} }).expect(400);
    expect(await api.use(tokens)).toBe('ok');
  });

  test('does not pass off an outage of the keys as done', async () => {
    captureWarnings();
    const key = jest.fn(() => jwt.key);
    const api = await serveSessions({ key });
    const tokens = await api.tokens();
    key.mockRejectedValue(new Error('down'));
    await api.post('/logout').set(bearer(tokens)).expect(503);
  });
});

test('list, revoke and revokeAll act on one subject', async () => {
  const api = await serveSessions({ refreshExpiresIn: 100 });
  const start = api.clock.now();
  const all = [await api.tokens(), await api.tokens(), await api.tokens('bo')];
  const uses = () => Promise.all(all.map(api.use));
  api.clock.advance(5);
  await api.refreshed(all[0]);
  const times = (refreshedAt) => ({
    createdAt: new Date(start),
    refreshedAt: new Date(refreshedAt),
    expiresAt: new Date(refreshedAt + 100_000),
  });
  expect(await api.sessions.list('ada')).toEqual([
    { id: claimsOf(all[0]).sid, ...times(start + 5000) },
    { id: claimsOf(all[1]).sid, ...times(start) },
  ]);
  await api.sessions.revoke('unknown');
  await api.sessions.revoke(claimsOf(all[0]).sid);
  expect(await uses()).toEqual(['token_revoked', 'ok', 'ok']);
  await api.sessions.revokeAll('ada');
  expect(await uses()).toEqual(['token_revoked', 'token_revoked', 'ok']);
  for (const [method, name] of [
    ['list', 'subject'],
    ['revoke', 'id'],
    ['revokeAll', 'subject'],
  ]) {
    await expect(api.sessions[method](7)).rejects.toThrow(`\`${name}\` must be a non-empty string`);
  }
});

test("a subject's 101st login ends the oldest", async () => {
  const api = await serveSessions();
  const all = [];
  while (all.length < 101) all.push(await api.tokens());
  expect([await api.use(all[0]), await api.use(all[1])]).toEqual(['token_revoked', 'ok']);
});

test('start logs in someone whom the app has identified, and needs no auth', async () => {
  const sessions = createSessions(jwt);
  const app = express()
    .post('/signup', async (req, res) => res.json(await sessions.start({ sub: 'new' }, req, res)))
    .post('/login', sessions.login)
    .post('/refresh', sessions.refresh)
    .use(showError);
  const { body } = await request(app).post('/signup').expect('Cache-Control', 'no-store');
  await request(app).post('/refresh').send(body).expect(200);
  await request(app)
    .post('/login')
    .expect(500, /needs the option `auth`/);
  await expect(sessions.start('new', {}, {})).rejects.toThrow('The claims must be a plain object');
});

test.each([
  [{}, /claims need \\"sub\\", the user's id as a string, but it is undefined/],
  [{ sub: 7 }, /but it is a number/],
  [{ sub: 'ada', text: 'x'.repeat(13_000) }, /may have 16384 at most/],
])('claims %# are a clear error, and leave no login', async (claims, message) => {
  const api = await serveSessions({ claims: () => claims });
  await api.logIn().expect(500, message);
  expect(await api.sessions.list('ada')).toEqual([]);
});

describe('the guard', () => {
  test("refuses tokens under the same key that are not a live login's own", async () => {
    const api = await serveSessions({ issuer: 'me', audience: 'api' });
    const claims = claimsOf(await api.tokens());
    const use = async (changes) =>
      api.use({ access_token: await createSigner(jwt)({ ...claims, ...changes }) });
    expect(await use({})).toBe('ok');
    for (const changes of [{ sid: undefined }, { sub: undefined }, { iss: 'x' }, { aud: 'x' }]) {
      expect(await use(changes)).toBe('claim_invalid');
    }
    for (const changes of [{ sub: 'bo' }, { sid: [claims.sid] }, { sid: 'A'.repeat(32) }]) {
      expect(await use(changes)).toBe('token_revoked');
    }
  });

  test("adds the app's own rules to the store's, and uses the sessions' error handler", async () => {
    const errorHandler = (error, req, res) => res.status(401).json({ error: error.detail });
    const api = await serveSessions(
      { errorHandler, claims: (user, req) => ({ sub: req.body.email, [req.body.email]: 1 }) },
      {
        isRevoked: ({ claims }) => claims.sub === 'ada',
        requiredClaims: ['ada'],
        errorHandler: undefined,
      },
    );
    expect(await api.use(await api.tokens())).toBe('isRevoked says so.');
    expect(await api.use(await api.tokens('bo'))).toBe('"ada" is missing.');
  });

  test('with checkStore: false, takes an access token until it expires', async () => {
    const api = await serveSessions({}, { checkStore: false });
    const tokens = await api.tokens();
    await api.sessions.revokeAll('ada');
    expect(await api.use(tokens)).toBe('ok');
  });

  test('shares json and allowWeakKey with the sessions', async () => {
    const json = {
      stringify: (value) => JSON.stringify(value, (name, one) => (name === 'id' ? `${one}` : one)),
      parse: (text) => JSON.parse(text, (name, one) => (name === 'id' ? BigInt(one) : one)),
    };
    const options = {
      key: 'short',
      allowWeakKey: true,
      json,
      claims: () => ({ sub: 'a', id: 2n ** 63n }),
    };
    const api = await serveSessions(options, {}, (req, res) => res.end(`${req.user.id + 1n}`));
    const { access_token } = await api.refreshed(await api.tokens());
    await get(api.url, access_token).expect('9223372036854775809');
  });
});

test('with the store down everything is 503, nobody gets in, and each outage warns once', async () => {
  const warnings = captureWarnings();
  const store = breakableStore();
  const api = await serveSessions({ store }, { credentialsOptional: 'ignoreInvalid' });
  const tokens = await api.tokens();
  for (const round of [1, 2]) {
    store.broken = ['add', 'get', 'remove', 'list', 'removeAll'];
    expect(await api.use(tokens)).toBe('store_unavailable');
    await api.logIn().expect(503);
    await api.post('/logout', tokens).expect(503);
    await expect(api.sessions.revokeAll('ada')).rejects.toMatchObject({ status: 503 });
    store.broken = [];
    expect([await api.use(tokens), warnings.length]).toEqual(['ok', round]);
  }
  expect(warnings[0]).toMatchObject({
    code: 'store_unavailable',
    message: 'The session store failed: down',
  });
});

describe('format version 1', () => {
  // Built from the documented format alone, so that a change to it cannot pass unnoticed.
  const sha256 = (...input) =>
    createHash('sha256')
      .update(...input)
      .digest('base64url');
  const [secret, salt] = [0, 1].map(() => randomBytes(32).toString('base64url'));
  const owner = sha256('zoë', 'utf16le').slice(0, 16);
  const id = `${owner}0123456789abcdef`;
  const tokenAt = (counter) => {
    const mac = createHmac('sha256', salt).update(`${secret}.${counter}`).digest('base64url');
    return { refresh_token: `r1_${id}${secret}${mac}${counter}` };
  };
  const time = Date.UTC(2030, 0, 1);
  const login = {
    version: 1,
    id,
    subject: 'zoë',
    issuer: null,
    audiences: [],
    claims: '{"sub":"zoë","role":"admin"}',
    secretHash: sha256(secret),
    salt,
    counter: 12,
    replaced: [
      [10, time - 30_000],
      [11, time - 1000],
    ],
    createdAt: time - 60_000,
    refreshedAt: time - 1000,
    expiresAt: time + 1000,
  };
  const storeWith = (data) => {
    const store = memoryStore();
    store.add({ owner, id, revision: 3, expiresAt: null, data: JSON.stringify(data) }, 100);
    return store;
  };

  test('opens whole, and is written back the same way', async () => {
    const store = storeWith(login);
    const api = await serveSessions({ store, refreshExpiresIn: 60 });
    expect(await api.refreshed(tokenAt(11))).toMatchObject(tokenAt(12));
    expect(store.get(owner, id).revision).toBe(3);
    jest.spyOn(Date, 'now').mockReturnValue(5);
    const next = await api.refreshed(tokenAt(12));
    expect(next).toMatchObject(tokenAt(13));
    expect(claimsOf(next)).toMatchObject({ sub: 'zoë', role: 'admin', sid: id });
    const [{ data, expiresAt }] = store.list(owner);
    const replaced = [
      [11, time - 1000],
      [12, time],
    ];
    const changes = { counter: 13, replaced, refreshedAt: time, expiresAt: time + 60_000 };
    const { keyProof, ...rest } = JSON.parse(data);
    expect([rest, expiresAt]).toEqual([{ ...login, ...changes }, 60_005]);
    const bytes = Buffer.from(keyProof, 'base64url');
    const key = createHmac('sha256', secret).update('keyProof').digest();
    const aes = createDecipheriv('aes-256-gcm', key, bytes.subarray(0, 12));
    aes.setAuthTag(bytes.subarray(-16));
    expect(`${aes.update(bytes.subarray(12, -16))}${aes.final()}`).toBe(next.access_token);
    expect(await api.sessions.list('zoë')).toMatchObject([{ id }]);
  });

  test('a later version is an outage, and is left as it is', async () => {
    const warnings = captureWarnings();
    const store = storeWith({ ...login, version: 2 });
    await (await serveSessions({ store })).refresh(tokenAt(12)).expect(503);
    expect(warnings[0].message).toMatch(/a format that this version of jwtgate does not know/);
    expect(store.get(owner, id).revision).toBe(3);
  });
});

test.each([
  [
    { store: {} },
    /memoryStore\(\) from 'jwtgate', sqliteStore\(database\) from 'jwtgate\/sqlite', postgresStore\(pool\) from 'jwtgate\/postgres', redisStore\(client\) from 'jwtgate\/redis', mongoStore\(database\) from 'jwtgate\/mongodb', mysqlStore\(pool\) from 'jwtgate\/mysql' or an object with the methods add, get/,
  ],
  [{ store: memoryStore }, /`store` must be/],
  [{ store: { ...memoryStore(), removeAll: undefined } }, /`store` must be/],
  [{ expiresIn: false }, /`expiresIn` must be seconds/],
  [{ reuseGrace: -1 }, /`reuseGrace`/],
  [{ cookies: 'true' }, /true, false or an object/],
])('option %# stops the start-up', (options, message) => {
  expect(mistake(() => createSessions({ ...jwt, ...options }))).toMatch(message);
});

test.each(['key', 'algorithm', 'issuers', 'decrypt'])(
  'the guard cannot have its own %s',
  (name) => {
    const make = () => createSessions(jwt).middleware({ [name]: undefined });
    expect(mistake(make)).toMatch(`sessions.middleware has no option "${name}"`);
  },
);

test('a store is only ever asked about ids of our own shape', async () => {
  const remove = jest.fn();
  const get = jest.fn();
  const api = await serveSessions({ store: { ...memoryStore(), get, remove } });
  const id = 'A'.repeat(32);
  for (const sid of [`${id}*`, `*${id}`, 'short', [id]]) {
    const tokens = { access_token: await createSigner(jwt)({ sub: 'ada', sid, exp: 4e9 }) };
    expect(await api.use(tokens)).toBe('token_revoked');
    await api.post('/logout').set(bearer(tokens)).expect(204);
  }
  expect([get.mock.calls, remove.mock.calls]).toEqual([[], []]);
});
