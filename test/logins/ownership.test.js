const request = require('supertest');
const { createSigner, memoryStore } = require('jwtgate');
const { decrypter, encrypter } = require('jwtgate/jwe');
const { jarOf, whoIs } = require('../support/cookies');
const { keysFor, secret } = require('../support/keys');
const { claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings, jwt, testClock } = require('../support/tokens');

const [OLD, NEW] = ['old', 'new'].map((name) => secret + name);

/** Serves apps that share a store and a clock. */
function deployment(shared) {
  const [store, clock] = [memoryStore(), testClock()];
  const serve = (options, ...rest) =>
    serveSessions({ store, now: clock.now, ...shared, ...options }, ...rest);
  return { clock, serve, store };
}

function encryptedWith(byte) {
  const jwe = { key: Buffer.alloc(32, byte), algorithm: 'dir', encryption: 'A256GCM' };
  return { encrypt: encrypter(jwe), decrypt: decrypter(jwe) };
}

const kms = (name) => ({
  key: undefined,
  algorithm: {
    name: 'KMS',
    sign: () => Buffer.from(name),
    verify: (data, signature) => `${signature}` === name,
  },
});

describe('a login belongs to its key', () => {
  const pair = (name) => ({ key: keysFor('ES256', name).privateKey, algorithm: 'ES256' });

  test.each([
    ['secrets', { key: OLD }, { key: NEW }],
    ['secrets, with checks switched off', { key: OLD, issuer: false, audience: false }, {}],
    ['key pairs', pair('shop'), pair('admin')],
    ['algorithms', pair('shop'), {}],
    ['keys in a KMS', kms('shop'), kms('admin')],
    ['encryption keys', encryptedWith(1), encryptedWith(2)],
    ['a getter and a fixed key', { key: () => OLD, issuer: 'me' }, { issuer: 'me' }],
  ])('between apps that differ only in %s', async (_, ours, theirs) => {
    const { clock, serve } = deployment();
    const [onRefresh, onReuse] = [jest.fn(), jest.fn()];
    const [shop, admin] = [await serve(ours), await serve({ ...theirs, onRefresh, onReuse })];
    const first = await shop.tokens();
    await admin.refresh(first).expect(401, /refresh_invalid/);
    const second = await shop.refreshed(first);
    clock.advance(60);
    for (const tokens of [first, second]) await admin.refresh(tokens).expect(401);
    await shop.refresh(second).expect(200);
    expect([onRefresh.mock.calls, onReuse.mock.calls]).toEqual([[], []]);
  });

  test('between the tenants of a getter, whose outage is no refusal', async () => {
    captureWarnings();
    const keys = { a: OLD, b: NEW };
    const key = (token, { headers }) =>
      headers.tenant === 'down' ? Promise.reject() : keys[headers.tenant];
    const api = await serveSessions({ key, issuer: 'me', audience: 'api' });
    const { body } = await api.logIn().set('Tenant', 'a');
    for (const [tenant, status] of Object.entries({ b: 401, unknown: 401, down: 503, a: 200 })) {
      await api.refresh(body).set('Tenant', tenant).expect(status);
    }
  });

  test('and follows a rotation, if it is refreshed while both keys are listed', async () => {
    const { clock, serve } = deployment();
    const before = await serve({ key: OLD });
    const [active, idle] = [await before.tokens(), await before.tokens()];
    clock.advance(86_400);
    const moved = await (await serve({ key: [NEW, OLD] })).refreshed(active);
    const after = await serve({ key: NEW });
    await after.refresh(moved).expect(200);
    await after.refresh(idle).expect(401);
  });

  test('but a logout ends it whatever the key, which may come back', async () => {
    const { serve } = deployment();
    const before = await serve({ key: OLD });
    const tokens = await before.tokens();
    await (await serve({ key: NEW })).post('/logout', tokens).expect(204);
    await before.refresh(tokens).expect(401);
  });

  test('a dump of the store does not hold the token that shows it', async () => {
    const { serve, store } = deployment();
    const tokens = await (await serve()).tokens();
    const { sid } = claimsOf(tokens);
    const { keyProof } = JSON.parse(store.get(sid.slice(0, 16), sid).data);
    for (const part of tokens.access_token.split('.')) {
      expect(keyProof + Buffer.from(keyProof, 'base64url').toString('latin1')).not.toContain(part);
    }
  });
});

test.each([
  ['ends', {}, ['signature_invalid', 'refresh_invalid']],
  ['outlives it under an issuer', { issuer: 'me' }, ['ada', 'ada']],
])('after the secret is replaced, a cookie login %s, at any minute', async (_, named, answers) => {
  const { clock, serve } = deployment({ cookies: true, ...named });
  const before = await serve({ key: OLD });
  const jars = [jarOf(await before.logIn()), jarOf(await before.logIn())];
  const after = await serve({ key: NEW });
  const atOnce = await whoIs(after, jars[0]);
  clock.advance(16 * 60);
  expect([atOnce, await whoIs(after, jars[1].slice(1))]).toEqual(answers);
});

