const http = require('node:http');
const express = require('express');
const request = require('supertest');
const { createSessions, fromHeader, fromQuery, memoryStore } = require('jwtgate');
const { CROSS, jarOf, visit, whoIs } = require('../support/cookies');
const { eventually, listen } = require('../support/http');
const { breakableStore, claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings, jwt, sign } = require('../support/tokens');

const serve = (options, ...rest) => serveSessions({ cookies: true, ...options }, ...rest);
const loginsOf = async (api, subject = 'ada') => (await api.sessions.list(subject)).length;

describe('logout ends what any guard would let in', () => {
  test('from its own extractors, each of them', async () => {
    const api = await serveSessions({}, { extractor: [fromHeader('x-token'), fromQuery('t')] });
    api.sessions.middleware({ extractor: (req) => req.body?.jwt ?? req.headers['x-other'] });
    const [a, b, c] = [await api.tokens(), await api.tokens(), await api.tokens()];
    api.clock.advance(1000);
    const headers = { 'x-token': a.access_token, 'x-other': c.access_token };
    await api.post(`/logout?t=${b.access_token}`).set(headers).expect(204);
    expect(await loginsOf(api)).toBe(0);
  });

  test('with a typ of its own, which other guards refuse', async () => {
    const api = await serveSessions({ header: { typ: 'logout+jwt' } });
    const tokens = await api.tokens();
    expect(await api.use(tokens)).toBe('ok');
    await api.post('/logout').auth(tokens.access_token, { type: 'bearer' }).expect(204);
    expect(await api.use(tokens)).toBe('token_revoked');
  });

  test("behind a gateway, whose own token's login stays", async () => {
    const store = memoryStore();
    const gateway = await serveSessions({ store, audience: 'gateway' });
    const extractor = fromHeader('x-forwarded-authorization', 'Bearer');
    const api = await serveSessions({ store, audience: 'api' }, { extractor });
    const own = await gateway.tokens('proxy');
    for (const token of [own.access_token, 'opaque', await sign({ sub: 'proxy', aud: 'api' })]) {
      const moved = `Bearer ${(await api.tokens()).access_token}`;
      await api
        .post('/logout')
        .auth(token, { type: 'bearer' })
        .set('X-Forwarded-Authorization', moved)
        .expect(204);
    }
    expect([await loginsOf(api), await gateway.use(own)]).toEqual([0, 'ok']);
  });

  test.each([
    [{ audience: 'other' }, { audience: 'other' }, ''],
    [{ allowPadding: true }, { audience: 'api' }, '='],
  ])('under its own %j', async (rules, made, padding) => {
    const store = memoryStore();
    const api = await serveSessions({ store, audience: 'api' }, rules);
    const access_token =
      (await (await serveSessions({ store, ...made })).tokens()).access_token + padding;
    expect(await api.use({ access_token })).toBe('ok');
    await api.post('/logout').auth(access_token, { type: 'bearer' }).expect(204);
    expect(await loginsOf(api)).toBe(0);
  });

  test('in a cookie, under an audience that only the guard names', async () => {
    const store = memoryStore();
    const api = await serve({ store, audience: 'main' }, { audience: ['main', 'partners'] });
    const jar = jarOf(await (await serve({ store, audience: 'partners' })).logIn());
    expect(await whoIs(api, jar)).toBe('ada');
    await api.post('/logout').set('Cookie', jar).expect(204);
    expect(await loginsOf(api)).toBe(0);
  });

  test('even where another extractor fails, which is an error only if nothing was found', async () => {
    const api = await serveSessions({}, { extractor: (req) => req.session.token });
    await api.post('/logout').expect(500);
    await api.post('/logout', await api.tokens()).expect(204);
    expect(await loginsOf(api)).toBe(0);
  });

  test('even where the key getter is down, though it then says so', async () => {
    captureWarnings();
    const key = jest.fn(() => jwt.key);
    const api = await serve({ key });
    const jar = jarOf(await api.logIn());
    key.mockRejectedValue(new Error('down'));
    await api.post('/logout').set('Cookie', jar).expect(503);
    expect(await loginsOf(api)).toBe(0);
  });
});

