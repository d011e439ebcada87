const express = require('express');
const request = require('supertest');
const { createSessions, fromHeader } = require('jwtgate');
const { CROSS, jarOf, setCookies, visit } = require('../../support/cookies');
const { deferred } = require('../../support/http');
const { breakableStore, serveSessions } = require('../../support/sessions');
const { captureWarnings, jwt, mistake, refusal } = require('../../support/tokens');

const serve = (options, ...rest) => serveSessions({ cookies: true, ...options }, ...rest);
const shapes = (answer) => setCookies(answer).map((line) => line.replace(/=[^;]+/, '=…'));

test.each([
  [{}, '__Host-', 2_592_000, 'Path=/; HttpOnly; Secure; SameSite=Lax'],
  [
    { cookies: { secure: false }, refreshExpiresIn: false },
    '',
    34_560_000,
    'Path=/; HttpOnly; SameSite=Lax',
  ],
  [
    { cookies: { domain: 'a.test', sameSite: 'none' }, maxLifetime: '1h' },
    '__Secure-',
    3600,
    'Domain=a.test; Path=/; HttpOnly; Secure; SameSite=None',
  ],
])(
  'with %j, both tokens are in cookies and neither is in the body',
  async (options, prefix, age, rest) => {
    const api = await serve(options);
    const answer = await api.logIn().expect(200, { expires_in: 900 });
    expect(shapes(answer)).toEqual([
      `${prefix}access_token=…; Max-Age=900; ${rest}`,
      `${prefix}refresh_token=…; Max-Age=${age}; ${rest}`,
    ]);
    expect(setCookies(await visit(api, jarOf(answer)).expect(200))).toEqual([]);
  },
);

test('the refresh route rotates the cookies, and logout clears them', async () => {
  const api = await serve({ cookies: { accessName: 'a', refreshName: 'r', sameSite: 'strict' } });
  const first = jarOf(await api.logIn());
  const second = jarOf(
    await api.post('/refresh').set('Cookie', first).expect(200, { expires_in: 900 }),
  );
  expect(second[1]).not.toBe(first[1]);
  await api.post('/refresh').expect(401, /refresh_invalid/);
  await api.post('/refresh', { refresh_token: second[1].slice(2) }).expect(200);

  for (const index of [0, 1]) {
    const jar = jarOf(await api.logIn());
    const answer = await api.post('/logout').set('Cookie', jar[index]).expect(204);
    const cleared = '=; Max-Age=0; Path=/; HttpOnly; Secure; SameSite=Strict';
    expect(setCookies(answer)).toEqual([`a${cleared}`, `r${cleared}`]);
    await visit(api, jar).expect(401, /token_revoked/);
  }
});

describe('the guard', () => {
  test.each([
    ['expired', 0],
    ['absent', 1],
  ])('renews an %s access cookie in passing', async (_, from) => {
    const api = await serve();
    const old = jarOf(await api.logIn()).slice(from);
    api.clock.advance(900);
    const answer = await visit(api, old)
      .expect(200, /"sub":"ada"/)
      .expect('Cache-Control', 'no-store');
    await visit(api, jarOf(answer).slice(0, 1)).expect(200);
    api.clock.advance(30);
    expect(setCookies(await visit(api, old).expect(401, /refresh_invalid/))).toEqual([]);
  });

  test('renews nothing else', async () => {
    const api = await serve({}, { extractor: undefined });
    const [access, refresh] = jarOf(await api.logIn());
    const other = jarOf(await api.logIn('bo'))[0].split('=')[1];
    await visit(api, []).expect(401, /token_missing/);
    await visit(api, [`${access}x`, refresh]).expect(401, /signature_invalid/);
    api.clock.advance(900);
    await visit(api, [access]).expect(401, /token_expired/);
    await visit(api, [access, refresh])
      .auth(other, { type: 'bearer' })
      .expect(401, /token_expired/);
  });

  test('holds a renewed token to its own rules, and takes its own extractor', async () => {
    const api = await serve(
      {},
      { verifyClaims: ({ sub }) => sub === 'ada', extractor: fromHeader('x') },
    );
    await visit(api, jarOf(await api.logIn('bo'))).expect(401, /claim_invalid/);
    await visit(api, [])
      .set('x', jarOf(await api.logIn())[0].split('=')[1])
      .expect(200);
  });

  test('with optional credentials, a dead cookie is anonymous and an outage is not', async () => {
    captureWarnings();
    const store = breakableStore();
    const api = await serve({ store }, { credentialsOptional: true });
    const jar = jarOf(await api.logIn()).slice(1);
    store.broken = ['get'];
    expect(setCookies(await visit(api, jar).expect(503))).toEqual([]);
    expect(setCookies(await api.post('/logout').set('Cookie', jar).expect(503))).toEqual([]);
    store.broken = [];
    await visit(api, jar).expect(200, /ada/);
    await api.sessions.revokeAll('ada');
    await visit(api, jar).expect(200, {});
  });

  test('uses a token once, however many guards and routes the request passes', async () => {
    const again = (req, res, next) => api.guard(req, res, next);
    const refresh = (req, res) => api.sessions.refresh(req, res);
    const api = await serve({ reuseGrace: 0 }, {}, again, refresh);
    const answer = await api
      .post('/')
      .set('Cookie', jarOf(await api.logIn())[1])
      .expect(200);
    expect(setCookies(answer)).toHaveLength(2);
    await visit(api, jarOf(answer).slice(1)).expect(405);
  });

  test('never rotates in verifyRequest', async () => {
    const api = await serve({ reuseGrace: 0 });
    const jar = jarOf(await api.logIn());
    const req = { method: 'GET', headers: { cookie: jar.join('; ') } };
    expect((await api.guard.verifyRequest(req)).claims.sub).toBe('ada');
    api.clock.advance(900);
    expect((await refusal(api.guard.verifyRequest(req))).code).toBe('token_expired');
    await visit(api, jar).expect(200);
  });
});

