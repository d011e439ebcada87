const cookieParser = require('cookie-parser');
const express = require('express');
const request = require('supertest');
const { createSessions } = require('jwtgate');
const { fromAuthHeader, fromCookie, fromFirst, jwtMiddleware, memoryStore } = require('jwtgate');
const { jarOf, setCookies, visit, whoIs } = require('../support/cookies');
const { guarded } = require('../support/http');
const { serveSessions } = require('../support/sessions');
const { jwt, refusal } = require('../support/tokens');

const errorHandler = ({ status, code, detail }, req, res) =>
  res.status(status).json({ error: code, detail });
const serve = (options, ...rest) =>
  serveSessions({ cookies: true, errorHandler, ...options }, ...rest);
const detailOf = async (pending) => (await pending.expect(401)).body.detail;
const loginsOf = async (api, subject = 'ada') => (await api.sessions.list(subject)).length;

describe('with no cookie', () => {
  const HTTPS = { 'X-Forwarded-Proto': 'https' };
  const from = (site, dest) => ({ ...HTTPS, 'Sec-Fetch-Site': site, 'Sec-Fetch-Dest': dest });
  const STRICT = /cookie\. It is SameSite=Strict.*sameSite: 'lax' \}\.$/;
  const OTHER = /cookie\. From another origin[^.]*\.$/;

  test.each([
    [{ sameSite: 'strict' }, from('cross-site', 'document'), STRICT],
    [{ sameSite: 'strict' }, { 'Sec-Fetch-Site': 'cross-site' }, STRICT],
    [{ sameSite: 'strict', secure: false }, {}, /SameSite=Strict/],
    [{ sameSite: 'strict' }, from('same-site', 'empty'), OTHER],
    [{ sameSite: 'strict' }, from('cross-site', 'empty'), /SameSite.*partitioned: true/],
    [{}, from('cross-site', 'iframe'), /SameSite.*partitioned: true/],
    [{}, from('cross-site', 'document'), OTHER],
    [{ partitioned: true }, from('cross-site', 'empty'), OTHER],
  ])(
    'the guard of %j tells %j of SameSite only if it can matter',
    async (cookies, headers, text) => {
      expect(await detailOf(visit(await serve({ cookies }), []).set(headers))).toMatch(text);
    },
  );

  test.each([
    [
      'front.example.org',
      { Host: 'api.example.net' },
      /does not cover this host, "api.example.net"/,
    ],
    ['example.org', { Host: 'badexample.org' }, /does not cover/],
    ['front.example.org', { Host: 'example.org' }, /does not cover/],
    ['.Example.org', { Host: 'API.example.org:8443' }, OTHER],
    ['example.org', { Host: 'example.org' }, OTHER],
    ['example.org', { Host: 'app:3000', 'X-Forwarded-Host': 'a.example.org, lb' }, OTHER],
    ['example.org', { Host: 'app:3000', Forwarded: 'host="a.example.org:8443"' }, OTHER],
    ['example.org', { 'X-Forwarded-Host': 'a\x9b"' }, /this host, "a\\u009b\\""/],
  ])('the domain %s is held against %j', async (domain, given, text) => {
    const api = await serve({ cookies: { domain } });
    const headers = { ...HTTPS, ...given };
    const fetched = new Request('https://app.test/', { headers });
    expect(await detailOf(visit(api, []).set(headers))).toMatch(text);
    expect(await detailOf(api.post('/refresh').set(headers))).toMatch(text);
    expect((await refusal(api.guard.verifyRequest(fetched))).detail).toMatch(text);
  });
});

