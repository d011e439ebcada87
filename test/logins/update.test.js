const { fromCookie, requireAuthentication } = require('jwtgate');
const { toFetch } = require('jwtgate/fetch');
const { ACCESS, maxAgesOf, mistakeIn, outcomeOf, serveApp } = require('../support/devices');
const { captureWarnings, refusal } = require('../support/tokens');

const SECOND = { org: 'second' };
const bodyWith = (expires_in) => ({
  access_token: expect.any(String),
  token_type: 'Bearer',
  expires_in,
});

async function loggedIn(...options) {
  const app = await serveApp(...options);
  const switchOrg = (req, res) => app.sessions.update(SECOND, req, res);
  return { app, ada: await app.logIn(), switchOrg };
}

describe('the claims', () => {
  test('are merged, outlast a refresh, and undefined removes one', async () => {
    const { ada } = await loggedIn();
    const { sid } = ada.claims;
    await ada.update({ org: 'second', plan: null });
    expect(await ada.seen()).toMatchObject({ sid, role: 'staff', org: 'second', plan: null });
    await ada.update({ plan: undefined });
    await ada.refresh();
    expect(ada.claims).toMatchObject({ sub: 'ada', sid, org: 'second' });
    expect(ada.claims).not.toHaveProperty('plan');
  });

  test("are merged into the stored claims, which may be newer than the token's", async () => {
    const { app, ada } = await loggedIn();
    app.roles.ada = 'member';
    await ada.copy().refresh();
    await ada.update(SECOND);
    expect(ada.claims).toMatchObject({ role: 'member', org: 'second' });
  });

  test('change only once in a request, whose own claims stay as they came', async () => {
    const { app, ada, switchOrg } = await loggedIn({ cookies: true });
    const answer = await ada.call(async (req, res) => {
      await switchOrg(req, res);
      const { message } = await refusal(app.sessions.update({ plan: 'pro' }, req, res));
      return { message, org: app.guard.claims(req).org };
    });
    expect(answer.body).toEqual({ message: expect.stringContaining('only once'), org: 'first' });
    expect(maxAgesOf(answer)).toEqual({ access: 900 });
    expect(await ada.seen()).toMatchObject({ org: 'second', sid_version: 1 });
  });

  test('count their changes in sid_version, whatever value the app gives', async () => {
    const claims = () => ({ sub: 'ada', sid_version: 7 });
    const { ada } = await loggedIn({ claims, onRefresh: claims });
    const versions = [ada.claims.sid_version];
    for (const step of ['refresh', 'update', 'refresh', 'update']) {
      await ada[step](SECOND);
      versions.push((await ada.seen()).sid_version);
    }
    expect(versions).toEqual([undefined, undefined, 1, 1, 2]);
  });

  test('of other logins do not change', async () => {
    const { app, ada } = await loggedIn();
    const other = await app.logIn();
    await ada.update(SECOND);
    expect((await other.seen()).org).toBe('first');
  });
});

