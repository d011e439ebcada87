// Ada and Cy are staff. Bo is the customer as whom they act.
const { jwtMiddleware, memoryStore, requireAuthentication } = require('jwtgate');
const { toFetch } = require('jwtgate/fetch');
const { maxAgesOf, mistakeIn, outcomeOf, serveApp } = require('../support/devices');
const { jwt } = require('../support/tokens');

const BO = { sub: 'bo', role: 'member' };
const ACT = { sub: 'ada' };
const MONTH = 2_592_000;

async function loggedIn(...options) {
  const app = await serveApp(...options);
  return { app, ada: await app.logIn() };
}

async function acting(...options) {
  const { app, ada } = await loggedIn(...options);
  const before = ada.copy();
  expect(outcomeOf(await ada.impersonate())).toBe('200');
  return { app, ada, before };
}

const peopleAsked = ({ onRefresh }) => onRefresh.mock.calls.map(([{ sub, act }]) => [sub, act]);

describe('the acting token', () => {
  test("has the other person's claims, act, and of the staff member's only iss and aud", async () => {
    const claims = () => ({ sub: 'ada', aud: 'shop', org: 'hq', auth_time: 1e9, acr: 'high' });
    const { ada, before } = await acting({ claims, issuer: 'us', audience: ['shop', 'admin'] });
    const { sid, iat, exp } = before.claims;
    expect({ ...(await ada.seen()), jti: undefined }).toEqual({
      ...BO,
      act: ACT,
      iss: 'us',
      aud: 'shop',
      sid,
      sid_version: 1,
      iat,
      exp,
    });
  });

  test('goes back as the old one came, and expires no later', async () => {
    const { app, ada } = await loggedIn({ cookies: true });
    for (const [step, left] of [
      ['impersonate', 600],
      ['stopImpersonating', 300],
    ]) {
      app.clock.advance(300);
      const answer = await ada[step]();
      expect([answer.body, maxAgesOf(answer)]).toEqual([{ expires_in: left }, { access: left }]);
    }
    expect(app.recordOf(ada)).toMatchObject({ counter: 0, refreshedAt: app.clock.now() - 600_000 });
  });

  test('outdates the tokens of the staff member', async () => {
    const { before } = await acting();
    expect(await before.use()).toBe('token_expired');
    await before.refresh();
    expect(await before.seen()).toMatchObject({ ...BO, act: ACT });
  });

  test.each([
    ['leaves act out', () => BO],
    ['changes act', () => ({ ...BO, act: { sub: 'cy' } })],
    ['adds auth_time and acr', (claims) => ({ ...claims, auth_time: 2e9, acr: 'high' })],
  ])('keeps act, and has no auth_time or acr, if onRefresh %s', async (_, forBo) => {
    const { ada } = await acting({ onRefresh: (one) => (one.sub === 'bo' ? forBo(one) : one) });
    expect(outcomeOf(await ada.refresh())).toBe('200');
    const { act, auth_time, acr } = await ada.seen();
    expect({ act, auth_time, acr }).toEqual({ act: ACT });
  });

  test('gets no acr from the claims of impersonate or update', async () => {
    const { ada } = await loggedIn();
    await ada.impersonate({ ...BO, acr: 'high' });
    expect([ada.claims.sub, ada.claims.acr]).toEqual(['bo', undefined]);
    await ada.update({ acr: 'high' });
    expect(ada.claims.acr).toBeUndefined();
  });

  test('nests an act that the real login has from elsewhere', async () => {
    const foreign = { sub: 'gateway' };
    const { app, ada } = await loggedIn({ claims: () => ({ sub: 'ada', act: foreign }) });
    expect(await ada.use(app.guard, requireAuthentication({ maxAge: '5m' }))).toBe('ok');
    expect(outcomeOf(await ada.stopImpersonating())).toBe('403 forbidden');
    await ada.impersonate();
    await ada.refresh();
    expect((await ada.seen()).act).toEqual({ sub: 'ada', act: foreign });
    await ada.stopImpersonating();
    expect((await ada.seen()).act).toEqual(foreign);
  });

  test.each([true, '5s', false])(
    'never passes requireAuthentication, with checkStore: %j',
    async (checkStore) => {
      const claims = () => ({ sub: 'ada', auth_time: Date.UTC(2030, 0, 1) / 1000, acr: 'high' });
      const { app, ada } = await acting({ claims }, { checkStore });
      const verdicts = async () => [
        await ada.use(app.guard, requireAuthentication({ maxAge: '1h' })),
        await ada.use(app.guard, requireAuthentication({ acr: 'high' })),
      ];
      expect(await verdicts()).toEqual(Array(2).fill('authentication_insufficient'));
      await ada.stopImpersonating();
      expect(await verdicts()).toEqual(['ok', 'ok']);
    },
  );
});

