const { jarOf } = require('../../support/cookies');
const { deferred } = require('../../support/http');
const { describeWithRelease } = require('../support/release');
const { claimsOf } = require('../../support/sessions');
const { testClock } = require('../../support/tokens');
const { bothDirections, bySecret, serveBuild, SETUPS, today } = require('./deploy');
const { describeEachSharedStore, sixMethodStore } = require('./shared-stores');

const ADA = { sub: 'ada', roles: ['clerk'] };

const claimsAt = async (app, tokens) => (await app.use(tokens).expect(200)).body;

async function expectEnded(app, tokens) {
  await app.use(tokens).expect(401, /token_revoked/);
  await app.refresh(tokens).expect(401, /refresh_invalid/);
}

/** What a login has held since 0.2.0. */
function keepsLaterMembers(deploy) {
  test('details, auth_time, cnf and "do not remember me" outlast refreshes by turns', async () => {
    const marks = { auth_time: 1_893_455_000, cnf: { jkt: 'x'.repeat(43) } };
    const { clock, first, second } = await deploy({
      cookies: { only: 'refresh' },
      claims: () => ({ ...ADA, ...marks }),
      onRefresh: () => ADA,
      remember: () => false,
      details: () => ({ device: 'Zoë’s phone' }),
    });
    let answer = await first.logIn();
    for (const app of [second, first, second]) {
      clock.advance(3600);
      answer = await app.post('/refresh').set('Cookie', jarOf(answer)).expect(200);
      expect(claimsOf(answer.body)).toMatchObject(marks);
      expect(answer.headers['set-cookie']).toEqual([expect.not.stringMatching(/Max-Age|Expires/)]);
      expect(await app.sessions.list('ada')).toMatchObject([
        { details: { device: 'Zoë’s phone' }, expiresAt: new Date(clock.now() + 86_400_000) },
      ]);
    }
  });

  test("a login stays bound to its key, and so is not another app's", async () => {
    const keys = [bySecret.key, `${bySecret.key}other`];
    const { first, second } = await deploy({}, () => ({ ...bySecret, key: keys.shift() }));
    const tokens = await first.tokens();
    await second.refresh(tokens).expect(401, /refresh_invalid/);
    await first.refresh(tokens).expect(200);
  });

  test("with graceFrom: 'used', the grace starts when the other sees the next token", async () => {
    const { clock, first, second } = await deploy({ graceFrom: 'used' });
    const replaced = await first.tokens();
    await first.refreshed(replaced);
    clock.advance(600);
    const current = await second.refreshed(replaced);
    await first.use(current).expect(200);
    clock.advance(31);
    await second.refresh(replaced).expect(401, /refresh_invalid/);
    await expectEnded(first, current);
  });

  test('revokeAll at one refuses a login whose auth is running at the other', async () => {
    const [began, mayEnd] = [deferred(), deferred()];
    const auth = async (email) => (began.resolve(), await mayEnd.promise, { email });
    const { first, second } = await deploy({ auth });
    const overtaken = first.post('/login', { email: 'ada', password: 'old' }).then();
    await began.promise;
    await second.sessions.revokeAll('ada');
    mayEnd.resolve();
    expect((await overtaken).status).toBe(401);
    await first.logIn();
  });
}