describe('the claims that are fixed', () => {
  const claims = () => ({ sub: 'ada', auth_time: 1e9, act: { sub: 'gateway' }, acr: 'low' });
  const OTHER_VALUES = {
    sub: 'bo',
    sid: 'A'.repeat(32),
    iss: 'other',
    exp: 4e9,
    iat: 1,
    nbf: 1,
    jti: 'other',
    auth_time: 2e9,
    cnf: { jkt: 'other' },
    act: { sub: 'other' },
    sid_version: 9,
    sid_counter: 9,
  };

  test('cannot be given another value, and the error names the claim', async () => {
    const { app, ada } = await loggedIn({ claims, issuer: 'shop' });
    const before = app.recordOf(ada);
    for (const [name, value] of Object.entries(OTHER_VALUES)) {
      expect(mistakeIn(await ada.update({ ...SECOND, [name]: value }))).toContain(`"${name}"`);
    }
    expect(app.recordOf(ada)).toEqual(before);
  });

  test('cannot be removed', async () => {
    const { ada } = await loggedIn({ claims });
    for (const name of ['sub', 'auth_time', 'act']) {
      expect(mistakeIn(await ada.update({ [name]: undefined }))).toContain(`"${name}"`);
    }
  });

  test("may be repeated, as when the request's claims are spread", async () => {
    const { app, ada } = await loggedIn({ claims, issuer: 'a', audience: 'b', graceFrom: 'used' });
    for (const org of ['second', 'third']) {
      await ada.call((req, res) => app.sessions.update({ ...req.user, org }, req, res));
      expect(await ada.seen()).toMatchObject({ ...claims(), org });
    }
  });

  test('do not include acr and amr', async () => {
    const { ada } = await loggedIn({ claims });
    await ada.update({ acr: 'high', amr: ['otp'] });
    expect(await ada.seen()).toMatchObject({ acr: 'high', amr: ['otp'], auth_time: 1e9 });
  });

  test('include aud, which can only be narrowed from what it is now', async () => {
    const { app, ada } = await loggedIn({ audience: ['shop', 'admin'] });
    expect(mistakeIn(await ada.update({ aud: ['shop', 'bank'] }))).toContain('"aud"');
    await ada.update({ aud: 'shop' });
    for (const aud of ['admin', ['shop', 'admin'], [], undefined]) {
      expect(mistakeIn(await ada.update({ aud }))).toContain('"aud"');
    }
    await ada.refresh();
    expect(ada.claims.aud).toBe('shop');
    expect(await ada.use(app.sessions.middleware({ audience: 'admin' }))).toBe('claim_invalid');
  });

  test("include the token's aud, even if a refresh has stored a wider one since", async () => {
    const [audience, asked] = [
      ['shop', 'admin'],
      ['shop', ['shop', 'admin']],
    ];
    const onRefresh = (claims) => ({ ...claims, aud: asked.shift() });
    const { ada } = await loggedIn({ audience, onRefresh });
    await ada.refresh();
    await ada.copy().refresh();
    expect(mistakeIn(await ada.update({ aud: 'admin' }))).toContain('"aud"');
    await ada.update(SECOND);
    await ada.impersonate({ sub: 'bo', aud: 'shop' });
    expect(ada.claims).toMatchObject({ aud: 'shop', sid_version: 2 });
  });

  test.each([
    ['update', (ada) => ada.update(SECOND)],
    ['impersonate', (ada) => ada.impersonate()],
  ])(
    'include an aud that %s leaves out, even if a refresh has stored a wider one',
    async (_, edit) => {
      const audience = ['shop', 'admin'];
      const asked = ['shop', audience];
      const onRefresh = (claims) => ({ ...claims, aud: asked.shift() });
      const { ada } = await loggedIn({ audience, onRefresh });
      await ada.refresh();
      await ada.copy().refresh();
      await edit(ada);
      expect(ada.claims).toMatchObject({ aud: 'shop', sid_version: 1 });
    },
  );

  test('include an aud that the login never had', async () => {
    const { ada } = await loggedIn();
    expect(mistakeIn(await ada.update({ aud: 'admin' }))).toContain('"aud"');
  });
});

describe('the login', () => {
  test('is not refreshed: it keeps its refresh token, times and details, and has no event', async () => {
    const { app, ada } = await loggedIn({ details: () => ({ device: 'phone' }), reuseGrace: 0 });
    const before = await app.sessions.list('ada');
    app.clock.advance(300);
    await ada.update(SECOND);
    expect(await app.sessions.list('ada')).toEqual(before);
    expect([app.onRefresh.mock.calls, app.events.length]).toEqual([[], 1]);
    expect(app.recordOf(ada)).toMatchObject({ version: 1, counter: 0, tokenVersion: 1 });
    expect(outcomeOf(await ada.refresh())).toBe('200');
  });

  test('does not look more recent', async () => {
    const { app, ada } = await loggedIn();
    const recent = [app.guard, requireAuthentication({ maxAge: '5m' })];
    await ada.update(SECOND);
    expect(await ada.use(...recent)).toBe('ok');
    app.clock.advance(600);
    await ada.update({ org: 'third' });
    expect(await ada.use(...recent)).toBe('authentication_insufficient');
  });

  test('cannot dodge onRefresh by repeated updates', async () => {
    const { app, ada } = await loggedIn({ cookies: true });
    const { exp } = ada.claims;
    delete app.roles.ada;
    for (const org of ['second', 'third']) {
      app.clock.advance(400);
      await ada.update({ org });
      expect(ada.claims).toMatchObject({ org, exp });
    }
    app.clock.advance(100);
    expect(await ada.use()).toBe('refresh_invalid');
  });
});