describe('impersonate is refused', () => {
  test('for claims that change a fixed claim, widen aud, or have no sub', async () => {
    const claims = () => ({ sub: 'ada', aud: 'shop' });
    const { app, ada } = await loggedIn({ claims, audience: ['shop', 'admin'] });
    const before = app.recordOf(ada);
    for (const [name, value] of Object.entries({
      sub: undefined,
      sid: 'other',
      iss: 'other',
      aud: 'admin',
      exp: 4e9,
      auth_time: 2e9,
      cnf: { jkt: 'other' },
      act: { sub: 'cy' },
      sid_version: 9,
    })) {
      expect(mistakeIn(await ada.impersonate({ ...BO, [name]: value }))).toContain(`"${name}"`);
    }
    expect(app.recordOf(ada)).toEqual(before);
  });

  test('for wrong options, or claims that do not fit in the cookie', async () => {
    const { ada } = await loggedIn({ cookies: true });
    for (const options of [{ maxLifetime: 0 }, { maxLifetime: false }, { maxLifeTime: '1m' }]) {
      expect(mistakeIn(await ada.impersonate(BO, options))).toContain('maxLifetime');
    }
    expect(mistakeIn(await ada.impersonate({ ...BO, note: 'a'.repeat(4000) }))).toContain('4096');
    expect([(await ada.seen()).sub, ada.claims.sid_version]).toEqual(['ada', undefined]);
  });

  test('while impersonating, and stopping is refused otherwise', async () => {
    const { ada } = await acting();
    expect(outcomeOf(await ada.impersonate({ sub: 'cy' }))).toBe('403 forbidden');
    expect(outcomeOf(await ada.stopImpersonating())).toBe('200');
    expect(outcomeOf(await ada.stopImpersonating())).toBe('403 forbidden');
  });
});

test.each(['impersonate', 'stopImpersonating'])(
  '%s has the rules of update for its request',
  async (name) => {
    const lax = { checkStore: false, credentialsOptional: true };
    const { app, ada } = await (name === 'impersonate' ? loggedIn : acting)({}, lax);
    const first = name === 'impersonate' ? [BO] : [];
    const unguarded = await ada.call((req, res) => app.sessions[name](...first, req, res), []);
    expect(mistakeIn(unguarded)).toMatch(/guard/);
    expect(outcomeOf(await app.device()[name]())).toBe('401 token_missing');
    await app.sessions.refreshAll('ada');
    expect(outcomeOf(await ada[name]())).toBe('401 token_expired');
    await app.sessions.revokeAll('ada');
    expect(outcomeOf(await ada[name]())).toBe('401 token_revoked');
  },
);

