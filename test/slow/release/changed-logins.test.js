// Today's build changes a login while a release still shares the store.
const request = require('supertest');
const { deferred } = require('../../support/http');
const { describeWithRelease } = require('../support/release');
const { claimsOf, serveRoutes } = require('../../support/sessions');
const { captureWarnings, testClock } = require('../../support/tokens');
const { bySecret, serveBuild, today } = require('./deploy');
const { sixMethodStore } = require('./shared-stores');

const bearing = ({ access_token }) => ({ Authorization: `Bearer ${access_token}` });

/** Today's build, with a route for each call that changes a login. */
async function serveToday(options) {
  const sessions = today.require('jwtgate').createSessions({ auth: () => true, ...options });
  const calls = {
    '/update': (req, res) => sessions.update({ org: 'north' }, req, res),
    '/impersonate': (req, res) => sessions.impersonate({ sub: 'bo' }, req, res),
    '/stop': (req, res) => sessions.stopImpersonating(req, res),
  };
  const api = await serveRoutes(sessions, sessions.middleware(), async (req, res) =>
    res.json(req.path in calls ? await calls[req.path](req, res) : req.user),
  );

  return {
    ...api,
    use: (tokens) => request(api.url).get('/').set(bearing(tokens)),
    /** Gives the client's tokens after the call. Its refresh token stays the same. */
    async call(path, tokens) {
      return { ...tokens, ...(await api.post(path).set(bearing(tokens)).expect(200)).body };
    },
  };
}

/** A place where the first caller waits, until the test lets it go on. */
function gate() {
  const [reached, opened] = [deferred(), deferred()];
  let isArmed = true;
  const pass = () => isArmed && ((isArmed = false), reached.resolve(), opened.promise);
  return { pass, reached: reached.promise, open: opened.resolve };
}

/** Rows for `describe.each`: the ways in which a login gets a record of version 2. */
const VERSION_2 = [
  [
    'a login with its own maxLifetime',
    (now) => now.sessions.tokens.start({ sub: 'ada' }, { maxLifetime: '1h' }),
  ],
  ['an impersonation', async (now) => now.call('/impersonate', await now.tokens())],
];

/** Rows for `describe.each`: the changes that leave a record of version 1. */
const VERSION_1 = [
  ['update', { org: 'north' }, (now, tokens) => now.call('/update', tokens)],
  ['refreshAll', {}, async (now, tokens) => (await now.sessions.refreshAll('ada'), tokens)],
  [
    'an impersonation that has stopped',
    {},
    async (now, tokens) => now.call('/stop', await now.call('/impersonate', tokens)),
  ],
];

function failsClosed(release, deploy) {
  describe.each(VERSION_2)('to %s', (_, begin) => {
    test('the release answers 503 everywhere, changes nothing, and leaves others alone', async () => {
      const { old, now, recordOf } = await deploy();
      const [tokens, others] = [await begin(now), await old.tokens('bo')];
      const before = await recordOf(tokens);
      expect(before.version).toBe(2);

      await old.use(tokens).expect(503, /store_unavailable/);
      await old.refresh(tokens).expect(503, /store_unavailable/);
      await old.post('/logout', { refresh_token: tokens.refresh_token }).expect(503);
      await expect(old.sessions.list('ada')).rejects.toMatchObject({ code: 'store_unavailable' });
      expect(await recordOf(tokens)).toEqual(before);
      await now.use(await now.refreshed(tokens)).expect(200);

      await old.use(await old.refreshed(others)).expect(200);
      expect(await old.sessions.list('bo')).toMatchObject([{ id: claimsOf(others).sid }]);
      await old.use(await old.tokens('ada')).expect(200);
    });

    test.each([
      ['revoke', (old, tokens) => old.sessions.revoke(claimsOf(tokens).sid)],
      ['revokeAll', (old) => old.sessions.revokeAll('ada')],
    ])("the release's %s still ends the login", async (_, end) => {
      const { old, now } = await deploy();
      const tokens = await begin(now);
      await end(old, tokens);
      await now.use(tokens).expect(401, /token_revoked/);
    });

    test('a logout by access token at the release either ends the login or fails', async () => {
      const { old, now } = await deploy();
      const tokens = await begin(now);
      const { status } = await old.post('/logout').set(bearing(tokens));
      const outcome = [status, (await now.use(tokens)).status];
      expect(outcome).toEqual(status === 204 ? [204, 401] : [503, 200]);
    });

    test('the release renews no cookie, and refuses a login that would have to end this one', async () => {
      const { old, now } = await deploy({ cookies: { secure: false } });
      const tokens = await begin(now);
      const cookie = `refresh_token=${tokens.refresh_token}`;
      const visit = await old.visit([cookie]).expect(503);
      expect(visit.headers['set-cookie']).toBeUndefined();

      // A login at 0.1.0 does not read the login whose cookies it overwrites.
      const [status, count] = release.isAtLeast('0.2.0') ? [503, 0] : [200, 1];
      const login = old.post('/login', { email: 'cy', password: 'right' }).set('Cookie', cookie);
      await login.expect(status);
      expect(await now.sessions.list('cy')).toHaveLength(count);
    });

    test('the release does not take the login past its end', async () => {
      const { clock, old, now } = await deploy();
      const tokens = await begin(now);
      clock.advance(3600);
      expect([401, 503]).toContain((await old.refresh(tokens)).status);
      await now.refresh(tokens).expect(401, /refresh_invalid/);
    });
  });

  test("the release's refresh that an impersonation overtakes gives nothing", async () => {
    const { pass, reached, open } = gate();
    const { old, now, recordOf } = await deploy({ onRefresh: async (own) => (await pass(), own) });
    const tokens = await now.tokens();
    const overtaken = old.refresh(tokens).then();
    await reached;
    const acting = await now.call('/impersonate', tokens);
    const before = await recordOf(tokens);
    open();
    expect((await overtaken).body).toMatchObject({ error: 'store_unavailable' });
    expect(await recordOf(tokens)).toEqual(before);
    expect(claimsOf(await now.refreshed(acting))).toMatchObject({ sub: 'bo', act: { sub: 'ada' } });
  });

  test("the release's revokeAll of the other person leaves an impersonation alone", async () => {
    const { old, now } = await deploy();
    const acting = await now.call('/impersonate', await now.tokens());
    await old.sessions.revokeAll('bo');
    await now.use(acting).expect(200);
  });
}