describe('the new access token', () => {
  test("is as old as the old one, so updates cannot dodge a guard's maxAge", async () => {
    const { app, ada } = await loggedIn({}, { maxAge: '1m' });
    const { iat } = ada.claims;
    app.clock.advance(50);
    await ada.update(SECOND);
    await ada.impersonate();
    await ada.stopImpersonating();
    expect(ada.claims).toMatchObject({ iat, sid_version: 3 });
    app.clock.advance(50);
    expect(await ada.use()).toBe('token_expired');
  });

  test('stays in the cookie if the app has removed the Cookie header since the guard', async () => {
    const { ada, switchOrg } = await loggedIn({ cookies: true });
    const answer = await ada.call((req, res) => (delete req.headers.cookie, switchOrg(req, res)));
    expect([answer.body, maxAgesOf(answer)]).toEqual([{ expires_in: 900 }, { access: 900 }]);
  });

  test('stays out of the body for a token from a cookie of another name', async () => {
    const { app, ada, switchOrg } = await loggedIn({ cookies: true });
    const guard = app.sessions.middleware({ extractor: fromCookie('old') });
    const answer = await app.device({ Cookie: `old=${ada.accessToken}` }).call(switchOrg, [guard]);
    expect(answer.body).toEqual({ expires_in: 900 });
  });

  test('is not sent, and the call resolves, if other middleware has answered meanwhile', async () => {
    const { app, ada, switchOrg } = await loggedIn({ cookies: true });
    let [response, updated] = [];
    const update = () =>
      ada.call((req, res) => {
        [response, updated] = [res, switchOrg(req, res)];
        return new Promise(() => {});
      });
    await app.interrupt(update, 'replace', () => void response.status(503).end());
    expect([await updated, (await ada.seen()).org]).toEqual([{ expires_in: 900 }, 'second']);
  });

  test("is in the body for a token from the app's own extractor, whatever other cookies came", async () => {
    const { app, ada, switchOrg } = await loggedIn({ cookies: true });
    const guard = app.sessions.middleware({ extractor: () => ada.accessToken });
    const answer = await app.device({ Cookie: 'AWSALB=1' }).call(switchOrg, [guard]);
    expect([answer.body, maxAgesOf(answer)]).toEqual([bodyWith(900), {}]);
  });

  test.each([
    ['no cookies', {}, bodyWith(600), {}],
    ["only: 'refresh'", { cookies: { only: 'refresh' } }, bodyWith(600), {}],
    ['a phone', { cookies: { when: () => false } }, bodyWith(600), {}],
    ['cookies', { cookies: true }, { expires_in: 600 }, { access: 600 }],
    [
      'a login that is not remembered',
      { cookies: true, remember: () => false },
      { expires_in: 600 },
      { access: 'none' },
    ],
    [
      'pages',
      { cookies: true, pages: { login: '/form', home: '/home' } },
      { expires_in: 600, next: '/home' },
      { access: 600 },
    ],
  ])('goes back as the old one came, with %s', async (_, options, body, cookies) => {
    const { app, ada } = await loggedIn(options);
    app.clock.advance(300);
    const answer = await ada.update(SECOND);
    expect([answer.body, maxAgesOf(answer)]).toEqual([body, cookies]);
    expect(answer.headers['cache-control']).toContain('no-store');
    expect((await ada.seen()).org).toBe('second');
  });

  test('is in the body for a token from the header, and leaves the cookies of another login', async () => {
    const { app, ada } = await loggedIn({ cookies: true });
    const bo = await app.logIn('bo');
    bo.tokens.access_token = ada.accessToken;
    const answer = await bo.update(SECOND);
    expect([answer.body, maxAgesOf(answer), bo.claims.sub]).toEqual([bodyWith(900), {}, 'ada']);
  });

  test('stays in the cookie even where cookies.when would now say no', async () => {
    const { ada } = await loggedIn({ cookies: { when: (req) => !req.headers.phone } });
    ada.headers.phone = 'yes';
    expect((await ada.update(SECOND)).body).toEqual({ expires_in: 900 });
  });

  test('has expired already if the old one expires while the handler runs', async () => {
    const { app, ada, switchOrg } = await loggedIn();
    const answer = await ada.call((req, res) => (app.clock.advance(901), switchOrg(req, res)));
    expect([answer.body.expires_in, await ada.use()]).toEqual([0, 'token_expired']);
    await ada.refresh();
    expect(ada.claims.org).toBe('second');
  });
});