describe('no body stops', () => {
  const BODIES = [
    ['FormData', (pending) => pending.field('a', 'b')],
    ['broken JSON', (pending) => pending.type('json').send('{')],
    ['a list', (pending) => pending.send([])],
    ['a wrong refresh_token', (pending) => pending.send({ refresh_token: {} })],
    ['a large one', (pending) => pending.send({ a: 'x'.repeat(20_000) })],
  ];

  test.each(BODIES)(
    'a refresh or logout by cookie, or a logout by header: %s',
    async (_, withBody) => {
      const api = await serve();
      const jar = jarOf(await api.logIn());
      await withBody(api.post('/refresh').set('Cookie', jar)).expect(200);
      const answer = await withBody(api.post('/logout').set('Cookie', jar)).expect(204);
      expect([jarOf(answer).length, await loginsOf(api)]).toEqual([2, 0]);

      const bearer = await serveSessions();
      const { access_token } = await bearer.tokens();
      expect((await withBody(bearer.post('/logout'))).clientError).toBe(true);
      await withBody(bearer.post('/logout').auth(access_token, { type: 'bearer' })).expect(204);
      expect(await loginsOf(bearer)).toBe(0);
    },
  );

  test('a logout: one that never arrives', async () => {
    const api = await serve();
    const headers = { Cookie: jarOf(await api.logIn()).join('; '), 'Content-Length': 9 };
    const pending = http.request(`${api.url}/logout`, { method: 'POST', headers });
    pending.on('error', () => {}).flushHeaders();
    await eventually(async () => expect(await loginsOf(api)).toBe(0));
    pending.destroy();
  });
});

describe('a login whose cookies are overwritten ends', () => {
  test.each([0, 1])('by a second login, whichever cookie names it (%i)', async (index) => {
    const api = await serve();
    const first = jarOf(await api.logIn());
    const second = jarOf(await api.logIn('bo').set('Cookie', first[index]));
    expect([await whoIs(api, first), await whoIs(api, second)]).toEqual(['token_revoked', 'bo']);
  });

  test('by start, once or twice, also after a renewal in the same request', async () => {
    const api = await serve({}, {}, async (req, res, next) => {
      if (req.method === 'GET') return next();
      await api.sessions.start({ sub: 'ada' }, req, res);
      res.json(await api.sessions.start({ ...req.user, acr: 'mfa' }, req, res));
    });
    const jar = jarOf(await api.post('/step-up').set('Cookie', jarOf(await api.logIn())[1]));
    expect([jar.length, await loginsOf(api)]).toEqual([2, 1]);
    await visit(api, jar).expect(200, /mfa/);
  });

  test('but not by a login that fails, which leaves nothing behind', async () => {
    captureWarnings();
    const [store, render] = [breakableStore(), jest.fn()];
    const api = await serve({ store, render });
    const jar = jarOf(await api.logIn());
    await api.post('/login', { email: 'bo', password: 'wrong' }).set('Cookie', jar).expect(401);
    render.mockRejectedValueOnce(new Error('bug'));
    await api.logIn('bo').set('Cookie', jar).expect(500);
    store.broken = ['get'];
    expect(jarOf(await api.logIn('bo').set('Cookie', jar).expect(503))).toEqual([]);
    store.broken = [];
    expect([await whoIs(api, jar), await loginsOf(api, 'bo')]).toEqual(['ada', 0]);
  });

  test('and not where the tokens go in the body', async () => {
    const api = await serveSessions();
    const first = await api.tokens();
    await api.logIn().auth(first.access_token, { type: 'bearer' });
    expect((await api.sessions.list('ada'))[0].id).toBe(claimsOf(first).sid);
  });
});

