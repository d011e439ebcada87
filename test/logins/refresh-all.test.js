const { maxAgesOf, outcomeOf, serveApp } = require('../support/devices');
const { deferred } = require('../support/http');
const { captureWarnings, verdict } = require('../support/tokens');

function demote({ roles, sessions }, subject = 'ada') {
  roles[subject] = 'guest';
  return sessions.refreshAll(subject);
}

test('every login of the subject gets the new role, and nobody is logged out', async () => {
  const app = await serveApp({ cookies: { when: (req) => !req.headers.phone } });
  const [browser, phone] = [await app.logIn(), await app.logIn('ada', { phone: 'yes' })];
  const bo = await app.logIn('bo');
  const before = await app.sessions.list('ada');
  app.clock.advance(60);
  expect(await demote(app)).toBeUndefined();
  expect([await bo.use(), await phone.use()]).toEqual(['ok', 'token_expired']);
  expect(await app.sessions.list('ada')).toEqual(before);
  expect([app.onRefresh.mock.calls, app.events.length]).toEqual([[], 3]);
  expect(app.recordOf(phone).version).toBe(1);

  await phone.refresh();
  for (const device of [browser, phone]) {
    expect(await device.seen()).toMatchObject({ role: 'guest', sid_version: 1 });
  }
});

test('a login that onRefresh now refuses ends at its next request', async () => {
  const app = await serveApp({ cookies: true });
  const ada = await app.logIn();
  delete app.roles.ada;
  await app.sessions.refreshAll('ada');
  expect([await ada.use(), await app.sessions.list('ada')]).toEqual(['refresh_invalid', []]);
});

test('a later login is not affected', async () => {
  const app = await serveApp();
  await demote(app);
  const ada = await app.logIn();
  expect([await ada.use(), ada.claims.sid_version]).toEqual(['ok', undefined]);
  expect(await app.sessions.list('ada')).toHaveLength(1);
  expect(app.onRefresh).not.toHaveBeenCalled();
});

test('a caching guard knows at once in this process, and after the duration in another', async () => {
  const app = await serveApp({}, { checkStore: '5s' });
  const [ada, bo] = [await app.logIn(), await app.logIn('bo')];
  const { commit } = await app.prepareElsewhere(bo, (copy) => demote(copy.app, 'bo'));
  const both = async () => [await ada.use(), await bo.use()];
  await both();
  await demote(app);
  commit();
  expect(await both()).toEqual(['token_expired', 'ok']);
  app.clock.advance(5);
  expect(await both()).toEqual(['token_expired', 'token_expired']);
});

test('an update cannot launder the old role into a current token', async () => {
  const app = await serveApp({}, { checkStore: false });
  const ada = await app.logIn();
  const update = () => ada.update({ org: 'second' });
  const raced = await app.interrupt(update, 'replace', () => demote(app));
  expect([raced, await update()].map(outcomeOf)).toEqual(Array(2).fill('401 token_expired'));
  await ada.refresh();
  expect(ada.claims).toMatchObject({ role: 'guest', org: 'first' });
});