function goesOn(deploy) {
  test.each(VERSION_1)(
    'after %s, the release goes on with the login',
    async (_, claims, change) => {
      const { clock, old, now, recordOf } = await deploy();
      const outdated = await old.tokens();
      const changed = await change(now, outdated);
      const { version, tokenVersion, claimsVersion } = await recordOf(outdated);
      expect([version, tokenVersion > 0]).toEqual([1, true]);
      await old.use(changed).expect(200);
      expect(await old.sessions.list('ada')).toHaveLength(1);

      clock.advance(60);
      const refreshed = await old.refreshed(changed);
      expect(claimsOf(refreshed)).toMatchObject({ sub: 'ada', ...claims });
      expect(claimsOf(refreshed)).not.toHaveProperty('act');
      const kept = await recordOf(outdated);
      expect([kept.tokenVersion, kept.claimsVersion]).toEqual([tokenVersion, claimsVersion]);
      await now.use(outdated).expect(401, /token_expired/);

      const last = await now.refreshed(refreshed);
      expect((await now.use(last).expect(200)).body).toMatchObject({ sub: 'ada', ...claims });
      await old.post('/logout', { refresh_token: last.refresh_token }).expect(204);
      await now.use(last).expect(401, /token_revoked/);
    },
  );

  test('the release ignores that a token is outdated, which is why the calls must wait', async () => {
    const { old, now } = await deploy();
    const outdated = await now.tokens();
    await now.call('/update', outdated);
    await old.use(outdated).expect(200);
  });

  test('refreshAll does not refuse a login whose auth is running at the release', async () => {
    const { pass, reached, open } = gate();
    const { old, now } = await deploy({ auth: async () => (await pass(), true) });
    const overtaken = old.post('/login', { email: 'ada', password: 'right' }).then();
    await reached;
    await now.sessions.refreshAll('ada');
    open();
    const { status, body } = await overtaken;
    expect(status).toBe(200);
    for (const app of [old, now]) await app.use(body).expect(200);
    await old.use(await old.tokens()).expect(200);
    expect(await old.sessions.list('ada')).toHaveLength(2);
  });
}

/** What a release has done since 0.2.0. */
function keepsRevocations(deploy) {
  test('many calls of refreshAll do not hide a revokeAll from a login at the release', async () => {
    const { pass, reached, open } = gate();
    const { old, now } = await deploy({ auth: async () => (await pass(), true) });
    const overtaken = old.post('/login', { email: 'ada', password: 'old' }).then();
    await reached;
    await now.sessions.revokeAll('ada');
    for (let count = 0; count < 20; count++) await now.sessions.refreshAll('ada');
    open();
    expect((await overtaken).status).toBe(401);
  });
}

// To a store a record is only text, so one kind of store will do.
describeWithRelease('logins that today has changed', (release) => {
  /** `old` is the release, with `oldOptions`, and `now` is today's build. */
  async function deploy(oldOptions) {
    captureWarnings();
    const [clock, store] = [testClock(), sixMethodStore(release)];
    const shared = {
      ...{ ...bySecret, store, now: clock.now, onRefresh: (claims) => claims },
      claims: (user, req) => ({ sub: req.body.email }),
    };
    async function recordOf(tokens) {
      const { sid } = claimsOf(tokens);
      return JSON.parse((await store.get(sid.slice(0, 16), sid)).data);
    }
    const old = await serveBuild(release, { ...shared, ...oldOptions });
    return { clock, old, now: await serveToday(shared), recordOf };
  }

  failsClosed(release, deploy);
  goesOn(deploy);
  if (release.isAtLeast('0.2.0')) keepsRevocations(deploy);
});