test.each([
  [['api', 'admin'], 401],
  [['api', 'shop', 'admin'], 200],
  [['api'], 200],
])(
  'a login for api and shop that has no proof of its key is refreshed under %j with %i',
  async (audience, status) => {
    const { serve, store } = deployment({ issuer: 'me' });
    const tokens = await (await serve({ audience: ['api', 'shop'] })).tokens();
    const { sid } = claimsOf(tokens);
    const record = store.get(sid.slice(0, 16), sid);
    // As releases before 0.3.0 stored it.
    const data = JSON.stringify({ ...JSON.parse(record.data), lastApp: undefined });
    store.replace({ ...record, data, revision: record.revision + 1 });
    await (await serve({ audience })).refresh(tokens).expect(status);
  },
);

describe.each([true, false, '5s'])('a guard with checkStore: %j', (checkStore) => {
  test.each([
    [{ audience: 'partners' }, {}, {}],
    [{ audience: 'partners' }, { audience: false }, { audience: false }],
    [{ issuer: 'partners' }, {}, {}],
    [{ issuer: 'partners', audience: 'api' }, { audience: 'api' }, {}],
  ])('takes no login of %j for one of %j', async (theirs, ours, rules) => {
    captureWarnings();
    const { serve } = deployment();
    const partners = await serve(theirs);
    const [api, tokens] = [await serve(ours, { checkStore, ...rules }), await partners.tokens()];
    expect([await api.use(tokens), await api.use(await api.tokens())]).toEqual([
      'claim_invalid',
      'ok',
    ]);
    await partners.post('/logout', tokens);
    expect(await api.use(tokens)).toBe('token_revoked');
  });

  test("takes an audience that the app's own claims gave, or that the guard names", async () => {
    const { serve } = deployment();
    const claims = () => ({ sub: 'ada', aud: 'mine', iss: 'me' });
    const api = await serve({ claims }, { checkStore, audience: false });
    expect(await api.use(await api.refreshed(await api.tokens()))).toBe('ok');
    const named = { audience: 'partners', issuer: 'them' };
    const open = await serve({}, { checkStore, ...named });
    expect(await open.use(await (await serve(named)).tokens())).toBe('ok');
  });

  test('counts issuedAfter from the login, through renewals and refreshes', async () => {
    const { clock, serve } = deployment({ cookies: true });
    const issuedAfter = new Date(clock.now() + 10_000);
    const api = await serve({}, { checkStore, issuedAfter });
    const old = jarOf(await api.logIn());
    clock.advance(10);
    const fresh = jarOf(await api.logIn());
    expect([await whoIs(api, old), await whoIs(api, fresh)]).toEqual(['claim_invalid', 'ada']);
    clock.advance(900);
    expect([await whoIs(api, old), await whoIs(api, fresh)]).toEqual(['claim_invalid', 'ada']);
    const refreshed = jarOf(await api.post('/refresh').set('Cookie', old).expect(200));
    expect(await whoIs(api, refreshed)).toBe('claim_invalid');
    await api.sessions.revokeAll('ada');
    expect(await whoIs(api, refreshed)).toBe('token_revoked');
  });
});

describe('the options win over claims', () => {
  const named = { issuer: 'me', audience: ['api', 'admin'] };

  test('of an ID token, given to start', async () => {
    const start = async (req, res) => res.json(await api.sessions.start(idToken, req, res));
    const api = await serveSessions(
      { ...named, maxLifetime: '10m' },
      { except: '/start' },
      (req, res, next) => (req.url === '/start' ? start(req, res) : next()),
    );
    const now = api.clock.seconds();
    const idToken = {
      sub: 'ada',
      iss: 'google',
      aud: 'client',
      iat: 1,
      nbf: now + 9,
      exp: now + 3600,
    };
    const { body } = await request(api.url).post('/start');
    for (const tokens of [body, await api.refreshed(body)]) {
      expect([tokens.expires_in, await api.use(tokens)]).toEqual([600, 'ok']);
      expect(claimsOf(tokens)).toMatchObject({ iss: 'me', aud: ['api', 'admin'], iat: now });
    }
  });

  test('from onRefresh', async () => {
    const onRefresh = (claims) => ({ ...claims, iss: 'x', aud: ['api', 'x'], exp: 1 });
    const api = await serveSessions({ ...named, onRefresh });
    const tokens = await api.refreshed(await api.tokens());
    expect([tokens.expires_in, claimsOf(tokens).aud]).toEqual([900, ['api']]);
    expect(await api.use(tokens)).toBe('ok');
  });

  test('and a login never gains an audience, when the options change or at another app', async () => {
    const { serve } = deployment();
    const claims = () => ({ sub: 'ada', aud: ['partner', 'reports'] });
    const tokens = await (await serve({ audience: ['partner', 'admin'], claims })).tokens();
    expect(claimsOf(tokens).aud).toEqual(['partner']);
    await (await serve({ audience: 'admin' })).refresh(tokens).expect(401);
  });

  test('but claims that ask for less are not widened', async () => {
    const claims = () => ({ sub: 'ada', aud: 'api', exp: api.clock.seconds() + 60 });
    const api = await serveSessions({ ...named, claims });
    const tokens = await api.tokens();
    expect([tokens.expires_in, claimsOf(await api.refreshed(tokens)).aud]).toEqual([60, 'api']);
  });
});

test('a token that only names a live login does not pass for its subject', async () => {
  const api = await serveSessions({}, { checkStore: false, issuedAfter: new Date(0) });
  const access_token = await createSigner(jwt)({ ...claimsOf(await api.tokens()), sub: 'bo' });
  expect(await api.use({ access_token })).toBe('token_revoked');
});