describe('an older access token', () => {
  test('is expired, until its holder refreshes', async () => {
    const { app, ada } = await loggedIn();
    const old = ada.copy();
    await ada.update(SECOND);
    const { body } = await old.call(async (req) => {
      const { code, failures } = await refusal(app.guard.verifyRequest(req));
      return { code, failures };
    }, []);
    const failures = [{ claim: 'sid_version', code: 'token_expired' }];
    expect(body).toEqual({ code: 'token_expired', failures });
    await old.refresh();
    expect([(await old.seen()).org, await ada.use()]).toEqual(['second', 'ok']);
  });

  test('is renewed in passing, through onRefresh, if it is in a cookie', async () => {
    const { app, ada } = await loggedIn({ cookies: true });
    const [tab, alone] = [ada.copy(), app.device()];
    alone.jar[ACCESS] = ada.accessToken;
    await ada.update(SECOND);
    app.roles.ada = 'member';
    expect(await tab.seen()).toMatchObject({ org: 'second', role: 'member' });
    expect([await ada.use(), await alone.use()]).toEqual(['ok', 'token_expired']);
    expect(app.onReuse).not.toHaveBeenCalled();
  });

  test('still logs out', async () => {
    const { app, ada } = await loggedIn();
    const old = app.device({ Authorization: `Bearer ${ada.accessToken}` });
    await ada.update(SECOND);
    await old.logOut();
    expect(await ada.use()).toBe('token_revoked');
  });

  test('passes a guard with checkStore: false, but cannot update there', async () => {
    const { ada } = await loggedIn({}, { checkStore: false });
    const old = ada.copy();
    await ada.update(SECOND);
    expect((await old.seen()).org).toBe('first');
    expect(outcomeOf(await old.update({ org: 'third' }))).toBe('401 token_expired');
  });

  test.each([false, '5m'])(
    'in a cookie is renewed by the update that it fails, behind checkStore: %j',
    async (checkStore) => {
      const { app, ada } = await loggedIn({ cookies: true }, { checkStore });
      const { commit } = await app.prepareElsewhere(ada, (tab) => tab.update({ plan: 'pro' }));
      expect(await ada.use()).toBe('ok');
      commit();
      expect(outcomeOf(await ada.update(SECOND))).toBe('401 token_expired');
      expect(outcomeOf(await ada.update(SECOND))).toBe('200');
      expect(await ada.seen()).toMatchObject({ org: 'second', plan: 'pro' });
    },
  );

  test('is refused at once by a caching guard in this process', async () => {
    const { ada } = await loggedIn({}, { checkStore: '5s' });
    const old = ada.copy();
    await ada.update(SECOND);
    expect(await old.use()).toBe('token_expired');
  });

  test.each([
    ['its duration is over', ({ app }) => app.clock.advance(5)],
    ['it has let the new token in', async (changed) => expect(await changed.use()).toBe('ok')],
  ])('is refused by a caching guard in another process once %s', async (_, meanwhile) => {
    const { app, ada } = await loggedIn({}, { checkStore: '5s' });
    const { changed, commit } = await app.prepareElsewhere(ada, (copy) => copy.update(SECOND));
    await ada.use();
    commit();
    expect(await ada.use()).toBe('ok');
    await meanwhile(changed);
    expect(await ada.use()).toBe('token_expired');
  });
});