describe('a slow route', () => {
  async function startSlow() {
    const [arrived, release] = [deferred(), deferred()];
    const hold = (req, res, next) =>
      req.url === '/slow' ? (arrived.resolve(res), release.promise.then(() => next())) : next();
    const api = await serve({}, {}, hold);
    const first = jarOf(await api.logIn()).slice(1);
    const pending = visit(api, first, '/slow');
    const slow = pending.then(jarOf, () => {});
    const res = await arrived.promise;
    return { api, first, pending, res, finish: () => (release.resolve(), slow) };
  }

  test('does not use up the grace, since the client has no new token yet', async () => {
    const { api, first, finish } = await startSlow();
    api.clock.advance(600);
    await visit(api, first).expect(200);
    await visit(api, await finish()).expect(200);
  });

  test('that answers last, with a cookie replaced by then, logs nobody out', async () => {
    const { api, first, finish } = await startSlow();
    const second = jarOf(await visit(api, first)).slice(1);
    await visit(api, second).expect(200);
    api.clock.advance(600);
    const stale = (await finish()).slice(1);
    api.clock.advance(600);
    await visit(api, jarOf(await visit(api, stale).expect(200))).expect(200);
    api.clock.advance(30);
    await visit(api, stale).expect(401);
  });

  test('cannot keep more than 256 replaced tokens in their grace', async () => {
    const { api, first, finish } = await startSlow();
    const jars = [first];
    while (jars.length < 260) jars.push(jarOf(await visit(api, jars.at(-1))).slice(1));
    expect((await finish())[1]).toBe(jars.at(-1)[0]);
    await visit(api, jars.at(-1 - 256)).expect(200);
    await visit(api, jars.at(-1 - 257)).expect(401);
  });

  test('whose client has gone leaves the old cookie working', async () => {
    const { api, first, pending, res } = await startSlow();
    pending.abort();
    await new Promise((resolve) => res.on('close', resolve));
    res.writeHead(200).end();
    await visit(api, []);
    api.clock.advance(600);
    await visit(api, first).expect(200);
  });
});

test('cross-origin requests are refused on every route, unless the origin is trusted', async () => {
  const api = await serve({ cookies: { trustedOrigins: ['https://web.test'] } });
  const jar = jarOf(await api.logIn());
  const attempts = (headers) => [
    () => api.logIn().set(headers),
    () => api.post('/').set(headers).set('Cookie', jar[0]),
    () => api.post('/').set(headers).set('Cookie', jar[1]),
    () => api.post('/refresh').set(headers).set('Cookie', jar),
    () => api.post('/logout').set(headers).set('Cookie', jar),
  ];
  for (const attempt of attempts(CROSS)) {
    expect(setCookies(await attempt().expect(403, /cross_origin/))).toEqual([]);
  }
  for (const attempt of attempts({ ...CROSS, Origin: 'https://web.test' })) {
    expect((await attempt()).ok).toBe(true);
  }
  await (await serve({ cookies: false })).logIn().set(CROSS).expect(200);
});