describe('the old role does not come back', () => {
  test.each(['onRefresh', 'replace'])('from a refresh that waits at %s', async (at) => {
    const app = await serveApp();
    const [ada, other] = [await app.logIn(), await app.twin()];
    const refresh = () => ada.refresh();
    await app.interrupt(refresh, at, () => demote(other));
    expect((await ada.seen()).role).toBe('guest');
  });

  test('from a slow page that was renewed before', async () => {
    const app = await serveApp({ cookies: true });
    const ada = await app.logIn();
    app.clock.advance(900);
    const page = () => ada.call(app.waiting(() => {}));
    await app.interrupt(page, 'handler', () => demote(app));
    expect((await ada.seen()).role).toBe('guest');
  });

  test("in that page's cookie, for a guard that reads no store", async () => {
    const app = await serveApp({ cookies: true }, { checkStore: false });
    const ada = await app.logIn();
    app.clock.advance(900);
    const page = () => ada.call(app.waiting(() => {}));
    await app.interrupt(page, 'handler', () => demote(app));
    expect((await ada.seen()).role).toBe('guest');
  });

  test("in that page's cookie if onRefresh then fails, and the login goes on", async () => {
    const app = await serveApp({ cookies: true }, { checkStore: false });
    const ada = await app.logIn();
    app.clock.advance(900);
    const page = () => ada.call(app.waiting(() => {}));
    const answer = await app.interrupt(page, 'handler', () => {
      app.onRefresh.mockRejectedValueOnce(new Error('no database'));
      return demote(app);
    });
    expect(Object.keys(maxAgesOf(answer))).toEqual(['refresh']);
    app.clock.advance(600);
    expect((await ada.seen()).role).toBe('guest');
  });

  test('from a login between two calls, of which the earlier one finishes last', async () => {
    const app = await serveApp();
    const [ada, slow, quick] = [app.device(), await app.twin(), await app.twin()];
    const [counted, mayGoOn] = [deferred(), deferred()];
    // The first call has counted itself when it lists the subject's markers.
    const { list } = slow.store;
    slow.store.list = async (owner) => {
      if (slow.calls.includes('replace')) await (counted.resolve(), mayGoOn.promise);
      return list(owner);
    };
    const earlier = slow.sessions.refreshAll('ada');
    await counted.promise;
    await app.interrupt(ada.logIn.bind(ada), 'claims', async () => {
      await demote(quick);
      mayGoOn.resolve();
      await earlier;
    });
    expect((await ada.seen()).role).toBe('guest');
  });

  test('from a refresh that is overtaken at each of its runs', async () => {
    let left = 5;
    async function onRefresh(claims) {
      const role = app.roles.ada;
      if (left-- > 0) {
        app.roles.ada = `role ${left}`;
        await app.sessions.refreshAll('ada');
      }
      return { ...claims, role };
    }
    const app = await serveApp({ onRefresh });
    const ada = await app.logIn();
    await ada.refresh();
    const { role, error } = await ada.seen();
    expect([app.roles.ada, 'token_expired']).toContain(role ?? error);
    await ada.refresh();
    expect((await ada.seen()).role).toBe('role 0');
  });

  const LOGINS = {
    'the login route': (ada) => ada.logIn(),
    'tokens.login': (ada) => ada.call(() => ada.app.sessions.tokens.login('ada', 'right'), []),
    'identify and start': (ada) => {
      const { sessions } = ada.app;
      const path = ada.app.mount([], async (req, res) => {
        const { id, role } = await sessions.identify(req);
        return sessions.start({ sub: id, role }, req, res);
      });
      return ada.send('post', path, { email: 'ada', password: 'right' });
    },
  };

  describe.each(Object.keys(LOGINS))('from %s', (way) => {
    // `identify` covers only the time while its own callbacks run.
    const later = way === 'identify and start' ? [] : ['add'];
    test.each(['auth', 'claims', ...later])('that waits at %s', async (at) => {
      const app = await serveApp();
      const [ada, other] = [app.device(), await app.twin()];
      const logIn = () => LOGINS[way](ada);
      await app.interrupt(logIn, at, () => demote(other));
      expect(await ada.seen()).toMatchObject({ role: 'guest' });
      expect(outcomeOf(await ada.refresh())).toBe('200');
    });
  });
});

test('a login under way is refused if onRefresh now refuses the user', async () => {
  const app = await serveApp();
  const logIn = () => app.device().logIn();
  const remove = () => (delete app.roles.ada, app.sessions.refreshAll('ada'));
  expect((await app.interrupt(logIn, 'auth', remove)).status).toBe(401);
  expect(await app.sessions.list('ada')).toEqual([]);
});

test('a login under way is refused if it is revoked while onRefresh gives its new role', async () => {
  const app = await serveApp();
  app.onRefresh.mockImplementation((claims) => app.sessions.revoke(claims.sid).then(() => claims));
  const logIn = () => app.device().logIn();
  expect(outcomeOf(await app.interrupt(logIn, 'auth', () => demote(app)))).toBe(
    '401 refresh_invalid',
  );
});

test('a login under way is still refused after revokeAll, even if refreshAll follows', async () => {
  const app = await serveApp();
  const other = await app.twin();
  const logIn = () => app.device().logIn();
  const both = () => other.sessions.revokeAll('ada').then(() => demote(other));
  expect(outcomeOf(await app.interrupt(logIn, 'auth', both))).toBe('401 credentials_invalid');
});

test('a store that fails midway is a 503, and a second call finishes the work', async () => {
  captureWarnings();
  const app = await serveApp();
  const devices = [await app.logIn(), await app.logIn(), await app.logIn()];
  let writes = 0;
  app.store.isDown = (name) => name === 'replace' && ++writes > 2;
  expect(await verdict(demote(app))).toBe('store_unavailable');
  app.store.isDown = () => false;
  await demote(app);
  for (const device of devices) expect(await device.use()).toBe('token_expired');
});

test('mistakes are named', async () => {
  const named = (text) => ({ name: 'ConfigError', message: expect.stringContaining(text) });
  const { sessions } = await serveApp();
  for (const subject of [undefined, '', 7]) {
    await expect(sessions.refreshAll(subject)).rejects.toMatchObject(named('`subject`'));
  }
  const without = await serveApp({ onRefresh: undefined });
  await expect(without.sessions.refreshAll('ada')).rejects.toMatchObject(named('onRefresh'));
});