describe('a call is refused', () => {
  test('without a guard of these sessions', async () => {
    const { app, ada, switchOrg } = await loggedIn();
    const other = await app.twin();
    expect(mistakeIn(await ada.call(switchOrg, []))).toMatch(/guard/);
    expect(mistakeIn(await ada.call(switchOrg, [other.guard]))).toMatch(/guard/);
  });

  test("from another origin, even if the app's own extractor has read the cookie", async () => {
    const extractor = (req) => /access_token=([^;]+)/.exec(req.headers.cookie)?.[1];
    const { app, ada } = await loggedIn({ cookies: true }, { extractor, cookies: false });
    const [before, foreign] = [app.recordOf(ada), ada.copy()];
    foreign.headers['Sec-Fetch-Site'] = 'cross-site';
    expect(outcomeOf(await foreign.update(SECOND))).toBe('403 cross_origin');
    expect([app.recordOf(ada), outcomeOf(await ada.update(SECOND))]).toEqual([before, '200']);
  });

  test('for an anonymous request', async () => {
    const { app } = await loggedIn({}, { credentialsOptional: true });
    expect(outcomeOf(await app.device().update(SECOND))).toBe('401 token_missing');
  });

  test('for a login that has ended, also behind a guard that reads no store', async () => {
    const { app, ada } = await loggedIn({}, { checkStore: false });
    await app.sessions.revokeAll('ada');
    expect(outcomeOf(await ada.update(SECOND))).toBe('401 token_revoked');
  });

  test.each(['maxLifetime', 'refreshExpiresIn'])(
    'for a login that is past a %s which was shortened since',
    async (option) => {
      const { app, ada } = await loggedIn();
      const stricter = await app.twin({ [option]: '10m', expiresIn: '1m' });
      app.clock.advance(600);
      expect(outcomeOf(await ada.copy(stricter).update(SECOND))).toBe('401 token_revoked');
      expect((await ada.seen()).org).toBe('first');
    },
  );

  test.each(['issuer', 'audience'])(
    "for another app's login whose %s the guard accepts",
    async (option) => {
      const { app, ada } = await loggedIn({ [option]: 'shop' });
      const admin = await app.twin({ [option]: 'admin' }, { [option]: ['shop', 'admin'] });
      const guest = ada.copy(admin);
      expect(await guest.use()).toBe('ok');
      expect(outcomeOf(await guest.update(SECOND))).toBe('403 forbidden');
      expect(await ada.use()).toBe('ok');
    },
  );

  test('for changes that are no object, or do not fit in the cookie, and changes nothing', async () => {
    const { app, ada } = await loggedIn({ cookies: true });
    const before = app.recordOf(ada);
    for (const changes of [undefined, null, 'org', [], { id: 1n }]) {
      mistakeIn(await ada.update(changes));
    }
    const answer = await ada.update({ note: 'a'.repeat(4000) });
    expect([mistakeIn(answer), maxAgesOf(answer)]).toEqual([expect.stringMatching(/4096/), {}]);
    expect(app.recordOf(ada)).toEqual(before);
  });

  test('with a res that is no response, and changes nothing', async () => {
    const { app, ada } = await loggedIn();
    expect(mistakeIn(await ada.call((req) => app.sessions.update(SECOND, req)))).toMatch(/`res`/);
    expect((await ada.seen()).org).toBe('first');
  });

  test('after the headers have gone, and changes nothing', async () => {
    const { ada, switchOrg } = await loggedIn({ cookies: true });
    const late = async (req, res) => {
      res.flushHeaders();
      res.end(await switchOrg(req, res).then(String, String));
    };
    expect((await ada.call(() => {}, [ada.app.guard, late])).text).toMatch(/^ConfigError.*streams/);
    expect((await ada.seen()).org).toBe('first');
  });

  test('with 503 if the store cannot write, and the old token stays good', async () => {
    captureWarnings();
    const { app, ada } = await loggedIn();
    app.store.isDown = (name) => name === 'replace';
    expect(outcomeOf(await ada.update(SECOND))).toBe('503 store_unavailable');
    expect((await ada.seen()).org).toBe('first');
  });
});

test('verifyRequest counts as a guard, and a Headers as a response', async () => {
  const { app, ada } = await loggedIn({ cookies: true });
  const req = new Request(app.url, { headers: { cookie: `${ACCESS}=${ada.accessToken}` } });
  const headers = new Headers();
  await app.guard.verifyRequest(req);
  expect(await app.sessions.update(SECOND, req, headers)).toEqual({ expires_in: 900 });
  expect(headers.getSetCookie()).toEqual([expect.stringContaining(`${ACCESS}=`)]);
});