function takesTurns(release, shareStore) {
  describe.each(bothDirections(release))('%s', (_, firstBuild, secondBuild) => {
    async function deploy(options, setup = () => bySecret) {
      const [clock, connect] = [testClock(), await shareStore()];
      const serve = (build) =>
        serveBuild(build, { ...setup(build), now: clock.now, store: connect(build), ...options });
      return { clock, first: await serve(firstBuild), second: await serve(secondBuild) };
    }

    describe.each(SETUPS)('with %s', (_, setup) => {
      test('a login opens whole, and is refreshed by turns', async () => {
        const { clock, first, second } = await deploy({}, setup);
        let tokens = await first.tokens();
        const claims = await claimsAt(first, tokens);
        expect(await claimsAt(second, tokens)).toEqual(claims);

        const { sid, iss, aud } = claims;
        for (const app of [second, first, second, first]) {
          clock.advance(3600);
          tokens = await app.refreshed(tokens);
          for (const guard of [first, second]) {
            const renewed = await claimsAt(guard, tokens);
            expect(renewed).toMatchObject({ ...ADA, sid });
            expect([renewed.iss, renewed.aud]).toEqual([iss, aud]);
          }
        }
      });

      test('cookies open, and are renewed by turns', async () => {
        const { clock, first, second } = await deploy({ cookies: true }, setup);
        let cookies = jarOf(await first.logIn());
        const { sid } = (await second.visit(cookies).expect(200)).body;

        for (const app of [second, first, second, first]) {
          clock.advance(3600);
          const answer = await app.visit(cookies).expect(200);
          expect(answer.body).toMatchObject({ ...ADA, sid });
          cookies = jarOf(answer);
          expect(cookies).toHaveLength(2);
        }
      });
    });

    test.each([true, { secure: false }, { domain: 'app.test' }, { refreshName: 'r' }])(
      'with cookies: %j, the refresh cookie alone renews, and logout clears the same names',
      async (cookieOptions) => {
        const { first, second } = await deploy({ cookies: cookieOptions });
        const original = jarOf(await first.logIn());
        const renewed = jarOf(await second.visit(original.slice(1)).expect(200));
        const rotated = jarOf(await first.post('/refresh').set('Cookie', renewed).expect(200));
        const logout = await second.post('/logout').set('Cookie', rotated).expect(204);
        expect(jarOf(logout)).toEqual(original.map((cookie) => cookie.replace(/=.*/, '=')));
        await first.visit(rotated).expect(401, /token_revoked/);
      },
    );

    test('a token that one replaced works at the other until the grace ends', async () => {
      const onReuse = jest.fn();
      const { clock, first, second } = await deploy({ onReuse });
      const replaced = await first.tokens();
      const current = await first.refreshed(replaced);
      clock.advance(29);
      expect((await second.refreshed(replaced)).refresh_token).toBe(current.refresh_token);
      expect(onReuse).not.toHaveBeenCalled();

      clock.advance(2);
      await second.refresh(replaced).expect(401, /refresh_invalid/);
      expect(onReuse.mock.calls.map(([claims]) => claims)).toMatchObject([ADA]);
      await expectEnded(first, current);
    });

    test('two tabs that race, one to each build, get the same refresh token', async () => {
      const { first, second } = await deploy();
      const tokens = await first.tokens();
      const [one, other] = await Promise.all([first, second].map((app) => app.refreshed(tokens)));
      expect(other.refresh_token).toBe(one.refresh_token);
      await second.refresh(one).expect(200);
    });

    test.each([
      [
        'logout by refresh token',
        (app, { refresh_token }) => app.post('/logout', { refresh_token }),
      ],
      [
        'logout by access token',
        (app, { access_token }) => app.post('/logout').auth(access_token, { type: 'bearer' }),
      ],
      ['revoke', async (app, tokens) => app.sessions.revoke((await claimsAt(app, tokens)).sid)],
    ])("%s ends the other's login, and no more", async (_, end) => {
      const { first, second } = await deploy();
      const [ended, kept] = [await first.tokens(), await first.tokens()];
      await first.use(ended).expect(200);
      await end(second, ended);
      await expectEnded(first, ended);
      await first.use(kept).expect(200);
    });

    test("revokeAll ends a subject's logins from both, and nobody else's", async () => {
      const { first, second } = await deploy();
      const ended = [await first.tokens('Zoë 🔑'), await second.tokens('Zoë 🔑')];
      const kept = await first.tokens('ada');
      await second.sessions.revokeAll('Zoë 🔑');
      for (const tokens of ended) await expectEnded(first, tokens);
      await first.use(kept).expect(200);
    });

    test.each([
      ['1h', (refreshedAt) => new Date(refreshedAt.getTime() + 3_600_000)],
      [false, () => null],
    ])('with refreshExpiresIn: %j, both list the logins of both', async (refreshExpiresIn, end) => {
      const { clock, first, second } = await deploy({ refreshExpiresIn });
      const start = new Date(clock.now());
      const older = await first.tokens();
      const later = new Date(clock.advance(60));
      const newer = await second.tokens();
      await second.refreshed(older);

      const times = { refreshedAt: later, expiresAt: end(later) };
      const logins = [
        { id: (await claimsAt(first, older)).sid, createdAt: start, ...times },
        { id: (await claimsAt(first, newer)).sid, createdAt: later, ...times },
      ];
      expect(await first.sessions.list('ada')).toMatchObject(logins);
      expect(await second.sessions.list('ada')).toMatchObject(logins);
    });

    test('maxLifetime counts from the login at the other', async () => {
      const { clock, first, second } = await deploy({ maxLifetime: '1h' });
      const tokens = await first.tokens();
      clock.advance(3599);
      const last = await second.refreshed(tokens);
      clock.advance(1);
      for (const app of [second, first]) await app.refresh(last).expect(401, /refresh_invalid/);
    });

    test("a prefix or table of the app's own names the same logins in both", async () => {
      const connect = await shareStore();
      const serve = (build) => serveBuild(build, { ...bySecret, store: connect(build, 'shop') });
      const tokens = await (await serve(firstBuild)).tokens();
      expect(await claimsAt(await serve(secondBuild), tokens)).toMatchObject(ADA);
    });

    if (release.isAtLeast('0.2.0')) keepsLaterMembers(deploy);
  });
}

describeWithRelease('logins', (release) => {
  describeEachSharedStore(release, (shareStore) => takesTurns(release, shareStore));

  describe('in a store with only the six methods of the first release', () => {
    const contract = today.require('jwtgate/testing').storeContract(() => sixMethodStore(release));
    for (const { name, run } of contract) test(`today's contract: ${name}`, run);
  });
});