describe("the login stays the staff member's", () => {
  test("it is in their list, and the other person's revokeAll leaves it", async () => {
    const { app, ada } = await acting();
    expect(await app.sessions.list('ada')).toMatchObject([{ id: ada.claims.sid }]);
    expect(await app.sessions.list('bo')).toEqual([]);
    await app.sessions.revokeAll('bo');
    expect(await ada.use()).toBe('ok');
  });

  test.each([
    ['revokeAll', 'revoked', ({ app }) => app.sessions.revokeAll('ada')],
    ['revoke', 'revoked', ({ app, claims }) => app.sessions.revoke(claims.sid)],
    ['a logout', 'logout', (ada) => ada.logOut()],
    ['a logout by access token', 'logout', (ada) => ada.send('post', '/logout')],
  ])('%s ends it, and the event names both people', async (_, type, end) => {
    const { app, ada } = await acting();
    const bo = await app.logIn('bo');
    await end(ada);
    expect([await ada.use(), await bo.use()]).toEqual(['token_revoked', 'ok']);
    expect(app.events.at(-1)).toEqual({ type, sub: 'bo', act: ACT, sid: ada.claims.sid });
  });

  test("onReuse gets the staff member's claims", async () => {
    const { app, ada, before } = await acting();
    await ada.refresh();
    app.clock.advance(30);
    await before.refresh();
    const [[{ sub, role, act }]] = app.onReuse.mock.calls;
    expect({ sub, role, act }).toEqual({ sub: 'ada', role: 'staff' });
    expect(app.events.at(-1)).toMatchObject({ type: 'reuse', sub: 'bo', act: ACT });
  });

  test('starting and stopping are refresh events', async () => {
    const { app, ada } = await acting();
    await ada.refresh();
    await ada.stopImpersonating();
    await ada.refresh();
    const refresh = { type: 'refresh', sid: ada.claims.sid };
    const both = { ...refresh, sub: 'bo', act: ACT };
    expect(app.events.slice(1)).toEqual([
      { ...both, impersonation: 'started' },
      both,
      { ...both, impersonation: 'stopped' },
      { ...refresh, sub: 'ada' },
    ]);
    expect(app.events[1].req.method).toBe('POST');
  });
});

describe('a refresh', () => {
  test('runs onRefresh for the staff member, and then for the other person', async () => {
    const { app, ada } = await acting();
    app.roles.bo = 'owner';
    await ada.refresh();
    expect(peopleAsked(app)).toEqual([
      ['ada', undefined],
      ['bo', ACT],
    ]);
    expect(await ada.seen()).toMatchObject({ sub: 'bo', role: 'owner', act: ACT });
  });

  test.each(['ada', 'bo'])('ends the login if onRefresh refuses %s', async (name) => {
    const { app, ada } = await acting();
    delete app.roles[name];
    expect(outcomeOf(await ada.refresh())).toBe('401 refresh_invalid');
    expect(await app.sessions.list('ada')).toEqual([]);
  });

  test('keeps a narrowed aud, although the staff member has every audience', async () => {
    const { ada } = await loggedIn({ audience: ['shop', 'admin'] });
    await ada.impersonate({ ...BO, aud: 'shop' });
    await ada.refresh();
    expect(ada.claims).toMatchObject({ sub: 'bo', aud: 'shop' });
  });

  test.each([
    { ada: 60, bo: 120 },
    { ada: 120, bo: 60 },
  ])('gives a token that expires with the earlier exp of %j', async (seconds) => {
    const { app, ada } = await acting();
    const now = app.clock.seconds();
    app.onRefresh.mockImplementation((claims) => ({ ...claims, exp: now + seconds[claims.sub] }));
    await ada.refresh();
    expect(ada.claims).toMatchObject({ sub: 'bo', exp: now + 60 });
  });

  test("that is repeated stores the other person's new role, so no update brings back the old one", async () => {
    const { app, ada } = await acting();
    await ada.copy().refresh();
    app.roles.bo = 'guest';
    await ada.refresh();
    await ada.update({ org: 'second' });
    expect(await ada.seen()).toMatchObject({ sub: 'bo', role: 'guest', org: 'second' });
  });

  test('needs no onRefresh, and nor does stopping', async () => {
    const { ada } = await acting({ onRefresh: undefined });
    await ada.refresh();
    expect(await ada.seen()).toMatchObject({ ...BO, act: ACT });
    await ada.stopImpersonating();
    expect(await ada.seen()).toMatchObject({ sub: 'ada', role: 'staff' });
  });

  test.each(['ada', 'bo'])('is forced by refreshAll of %s', async (name) => {
    const { app, ada } = await acting();
    await app.sessions.refreshAll(name);
    expect(await ada.use()).toBe('token_expired');
  });

  test("is forced for everyone who acts as the subject, even after the subject's revokeAll", async () => {
    const { app, ada } = await acting();
    const cy = await app.logIn('cy');
    await cy.impersonate();
    await app.sessions.revokeAll('bo');
    await app.sessions.refreshAll('bo');
    expect([await ada.use(), await cy.use()]).toEqual(['token_expired', 'token_expired']);
  });

  test('is forced in a store that files each record under the start of its id', async () => {
    const inner = memoryStore();
    const add = (record, limit) => inner.add({ ...record, owner: record.id.slice(0, 16) }, limit);
    const { app, ada } = await acting({ store: { ...inner, add } });
    await app.sessions.refreshAll('bo');
    expect(await ada.use()).toBe('token_expired');
  });

  test('is not forced for a login that has stopped acting as the subject', async () => {
    const { app, ada } = await acting();
    await ada.stopImpersonating();
    await app.sessions.refreshAll('bo');
    expect(await ada.use()).toBe('ok');
  });
});

