const { randomBytes } = require('node:crypto');
const { performance } = require('node:perf_hooks');
const { memoryStore } = require('jwtgate');
const { jarOf, visit, whoIs } = require('../support/cookies');
const { eventually } = require('../support/http');
const { serveSessions } = require('../support/sessions');
const { captureWarnings } = require('../support/tokens');

const madeUpToken = () => `r1_${randomBytes(90).toString('base64url').slice(0, 118)}0`;
const madeUp = (count, kind = 'refresh') =>
  Array.from({ length: count }, () => `__Host-${kind}_token=${madeUpToken()}`);

/** Sessions whose store notes each call. While `hung` is a list, calls wait in it to be failed. */
async function serveWith(options, ...rest) {
  const [memory, store] = [memoryStore(), { calls: [] }];
  for (const [name, method] of Object.entries(memory)) {
    store[name] = async (...parameters) => {
      store.calls.push(name);
      return store.hung ? new Promise((_, fail) => store.hung.push(fail)) : method(...parameters);
    };
  }
  const api = await serveSessions({ cookies: true, store, ...options }, ...rest);
  const callsOf = async (pending) => {
    store.calls = [];
    await pending;
    return store.calls;
  };
  return { ...api, store, callsOf, logOut: (jar) => api.post('/logout').set('Cookie', jar) };
}

const serve = (...rest) => serveWith({}, ...rest);

describe('made-up cookies', () => {
  test.each([
    ['of the refresh name', madeUp(100)],
    ['of both names', [...madeUp(50), ...madeUp(50, 'access')]],
    ['joined by commas', [madeUp(100).join(', ')]],
  ])('%s cost a logout or a login ten reads', async (_, jar) => {
    const api = await serve();
    const logout = api.logOut(jar).send({ token: madeUpToken() });
    const tenReads = Array(10).fill('get');
    expect(await api.callsOf(logout.expect(400, /more than 10 logins/))).toEqual(tenReads);
    const calls = await api.callsOf(api.logIn().set('Cookie', jar).expect(200));
    expect(calls.filter((name) => name === 'get')).toEqual(tenReads);
  });

  test('cost a guard nine reads, and a second guard one more', async () => {
    const second = jest.fn((...parameters) => api.guard(...parameters));
    const api = await serve({ credentialsOptional: true }, second);
    const jar = [...madeUp(8), ...madeUp(8, 'access')];
    expect((await api.callsOf(visit(api, jar).expect(200))).length).toBeLessThanOrEqual(10);
    expect(second).toHaveBeenCalled();
  });

  test.each(['logOut', 'logIn'])('before ours do not keep its login from %s', async (route) => {
    const api = await serve();
    const [, refresh] = jarOf(await api.logIn());
    await api[route]('bo').set('Cookie', [...madeUp(50), refresh]);
    expect(await api.sessions.list('ada')).toEqual([]);
  });

  test('do not keep the login of an access token from ending', async () => {
    const api = await serve();
    const [access] = jarOf(await api.logIn());
    await api.logOut([access, ...madeUp(50)]).expect(400);
    expect(await api.sessions.list('ada')).toEqual([]);
  });
});

test('the genuine cookies of many logins are limited too', async () => {
  const [api, jars] = [await serve(), []];
  while (jars.length < 12) jars.push(jarOf(await api.logIn()));
  await visit(api, jars.slice(0, 8).flat()).expect(200);
  const mixed = jars.map((jar, index) => jar[index % 2]);
  await visit(api, mixed).expect(400, /more than 8 logins/);
  await api.logOut(jars.flat()).expect(400);
  expect(await api.sessions.list('ada')).toHaveLength(2);
});

test('a plain logout reads once and writes once', async () => {
  const api = await serve();
  const logout = api.logOut(jarOf(await api.logIn())).expect(204);
  expect(await api.callsOf(logout)).toEqual(['get', 'remove']);
});