describe('in a race', () => {
  test.each(['handler', 'replace'])(
    'of two updates, the one that waits at %s loses',
    async (at) => {
      const { app, ada, switchOrg } = await loggedIn();
      const tab = ada.copy(await app.twin());
      const slow = () => ada.call(app.waiting(switchOrg));
      const answer = await app.interrupt(slow, at, () => tab.update({ plan: 'pro' }));
      expect(outcomeOf(answer)).toBe('401 token_expired');
      await ada.refresh();
      expect(ada.claims).toMatchObject({ org: 'first', plan: 'pro', sid_version: 1 });
    },
  );

  test('the browser that loses is not renewed, since its guard will do that', async () => {
    const { app, ada, switchOrg } = await loggedIn({ cookies: true });
    const slow = () => ada.call(app.waiting(switchOrg));
    const answer = await app.interrupt(slow, 'handler', () => ada.copy().update(SECOND));
    expect([outcomeOf(answer), maxAgesOf(answer)]).toEqual(['401 token_expired', {}]);
  });

  test('an update keeps the role that a refresh has stored meanwhile', async () => {
    const { app, ada } = await loggedIn();
    const tab = ada.copy();
    app.roles.ada = 'member';
    const update = () => ada.update(SECOND);
    await app.interrupt(update, 'replace', () => tab.refresh());
    expect(await ada.seen()).toMatchObject({ org: 'second', role: 'member' });
    expect(outcomeOf(await tab.refresh())).toBe('200');
  });

  test.each(['onRefresh', 'replace'])(
    'a refresh that waits at %s runs onRefresh again, on the updated claims',
    async (at) => {
      const { app, ada } = await loggedIn();
      const tab = ada.copy(await app.twin());
      const refresh = () => ada.refresh();
      await app.interrupt(refresh, at, () => tab.update(SECOND));
      expect(app.onRefresh.mock.calls.map(([{ org }]) => org)).toEqual(['first', 'second']);
      expect([(await ada.seen()).org, await tab.use()]).toEqual(['second', 'ok']);
    },
  );

  test('an update does not bring back a login that has ended meanwhile', async () => {
    const { app, ada } = await loggedIn({ cookies: true });
    const update = () => ada.update(SECOND);
    const answer = await app.interrupt(update, 'replace', () => ada.copy().logOut());
    expect([outcomeOf(answer), maxAgesOf(answer)]).toEqual(['401 token_revoked', {}]);
    expect(await app.sessions.list('ada')).toEqual([]);
  });

  test('a slow page that was renewed does not put the earlier claims back', async () => {
    const { app, ada } = await loggedIn({ cookies: true });
    app.clock.advance(900);
    const page = () => ada.call(app.waiting(() => {}));
    await app.interrupt(page, 'handler', () => ada.update(SECOND));
    expect(ada.claims).toMatchObject({ org: 'second', sid_version: 1 });
    app.clock.advance(900);
    expect((await ada.seen()).org).toBe('second');
  });
});

describe('claims that onRefresh has not seen last no longer than the token that updated them', () => {
  async function demoted(options) {
    const { app, ada } = await loggedIn(options);
    app.roles.ada = 'member';
    app.clock.advance(600);
    return { app, ada, tab: ada.copy(), exp: ada.claims.exp };
  }

  test('if an update overtakes every run of onRefresh', async () => {
    const { app, ada, tab, exp } = await demoted();
    app.onRefresh.mockImplementation(async (claims) => {
      await tab.update(SECOND);
      return { ...claims, role: 'member' };
    });
    await ada.refresh();
    expect(ada.claims).toMatchObject({ role: 'staff', sid_version: 3, exp });
  });

  test("if an update repeats an old token's role while a renewed page is under way", async () => {
    const { app, ada, tab, exp } = await demoted({ cookies: true });
    delete ada.jar[ACCESS];
    const page = () => ada.call(app.waiting(() => {}));
    await app.interrupt(page, 'handler', () => tab.update({ ...tab.claims, ...SECOND }));
    expect(ada.claims).toMatchObject({ role: 'staff', exp });
    app.clock.advance(300);
    expect(await ada.seen()).toMatchObject({ role: 'member', exp: exp + 900 });
  });

  test.each([1, 2, 3, 4, 5, 6, 7, 8])(
    'if that token expires %i readings of the clock after a renewed page is ready',
    async (readings) => {
      let [time, step] = [Date.UTC(2030, 0, 1), 0];
      const { app, ada } = await loggedIn({ cookies: true, now: () => (time += step) });
      const [tab, { exp }] = [ada.copy(), ada.claims];
      time += 600_000;
      delete ada.jar[ACCESS];
      const page = () => ada.call(app.waiting(() => {}));
      await app.interrupt(page, 'handler', async () => {
        await tab.update(SECOND);
        [time, step] = [exp * 1000 - readings, 1];
      });
      expect([undefined, exp]).toContain(ada.accessToken && ada.claims.exp);
    },
  );

  test('but a refresh that an update has overtaken lifts that limit', async () => {
    const { app, ada } = await loggedIn();
    const [tab, { exp }] = [ada.copy(), ada.claims];
    app.clock.advance(600);
    await app.interrupt(ada.refresh.bind(ada), 'onRefresh', () => tab.update(SECOND));
    await ada.update({ org: 'third' });
    expect(ada.claims.exp).toBe(exp + 600);
  });

  test('but a refresh lifts that limit for the next update', async () => {
    const { ada, exp } = await demoted();
    await ada.update({ role: 'member' });
    await ada.refresh();
    await ada.update(SECOND);
    expect(ada.claims.exp).toBe(exp + 600);
  });
});