test.each([
  ['res.cookie', (res) => res.cookie('theme', 'dark').set('Cache-Control', 'public').end()],
  ['setHeader', (res) => res.setHeader('Set-Cookie', 'theme=dark').end()],
  [
    'writeHead',
    (res) => res.writeHead(200, { 'Set-Cookie': 'theme=dark', 'Cache-Control': 'public' }).end(),
  ],
  [
    'writeHead with a list',
    (res) => res.writeHead(200, 'Fine', ['Set-Cookie', 'theme=dark']).end(),
  ],
  ['writeHead with pairs', (res) => res.writeHead(200, [['Set-Cookie', 'theme=dark']]).end()],
])("the app's cookies and ours both survive %s", async (_, answer) => {
  const api = await serve({}, {}, (req, res) => answer(res));
  const renewed = await visit(api, jarOf(await api.logIn()).slice(1)).expect(
    'Cache-Control',
    'no-store',
  );
  expect(renewed.status).toBe(200);
  const names = jarOf(renewed).map((pair) => pair.split('=')[0]);
  expect(names.sort()).toEqual(['__Host-access_token', '__Host-refresh_token', 'theme']);
});

test('start keeps the cookies that are set, and a logout after a renewal wins', async () => {
  const sessions = createSessions({ ...jwt, cookies: true });
  const app = express()
    .post('/signup', async (req, res) =>
      res.json(await sessions.start({ sub: 'a' }, req, res.cookie('x', '1'))),
    )
    .post('/logout', sessions.middleware(), sessions.logout);
  const jar = jarOf(await request(app).post('/signup'));
  expect([jar[0], jar.length]).toEqual(['x=1', 3]);
  const answer = await request(app).post('/logout').set('Cookie', jar[2]).expect(204);
  expect(jarOf(answer)).toEqual(['__Host-access_token=', '__Host-refresh_token=']);
});

test('a cookie too large for a browser is a clear error, and leaves no login', async () => {
  const withText = (length) => serve({ claims: () => ({ sub: 'ada', text: 'x'.repeat(length) }) });
  const [line] = setCookies(await (await withText(2790)).logIn().expect(200));
  expect(line.length).toBeGreaterThan(4050);
  const api = await withText(2830);
  await api.logIn().expect(500, /would take 41\d\d bytes, and browsers drop one over 4096/);
  expect(await api.sessions.list('ada')).toEqual([]);
});

test.each([
  [{ accessName: 'a', refreshName: 'a' }, /must differ/],
  [{ accessName: 'a b' }, /`accessName` must be a name/],
  [{ accessName: 'a'.repeat(4096) }, /browsers drop/],
  [{ secure: false, sameSite: 'none' }, /need `secure`/],
  [{ secure: false, refreshName: '__secure-r' }, /need `secure`/],
  [{ secure: false, accessName: '__Host-a' }, /need `secure`/],
  [{ domain: 'a.test', accessName: '__Host-a' }, /cannot have a `domain`/],
  [{ domain: 'https://a.test' }, /a bare host name/],
  [{ domain: 'a.test:80' }, /a bare host name/],
  [{ httpOnly: false }, /`cookies` has no option "httpOnly"/],
])('cookie options %# stop the start-up', (cookies, message) => {
  expect(mistake(() => createSessions({ ...jwt, cookies }))).toMatch(message);
});

test.each([
  [1400, []],
  [1700, [{ code: 'cookies_large', message: expect.stringContaining('proxy_buffer_size') }]],
])(
  'cookies with %i bytes of claims warn once, if nginx might not take them',
  async (size, expected) => {
    const warnings = captureWarnings();
    const api = await serveSessions({
      cookies: true,
      claims: () => ({ sub: 'ada', a: 'x'.repeat(size) }),
    });
    await api.logIn().expect(200);
    await api.logIn().expect(200);
    expect(warnings).toMatchObject(expected);
  },
);

test.each([
  [{ accessName: '__Http-a', secure: false }, [{ code: 'cookie_prefix_insecure' }]],
  [{ refreshName: '__http-r', secure: false }, [{ code: 'cookie_prefix_insecure' }]],
  [{ accessName: '__Http-a' }, []],
])('cookies: %j warns if browsers would drop them', (cookies, expected) => {
  const warnings = captureWarnings();
  createSessions({ ...jwt, cookies });
  expect(warnings).toMatchObject(expected);
});