describe('two cookies of each name', () => {
  test.each([
    ['both of each', (a, b) => [...a, ...b]],
    ['one access cookie', (a, b) => [...a, b[1]]],
    ['no access cookie', (a, b) => [a[1], b[1]]],
    ['no refresh cookie', (a, b) => [a[0], b[0]]],
  ])('of two people are neither, and logout ends both: %s', async (_, mix) => {
    const api = await serve();
    const jar = mix(jarOf(await api.logIn()), jarOf(await api.logIn('bo')));
    expect(await whoIs(api, jar)).toBe('refresh_invalid');
    await api.post('/refresh').set('Cookie', jar).expect(401);
    await api.post('/logout').set('Cookie', jar).expect(204);
    expect([await loginsOf(api), await loginsOf(api, 'bo')]).toEqual([0, 0]);
    expect(await whoIs(api, jar)).toMatch(/token_revoked|refresh_invalid/);
  });

  test('after a login beside old cookies are the new user, before and after a renewal', async () => {
    const api = await serve();
    const old = jarOf(await api.logIn());
    const jar = jarOf(await api.logIn('bo').set('Cookie', old));
    const both = () => Promise.all([whoIs(api, [...old, ...jar]), whoIs(api, [...jar, ...old])]);
    expect(await both()).toEqual(['bo', 'bo']);
    api.clock.advance(900);
    expect(await both()).toEqual(['bo', 'bo']);
  });

  test('of one login raise no false alarm, though the old pair never changes', async () => {
    const api = await serve();
    const old = jarOf(await api.logIn());
    let jar = old;
    for (const isOldFirst of [true, false, true]) {
      api.clock.advance(900);
      jar = jarOf(await visit(api, isOldFirst ? [...old, ...jar] : [...jar, ...old]).expect(200));
      expect(jarOf(await visit(api, [...old, ...jar]).expect(200))).toEqual([]);
    }
  });

  test("of one user's two logins are the newer", async () => {
    const api = await serve({ claims: () => ({ sub: 'ada', at: api.clock.seconds() }) });
    const old = jarOf(await api.logIn());
    api.clock.advance(1);
    const { body } = await visit(api, [jarOf(await api.logIn())[1], ...old]);
    expect(body.user.at).toBe(api.clock.seconds());
  });

  test('are limited to eight, but for ending them', async () => {
    const api = await serve();
    const [, refresh] = jarOf(await api.logIn());
    await visit(api, Array(8).fill(refresh)).expect(200);
    await visit(api, Array(9).fill(refresh)).expect(400, /more than 8 cookies/);
    await api
      .post('/logout')
      .set('Cookie', [...Array(9).fill(`${refresh}x`), refresh])
      .expect(204);
    expect(await loginsOf(api)).toBe(0);
  });
});

test('end is logout without the answer, with its cross-origin check', async () => {
  const sessions = createSessions({ ...jwt, cookies: true });
  const { url } = await listen(
    express()
      .post('/start', async (req, res) => res.json(await sessions.start({ sub: 'ada' }, req, res)))
      .post('/end', (req, res) =>
        sessions.end(req, res).then(
          () => res.send('Bye'),
          ({ code }) => res.send(code),
        ),
      ),
  );
  const end = (jar) => request(url).post('/end').set('Cookie', jar);
  const jar = jarOf(await request(url).post('/start'));
  await end(jar).set(CROSS).expect('cross_origin');
  expect(await loginsOf({ sessions })).toBe(1);
  expect(jarOf(await end(jar).expect('Bye'))).toEqual([
    '__Host-access_token=',
    '__Host-refresh_token=',
  ]);
  expect(await loginsOf({ sessions })).toBe(0);
});

describe.each(['access_token', 'refresh_token'])('logout takes the %s', (kind) => {
  test.each([
    ['as a bearer token', (post, token) => post.auth(token, { type: 'bearer' })],
    ['under another scheme', (post, token) => post.set('Authorization', `Refresh ${token}`)],
    ['under no scheme', (post, token) => post.set('Authorization', token)],
    ["in a guard's header", (post, token) => post.set('x-token', token)],
    ['as access_token', (post, token) => post.send({ access_token: token })],
    [
      'as access_token, with its scheme',
      (post, token) => post.send({ access_token: `Bearer ${token}` }),
    ],
    ['as refresh_token', (post, token) => post.send({ refresh_token: token })],
    ['as token, in a form', (post, token) => post.type('form').send({ token })],
    [
      'beside fields that are no text',
      (post, token) => post.send({ access_token: token, refresh_token: 7, token: {} }),
    ],
  ])('%s', async (_, attach) => {
    const api = await serveSessions({}, { extractor: fromHeader('x-token') });
    const [tokens, other] = [await api.tokens(), await api.tokens()];
    await attach(api.post('/logout'), tokens[kind]).expect(204);
    expect((await api.sessions.list('ada')).map(({ id }) => id)).toEqual([claimsOf(other).sid]);
  });
});

test.each([
  ['in a misnamed field', (post, token) => post.send({ refreshToken: token })],
  [
    'in JSON that is labelled as a form',
    (post, token) => post.type('form').send(JSON.stringify({ refresh_token: token })),
  ],
])('a refresh token %s leaves no login alive', async (_, attach) => {
  const api = await serveSessions();
  const tokens = await api.tokens();
  await attach(api.post('/logout'), tokens.refresh_token);
  expect(await api.use(tokens)).toBe('token_revoked');
});

test('a made-up refresh token in Authorization ends nothing', async () => {
  const api = await serveSessions();
  const madeUp = (await api.tokens()).refresh_token.replace(/0$/, '1');
  await api.post('/logout').auth(madeUp, { type: 'bearer' }).expect(204);
  expect(await loginsOf(api)).toBe(1);
});