describe.each([0, 900])('a late answer to an update, %i s after the login,', (seconds) => {
  async function answerAfter(meanwhile) {
    const { app, ada, switchOrg } = await loggedIn({ cookies: true });
    app.clock.advance(seconds);
    const slow = () => ada.call((req, res) => switchOrg(req, res).then(app.waiting(() => {})));
    await app.interrupt(slow, 'handler', () => meanwhile(ada, app));
    return ada.claims;
  }

  test("leaves the cookies of the browser's next login", async () => {
    expect(await answerAfter((browser) => browser.logIn('bo'))).toMatchObject({ sub: 'bo' });
  });

  test('leaves the claims of a later update', async () => {
    const claims = await answerAfter((browser) => browser.update({ org: 'third' }));
    expect(claims).toMatchObject({ org: 'third', sid_version: 2 });
  });

  test.each([
    ['refreshAll has run', (_, app) => app.sessions.refreshAll('ada')],
    ['the store is down', (_, app) => (app.store.isDown = () => true)],
  ])('sets its cookie if %s', async (_, meanwhile) => {
    expect(await answerAfter(meanwhile)).toMatchObject({ org: 'second' });
  });
});

describe('in a request that the guard has renewed', () => {
  test.each([{}, { reuseGrace: 0 }, { graceFrom: 'used' }])(
    'the browser gets the new refresh cookie and the updated access cookie, with %j',
    async (options) => {
      const { app, ada, switchOrg } = await loggedIn({ cookies: true, ...options });
      app.clock.advance(900);
      const answer = await ada.call(switchOrg, [app.guard, app.sessions.middleware()]);
      expect(maxAgesOf(answer)).toEqual({ access: 900, refresh: 2_592_000 });
      expect((await ada.seen()).org).toBe('second');
      expect(app.onRefresh).toHaveBeenCalledTimes(1);
      app.clock.advance(900);
      expect([(await ada.seen()).org, app.onReuse.mock.calls]).toEqual(['second', []]);
    },
  );

  test('the grace of the old refresh cookie starts as usual', async () => {
    const { app, ada } = await loggedIn({ cookies: true });
    const thief = ada.copy();
    app.clock.advance(900);
    await ada.update(SECOND);
    app.clock.advance(30);
    expect([await thief.use(), await ada.use()]).toEqual(['refresh_invalid', 'token_revoked']);
  });

  test('on Fetch, no access cookie goes out without a new refresh cookie', async () => {
    const { app, ada, switchOrg } = await loggedIn({ cookies: true });
    const cookie = `__Host-refresh_token=${ada.refreshToken}`;
    const post = (headers) => new Request('https://app.test', { method: 'POST', headers });

    const [bare, headers] = [post({ cookie }), new Headers()];
    expect(await toFetch(app.guard)(bare)).toBeUndefined();
    await switchOrg(bare, headers);
    const route = toFetch(app.guard, async (req) => Response.json(await switchOrg(req, headers)));
    const answer = await route(post({ cookie, upgrade: 'websocket' }));
    expect([headers.getSetCookie().length, answer.headers.getSetCookie().length]).toEqual([0, 2]);
  });

  test('a refused update still sends the renewed cookies', async () => {
    const { app, ada } = await loggedIn({ cookies: true });
    app.clock.advance(900);
    const answer = await ada.update({ sub: 'bo' });
    expect([answer.status, maxAgesOf(answer)]).toEqual([500, { access: 900, refresh: 2_592_000 }]);
  });
});

describe('a guard that runs again before the update', () => {
  test('does not let it through with a role from before refreshAll', async () => {
    const { app, ada } = await loggedIn({ cookies: true });
    const demote = (req, res, next) => {
      app.roles.ada = 'member';
      app.sessions.refreshAll('ada').then(() => next());
    };
    const update = (req, res) =>
      app.sessions.update({ role: app.guard.claims(req).role }, req, res);
    const answer = await ada.call(update, [app.guard, demote, app.sessions.middleware()]);
    expect([outcomeOf(answer), (await ada.seen()).role]).toEqual(['401 token_expired', 'member']);
    expect(outcomeOf(await ada.call(update))).toBe('200');
  });

  test('does not allow a second change', async () => {
    const { app, ada, switchOrg } = await loggedIn({ cookies: true });
    const updating = (req, res, next) => switchOrg(req, res).then(() => next(), next);
    const answer = await ada.call(switchOrg, [app.guard, updating, app.sessions.middleware()]);
    expect([outcomeOf(answer), ada.claims.sid_version]).toEqual(['403 forbidden', 1]);
  });

  test('and refuses, as verifyRequest, makes it a 401', async () => {
    const { app, ada, switchOrg } = await loggedIn();
    const answer = await ada.call(async (req, res) => {
      await app.guard.verifyRequest(req);
      await app.sessions.revokeAll('ada');
      await refusal(app.guard.verifyRequest(req));
      return switchOrg(req, res);
    }, []);
    expect(outcomeOf(answer)).toBe('401 token_expired');
  });
});