describe('a refresh', () => {
  const HOUR = 3600;

  test.each([
    ['at the defaults', {}],
    ['with no grace', { reuseGrace: 0 }],
    ['that changes the claims', { onRefresh: (claims) => ({ ...claims, at: Math.random() }) }],
  ])('%s reads once and writes twice', async (_, options) => {
    const api = await serveWith({ cookies: false, ...options });
    const tokens = await api.refreshed(await api.tokens());
    expect(await api.callsOf(api.refreshed(tokens))).toEqual(['get', 'replace', 'replace']);
  });

  test("with graceFrom: 'used' reads in place of its second write", async () => {
    const api = await serveWith({ cookies: false, graceFrom: 'used' });
    const tokens = await api.tokens();
    expect(await api.callsOf(api.refreshed(tokens))).toEqual(['get', 'replace', 'get']);
  });

  test("in a guard adds only the guard's own read", async () => {
    const api = await serve();
    const jar = jarOf(await api.logIn());
    api.clock.advance(HOUR);
    const calls = await api.callsOf(visit(api, jar).expect(200));
    expect(calls).toEqual(['get', 'replace', 'get', 'replace']);
  });

  test.each([1, 2])('gives no tokens after a logout just before its write %i', async (write) => {
    const api = await serveWith({ cookies: false });
    const [tokens, { replace }] = [await api.tokens(), api.store];
    let writes = 0;
    api.store.replace = async (record) => {
      if (++writes === write) await api.store.remove(record.owner, record.id);
      return replace(record);
    };
    await api.refresh(tokens).expect(401, /refresh_invalid/);
  });

  test.each([
    ['no tokens after a logout', true, 401],
    ['its tokens otherwise', false, 200],
  ])('whose second write fails gives %s', async (_, isLoggedOut, status) => {
    captureWarnings();
    const api = await serveWith({ cookies: false });
    const [tokens, { replace }] = [await api.tokens(), api.store];
    api.store.replace = async (record) => {
      api.store.replace = () => Promise.reject(new Error('the disk is full'));
      await replace(record);
      if (isLoggedOut) await api.store.remove(record.owner, record.id);
      return true;
    };
    await api.refresh(tokens).expect(status);
  });

  test('gives no tokens if the login expires while onRefresh runs', async () => {
    const onRefresh = (claims) => (api.clock.advance(2 * HOUR), claims);
    const api = await serveWith({ cookies: false, refreshExpiresIn: '1h', onRefresh });
    await api.refresh(await api.tokens()).expect(401);
  });

  test('reads again after a long wait, in which a failover may have reused the revision', async () => {
    async function onRefresh(claims) {
      const { owner, id, data, ...rest } = await api.store.get(claims.sid.slice(0, 16), claims.sid);
      const other = JSON.stringify({ ...JSON.parse(data), details: { after: 'failover' } });
      await api.store.add({ ...rest, owner, id, data: other }, 100);
      jest.spyOn(performance, 'now').mockReturnValue(performance.now() + 1000);
      return claims;
    }
    const api = await serveWith({ cookies: false, onRefresh });
    await api.refreshed(await api.tokens());
    expect(await api.sessions.list('ada')).toMatchObject([{ details: { after: 'failover' } }]);
  });
});

describe('a hung store has every call of a request at once, so that one timeout fails it', () => {
  async function expectOneRound(api, pending, count) {
    captureWarnings();
    [api.store.calls, api.store.hung] = [[], []];
    const answer = pending.then(({ status }) => status);
    await eventually(() => expect(api.store.hung).toHaveLength(count));
    for (const fail of api.store.hung) fail(new Error('no answer'));
    expect([await answer, api.store.calls.length]).toEqual([503, count]);
    api.store.hung = undefined;
  }

  test('at a logout', async () => {
    const api = await serve();
    const logout = api.logOut([...madeUp(3), ...jarOf(await api.logIn())]);
    logout.auth(madeUpToken(), { type: 'bearer' }).send({ refresh_token: madeUpToken() });
    await expectOneRound(api, logout, 7);
  });

  test('at a guard', async () => {
    const api = await serve();
    const jar = [...madeUp(3), ...jarOf(await api.logIn())];
    await expectOneRound(api, visit(api, jar), 4);
    expect(await whoIs(api, jar)).toBe('ada');
  });
});

test('a request that is verified again outlasts an outage, but not its login', async () => {
  captureWarnings();
  const api = await serve();
  const req = { method: 'GET', headers: {} };
  req.headers.cookie = [...madeUp(2), ...jarOf(await api.logIn())].join('; ');
  jest.spyOn(api.store, 'get').mockRejectedValueOnce(new Error('down'));
  await expect(api.guard.verifyRequest(req)).rejects.toMatchObject({ status: 503 });
  expect((await api.guard.verifyRequest(req)).claims.sub).toBe('ada');
  await api.sessions.revokeAll('ada');
  await expect(api.guard.verifyRequest(req)).rejects.toMatchObject({ code: 'token_revoked' });
});

test('a logout verifies an access token once, wherever else it stands', async () => {
  const parse = jest.fn(JSON.parse);
  const api = await serveSessions({ json: { parse, stringify: JSON.stringify } });
  const parsesOf = async (fieldsFor) => {
    const { access_token } = await api.tokens();
    parse.mockClear();
    const logout = api.post('/logout', fieldsFor(access_token));
    await logout.auth(access_token, { type: 'bearer' }).expect(204);
    return parse.mock.calls.length;
  };
  const inHeaderOnly = await parsesOf(() => ({}));
  expect(inHeaderOnly).toBeGreaterThan(0);
  expect(await parsesOf((token) => ({ token, access_token: token }))).toBe(inHeaderOnly);
});