describe('stopping', () => {
  test('gives the claims that onRefresh now gives the staff member, and outdates the acting token', async () => {
    const { app, ada } = await acting();
    await ada.update({ org: 'customer' });
    expect(await ada.seen()).toMatchObject({ ...BO, act: ACT, org: 'customer' });
    const old = ada.copy();
    app.roles.ada = 'guest';
    await ada.stopImpersonating();
    expect(peopleAsked(app)).toEqual([['ada', undefined]]);
    const { sub, role, org, act } = await ada.seen();
    expect({ sub, role, org, act }).toEqual({ sub: 'ada', role: 'guest', org: 'first' });
    expect(await old.use()).toBe('token_expired');
  });

  test('ends the login if onRefresh refuses the staff member', async () => {
    const { app, ada } = await acting();
    delete app.roles.ada;
    expect(outcomeOf(await ada.stopImpersonating())).toBe('401 refresh_invalid');
    expect(await app.sessions.list('ada')).toEqual([]);
  });

  test('changes nothing if onRefresh throws', async () => {
    const { app, ada } = await acting();
    app.onRefresh.mockRejectedValueOnce(new Error('down'));
    expect(outcomeOf(await ada.stopImpersonating())).toBe('500 Error');
    expect((await ada.seen()).sub).toBe('bo');
  });

  test('does not undo an aud that was narrowed before', async () => {
    const { ada } = await loggedIn({ audience: ['shop', 'admin'] });
    await ada.update({ aud: 'shop' });
    for (const step of ['impersonate', 'refresh', 'stopImpersonating']) {
      expect([outcomeOf(await ada[step]()), ada.claims.aud]).toEqual(['200', 'shop']);
    }
  });
});

describe('the time limit', () => {
  test.each([
    [undefined, 3600],
    [{ maxLifetime: '20m' }, 1200],
  ])('of %j ends the whole login after %i seconds', async (options, seconds) => {
    const { app, ada } = await loggedIn();
    app.clock.advance(100);
    await ada.impersonate(BO, options);
    const expiresAt = new Date(app.clock.now() + seconds * 1000);
    expect(await app.sessions.list('ada')).toMatchObject([{ expiresAt }]);
    app.clock.advance(seconds - 10);
    expect((await ada.refresh()).body.expires_in).toBe(10);
    app.clock.advance(10);
    expect(outcomeOf(await ada.refresh())).toBe('401 refresh_invalid');
    expect(await app.sessions.list('ada')).toEqual([]);
  });

  test('shortens the first acting token', async () => {
    const { ada } = await loggedIn();
    expect((await ada.impersonate(BO, { maxLifetime: '1m' })).body.expires_in).toBe(60);
  });

  test('does not lengthen the login', async () => {
    const { app, ada } = await acting({ maxLifetime: '30m' });
    app.clock.advance(1800);
    expect(outcomeOf(await ada.refresh())).toBe('401 refresh_invalid');
  });

  test('is lifted by stopping, which restores the expiry and version 1 of the record', async () => {
    const { app, ada } = await loggedIn();
    const before = await app.sessions.list('ada');
    await ada.impersonate();
    const acts = { subject: 'bo', endsAt: app.clock.now() + 3_600_000 };
    expect(app.recordOf(ada)).toMatchObject({ version: 2, subject: 'ada', acting: acts });
    app.clock.advance(300);
    await ada.stopImpersonating();
    expect(await app.sessions.list('ada')).toEqual(before);
    expect(app.recordOf(ada).version).toBe(1);
    expect(app.recordOf(ada)).not.toHaveProperty('acting');
  });

  test('does not shorten the refresh cookie, which must survive a stop', async () => {
    const { app, ada } = await acting({ cookies: true });
    app.clock.advance(3000);
    expect(maxAgesOf(await ada.send('get', '/me'))).toEqual({ access: 600, refresh: MONTH });
    await ada.stopImpersonating();
    app.clock.advance(7200);
    expect((await ada.seen()).sub).toBe('ada');
  });
});