describe('a second guard after the update', () => {
  test.each([
    ['a bearer token', {}],
    ['cookies', { cookies: true, reuseGrace: 0 }],
  ])('does not cost the client its login, with %s', async (_, options) => {
    const { app, ada, switchOrg } = await loggedIn(options);
    const updating = (req, res, next) => switchOrg(req, res).then(() => next(), next);
    await ada.use(app.guard, updating, app.sessions.middleware());
    expect(outcomeOf(await ada.refresh())).toBe('200');
    expect((await ada.seen()).org).toBe('second');
  });
});

describe.each([
  ['a second guard', ({ sessions }) => sessions.middleware()],
  ['an update', (app) => (req, res, next) => app.sessions.update(SECOND, req, res).catch(next)],
])('a replaced refresh token at %s, after a guard that reads no store,', (_, stepOf) => {
  const lax = () => loggedIn({ cookies: true }, { checkStore: false });

  async function renewAndWait(app, device, seconds) {
    await app.sessions.refreshAll('ada');
    await device.refresh();
    app.clock.advance(seconds);
  }

  test.each([
    [0, [60]],
    [0, [60, 60]],
    [20, [20]],
  ])(
    'raises no alarm if it came %i s into its grace, and renewals followed: %j',
    async (late, waits) => {
      const { app, ada } = await lax();
      const tab = ada.copy();
      if (late) await renewAndWait(app, tab, late);
      const wait = (req, res, next) => app.waiting(() => next())();
      const slow = () => ada.use(app.guard, wait, stepOf(app));
      const outcome = await app.interrupt(slow, 'handler', async () => {
        for (const seconds of waits) await renewAndWait(app, tab, seconds);
      });
      expect([outcome, outcomeOf(await tab.refresh())]).toEqual(['refresh_invalid', '200']);
      expect(app.onReuse).not.toHaveBeenCalled();
    },
  );

  test.each([1, 2])('raises no alarm after %i calls of verifyRequest', async (calls) => {
    const { app, ada } = await loggedIn({ cookies: true });
    const tab = ada.copy();
    const verifying = async (req, res, next) => {
      await app.guard.verifyRequest(req);
      await renewAndWait(app, tab, 60);
      if (calls === 2) await refusal(app.guard.verifyRequest(req));
      next();
    };
    expect(await ada.use(verifying, stepOf(app))).toMatch(/^(refresh_invalid|token_expired)$/);
    expect([outcomeOf(await tab.refresh()), app.onReuse.mock.calls]).toEqual(['200', []]);
  });

  test('raises the alarm if it came after its grace', async () => {
    const { app, ada } = await lax();
    const thief = ada.copy();
    await renewAndWait(app, thief, 60);
    expect(await ada.use(app.guard, stepOf(app))).toBe('refresh_invalid');
    expect(outcomeOf(await thief.refresh())).toBe('401 refresh_invalid');
    expect(app.onReuse).toHaveBeenCalledTimes(1);
  });
});

describe("with graceFrom: 'used'", () => {
  test('a client that has lost the answer of an update refreshes, however late', async () => {
    const { app, ada } = await loggedIn({ graceFrom: 'used' });
    await ada.copy().update(SECOND);
    app.clock.advance(600);
    expect(await ada.use()).toBe('token_expired');
    await ada.refresh();
    expect((await ada.seen()).org).toBe('second');
  });

  test('the use of a token that was renewed and updated in one request starts the grace', async () => {
    const { app, ada } = await loggedIn({ graceFrom: 'used', cookies: true });
    const thief = ada.copy();
    app.clock.advance(900);
    await ada.update(SECOND);
    expect(await ada.use()).toBe('ok');
    app.clock.advance(600);
    expect(outcomeOf(await thief.refresh())).toBe('401 refresh_invalid');
    expect(app.onReuse).toHaveBeenCalledTimes(1);
  });

  test('an updated token does not count as the arrival of a refresh that was lost', async () => {
    const { app, ada } = await loggedIn({ graceFrom: 'used' });
    await ada.copy().refresh();
    await ada.update(SECOND);
    expect(await ada.use()).toBe('ok');
    app.clock.advance(600);
    expect([outcomeOf(await ada.refresh()), app.onReuse.mock.calls]).toEqual(['200', []]);
  });
});