describe('cookies that are joined by a comma', () => {
  const JOINS = [
    ['pairs', (answer) => jarOf(answer).join(', ')],
    ['pairs with no space', (answer) => jarOf(answer).reverse().join(',')],
    ['pairs after another cookie', (answer) => ['theme=dark', ...jarOf(answer)].join(', ')],
    ['whole Set-Cookie lines', (answer) => setCookies(answer).join(', ')],
  ];

  test.each(JOINS)('are named by the refresh route, and ended by a logout: %s', async (_, join) => {
    const api = await serve();
    const Cookie = join(await api.logIn());
    expect(await detailOf(api.post('/refresh').set({ Cookie }))).toMatch(/comma.*"; "/);
    await api.post('/logout').set({ Cookie }).expect(204);
    expect(await loginsOf(api)).toBe(0);
  });

  test('are ended by the login that overwrites them', async () => {
    const api = await serve();
    await api.logIn('bo').set('Cookie', jarOf(await api.logIn()).join(', '));
    expect(await loginsOf(api)).toBe(0);
  });

  test("are ended where a guard's own fromCookie looks", async () => {
    const extractor = fromFirst(fromAuthHeader(), fromCookie('t'));
    const api = await serveSessions({}, { extractor });
    const { access_token } = await api.tokens();
    await api.post('/logout').set('Cookie', `a=b, t=${access_token}, c=d`).expect(204);
    expect(await loginsOf(api)).toBe(0);
  });

  test.each([
    [fromCookie('t', { signed: true }), (token) => `t=s:${token}.c2ln, x=1`],
    [fromCookie('t', { signed: true }), (token) => `x=1, t=s%3A${token}.c2ln`],
    [(req) => req.cookies.t, (token) => `t=${token}, x=1`],
  ])('are ended if signed, or first for an own extractor (%#)', async (extractor, join) => {
    const sessions = createSessions(jwt);
    sessions.middleware({ extractor });
    const { access_token } = await sessions.start({ sub: 'ada' }, {}, { setHeader() {} });
    const app = express().use(cookieParser('secret'), sessions.logout);
    await request(app).post('/').set('Cookie', join(access_token)).expect(204);
    expect(await sessions.list('ada')).toEqual([]);
  });

  test('are named for a signed cookie', async () => {
    const extractor = fromCookie('t', { signed: true });
    const app = guarded(cookieParser('secret'), jwtMiddleware({ ...jwt, extractor, errorHandler }));
    expect(await detailOf(request(app).get('/').set('Cookie', 't=s:a.b, c=d'))).toMatch(/comma/);
  });

  test("let nobody in from another cookie's value, and disturb nobody", async () => {
    const api = await serve();
    const planted = ['theme=dark', ...jarOf(await api.logIn('eve'))].join(', ');
    expect(await detailOf(visit(api, [planted]))).toMatch(/comma/);
    const jar = [planted, ...jarOf(await api.logIn())];
    expect(await whoIs(api, jar)).toBe('ada');
    const refreshed = await api.post('/refresh').set('Cookie', jar.join('; ')).expect(200);
    expect(await whoIs(api, jarOf(refreshed))).toBe('ada');
    await api.post('/logout').set('Cookie', jar.join('; ')).expect(204);
    expect(await loginsOf(api)).toBe(0);
  });
});

describe("another app's refresh cookie", () => {
  const OTHER_APP = /another app on this host.*`accessName` and `refreshName`/;

  test.each([
    ['a store of its own', () => ({})],
    ['our store and another key', (store) => ({ store, key: 'k'.repeat(32) })],
  ])('is named when that app has %s', async (_, optionsFor) => {
    const store = memoryStore();
    const [api, other] = [await serve({ store }), await serve(optionsFor(store))];
    const [, Cookie] = jarOf(await other.logIn());
    expect(await detailOf(visit(api, [Cookie]))).toMatch(OTHER_APP);
    expect(await detailOf(api.post('/refresh').set({ Cookie }))).toMatch(OTHER_APP);
  });

  test("with only: 'refresh', the cure has no accessName, which would be refused", async () => {
    const api = await serve({ cookies: { only: 'refresh', secure: false } });
    const detail = await detailOf(api.post('/refresh').set('Cookie', 'refresh_token=theirs'));
    expect(detail).toMatch(/its own `refreshName`/);
  });

  test('is not blamed for own names, a token in the body, or a reuse', async () => {
    const named = await serve({ cookies: { refreshName: 'r' } });
    const api = await serve({ reuseGrace: 0 });
    const [, Cookie] = jarOf(await api.logIn());
    await api.post('/refresh').set({ Cookie }).expect(200);
    for (const pending of [
      named.post('/refresh').set('Cookie', 'r=x'),
      api.refresh({ refresh_token: 'x' }),
      api.post('/refresh').set({ Cookie }),
    ]) {
      expect(await detailOf(pending)).not.toMatch(/another app/);
    }
  });
});