describe('in a race', () => {
  test.each([
    ['impersonate', loggedIn, 'bo'],
    ['stopImpersonating', acting, 'ada'],
  ])('a refresh that is under way does not undo %s', async (step, begin, sub) => {
    const { app, ada } = await begin();
    const [tab, refresh] = [ada.copy(), () => ada.refresh()];
    await app.interrupt(refresh, 'onRefresh', () => tab[step]());
    expect([(await ada.seen()).sub, (await tab.seen()).sub]).toEqual([sub, sub]);
    expect(app.recordOf(ada).version).toBe(sub === 'bo' ? 2 : 1);
    const [{ expiresAt }] = await app.sessions.list('ada');
    expect((expiresAt - app.clock.now()) / 1000).toBe(sub === 'bo' ? 3600 : MONTH);
  });

  test('a staff member who loses their role while stopping does not get it back', async () => {
    const { app, ada } = await acting({ cookies: true });
    const demote = () => ((app.roles.ada = 'guest'), app.sessions.refreshAll('ada'));
    await app.interrupt(() => ada.stopImpersonating(), 'onRefresh', demote);
    await ada.stopImpersonating();
    expect(await ada.seen()).toMatchObject({ sub: 'ada', role: 'guest' });
  });

  test('an update that was meant for the staff member does not reach the other person', async () => {
    const { app, ada } = await loggedIn();
    const [tab, update] = [ada.copy(), () => ada.update({ org: 'hq' })];
    const answer = await app.interrupt(update, 'replace', () => tab.impersonate());
    expect(outcomeOf(answer)).toBe('401 token_expired');
    await tab.refresh();
    expect([tab.claims.sub, tab.claims.org]).toEqual(['bo', undefined]);
  });
});

describe('a login of the other person cannot be started', () => {
  const anonymous = {
    extractor: () => undefined,
    credentialsOptional: true,
    userProperty: 'other',
  };

  test.each([
    ['the session guard', ({ guard }) => [guard]],
    ['a later, anonymous guard', (app) => [app.guard, app.sessions.middleware(anonymous)]],
    ['jwtMiddleware', ({ clock }) => [jwtMiddleware({ ...jwt, now: clock.now })]],
    ['a guard of other sessions', async (app) => [(await app.twin()).guard]],
  ])('behind %s', async (_, guardsOf) => {
    const { app, ada } = await acting();
    const start = (req, res) => app.sessions.start(BO, req, res);
    expect(outcomeOf(await ada.call(start, await guardsOf(app)))).toBe('403 forbidden');
    expect(await app.sessions.list('bo')).toEqual([]);
  });

  test('with an acting cookie that one guard passes and the next renews, after the stop', async () => {
    const { app, ada } = await acting({ cookies: true });
    await ada.copy().stopImpersonating();
    const guards = [app.sessions.middleware({ checkStore: false }), app.guard];
    const answer = await ada.call((req, res) => app.sessions.start(BO, req, res), guards);
    expect(outcomeOf(answer)).toBe('403 forbidden');
  });

  test('after verifyRequest has passed it and, since the stop, refused it', async () => {
    const { app, ada } = await acting();
    const answer = await ada.call(async (req, res) => {
      await app.guard.verifyRequest(req);
      await app.sessions.stopImpersonating(req, res);
      await expect(app.guard.verifyRequest(req)).rejects.toMatchObject({ code: 'token_expired' });
      return app.sessions.start(BO, req, res);
    }, []);
    expect(outcomeOf(answer)).toBe('403 forbidden');
  });

  test('after verifyToken, even if it has passed another token since', async () => {
    const { app, ada } = await acting();
    const cy = await app.logIn('cy');
    await cy.impersonate({ sub: 'ada' });
    const answer = await ada.call(async (req) => {
      for (const { accessToken } of [ada, cy]) await app.guard.verifyToken(accessToken, req);
      return app.sessions.tokens.start(BO, {}, req);
    }, []);
    expect([outcomeOf(answer), await app.sessions.list('bo')]).toEqual(['403 forbidden', []]);
  });

  test('with only the Headers of a Fetch request, which do for the other calls', async () => {
    const { app, ada } = await acting();
    const run = (call) =>
      toFetch(app.guard, async ({ headers }) => Response.json(await call(headers, new Headers())))(
        new Request('https://app.test', {
          headers: { authorization: `Bearer ${ada.accessToken}` },
        }),
      );
    const started = run((...pair) => app.sessions.start(BO, ...pair));
    await expect(started).rejects.toMatchObject({ code: 'forbidden' });
    expect((await run((...pair) => app.sessions.stopImpersonating(...pair))).status).toBe(200);
  });
});

test("refreshAll for the other person clears this process's memory of an impersonation stopped elsewhere", async () => {
  const { app, ada } = await acting({}, { checkStore: '5m' });
  const { commit } = await app.prepareElsewhere(ada, (tab) => tab.stopImpersonating());
  expect(await ada.use()).toBe('ok');
  commit();
  await app.sessions.refreshAll('bo');
  expect(await ada.use()).toBe('token_expired');
});

test("a request that has stopped cannot give the real user the other person's claims", async () => {
  const { app, ada } = await acting();
  const answer = await ada.call(async (req, res) => {
    await app.sessions.stopImpersonating(req, res);
    return app.sessions.update({ role: app.guard.claims(req).role }, req, res);
  });
  expect(outcomeOf(answer)).toBe('403 forbidden');
  expect(JSON.parse(app.recordOf(ada).claims)).toMatchObject({ sub: 'ada', role: 'staff' });
});

describe('an audience that the staff member loses', () => {
  async function refreshedWith(aud, given) {
    const onRefresh = (claims) => (claims.act ? claims : { ...claims, aud });
    const { ada } = await loggedIn({ audience: ['shop', 'admin'], onRefresh });
    await ada.impersonate({ ...BO, ...given });
    return { ada, answer: await ada.refresh() };
  }

  test.each([{}, { aud: ['shop'] }])('is lost to an impersonation begun with %j', async (given) => {
    const { ada } = await refreshedWith(['shop'], given);
    expect(ada.claims).toMatchObject({ sub: 'bo', aud: ['shop'] });
  });

  test('cannot be asked for with a token from before the loss', async () => {
    const onRefresh = (claims) => ({ ...claims, aud: 'shop' });
    const { ada } = await loggedIn({ audience: ['shop', 'admin'], onRefresh });
    await ada.copy().refresh();
    expect(ada.claims.aud).toEqual(['shop', 'admin']);
    expect(mistakeIn(await ada.impersonate({ ...BO, aud: 'admin' }))).toContain('"aud"');
  });

  test('fails the refresh if the impersonation has no other', async () => {
    const { answer } = await refreshedWith('shop', { aud: 'admin' });
    expect(outcomeOf(answer)).toBe('401 refresh_invalid');
  });
});

test.each([
  [
    { auth_time: 1e9, cnf: { kid: 'one' }, act: { sub: 'agent' } },
    { auth_time: 2e9, cnf: null },
  ],
  [{}, { auth_time: 2e9, cnf: { kid: 'two' }, act: { sub: 'agent' } }],
])('stopping keeps the marks %j, although onRefresh gives %j', async (marks, others) => {
  const { ada } = await acting({
    claims: () => ({ sub: 'ada', ...marks }),
    onRefresh: ({ sub }) => ({ sub, role: 'member', ...others }),
  });
  await ada.stopImpersonating();
  const { role, auth_time, cnf, act } = ada.claims;
  expect({ role, auth_time, cnf, act }).toEqual({ role: 'member', ...marks });
});
