const request = require('supertest');
const { fromCookie, jwtMiddleware } = require('jwtgate');
const { jarOf } = require('../support/cookies');
const { guarded } = require('../support/http');
const { describeWith } = require('../support/installed');
const { serveSessions } = require('../support/sessions');
const { craft, jwt, mistake, verdict } = require('../support/tokens');
const { overTls, withTls } = require('../binding/clients');

const token = craft({ exp: 4e9 });
const errorHandler = (error, req, res) => res.status(error.status).type('text').send(error.detail);
const guardOf = (trustedOrigins) =>
  jwtMiddleware({ ...jwt, extractor: fromCookie('t', { trustedOrigins }), errorHandler });
const post = (headers, trustedOrigins) =>
  request(guarded(guardOf(trustedOrigins)))
    .post('/')
    .set({ Cookie: `t=${token}`, ...headers });

test.each([
  ['https://app.test', 'app.test:443', 200],
  ['http://app.test', 'app.test:80', 200],
  ['https://app.test', 'App.Test', 200],
  ['https://[::1]', '[::1]:443', 200],
  ['https://app.test:8443', 'app.test:8443', 200],
  ['http://app.test', 'app.test:443', 403],
  ['https://app.test', 'app.test:80', 403],
  ['https://app.test', 'app.test:4430', 403],
  ['https://app.test:8443', 'app.test:443', 403],
  ['https://app.test:8443', 'app.test', 403],
  ['capacitor://app.test', 'app.test:443', 403],
])('Origin %s with Host %s is %i', async (Origin, Host, status) => {
  await post({ Origin, Host }).expect(status);
});

describe('without Sec-Fetch-Site, the scheme counts where the request is known to be HTTPS', () => {
  const [PLAIN, SECURE] = ['http', 'https'].map((scheme) => ({
    Host: 'app.test',
    Origin: `${scheme}://app.test`,
  }));

  test.each([
    [{ 'X-Forwarded-Proto': 'https' }, 403],
    [{ 'X-Forwarded-Proto': 'HTTPS, http' }, 403],
    [{ 'X-Forwarded-Proto': 'wss' }, 403],
    [{ Forwarded: 'for=192.0.2.1;Proto="https", for=10.0.0.1;proto=http' }, 403],
    [{}, 200],
    [{ 'X-Forwarded-Proto': 'http' }, 200],
    [{ 'X-Forwarded-Proto': 'http, https' }, 200],
    [{ Forwarded: 'for=192.0.2.1, for=10.0.0.1;proto=https' }, 200],
  ])('with %j a page on plain HTTP gets %i, and one on HTTPS passes', async (proxy, status) => {
    await post({ ...PLAIN, ...proxy }).expect(status);
    await post({ ...SECURE, ...proxy }).expect(200);
  });

  test('the detail names the scheme, and trustedOrigins still counts', async () => {
    const headers = { ...PLAIN, 'X-Forwarded-Proto': 'https' };
    await post(headers).expect(403, /scheme.*Serve the page over HTTPS/);
    await post(headers, [PLAIN.Origin]).expect(200);
  });

  test.each([
    ['https://app.test/', PLAIN, 'cross_origin'],
    ['https://app.test/', SECURE, 'ok'],
    ['http://app.test/', PLAIN, 'ok'],
    ['http://app.test/', SECURE, 'ok'],
  ])('a Fetch Request for %s with %j is %s', async (url, { Origin }, outcome) => {
    const req = new Request(url, { method: 'POST', headers: { Origin, Cookie: `t=${token}` } });
    expect(await verdict(guardOf().verifyRequest(req))).toBe(outcome);
  });

  test.each(['/login', '/refresh', '/logout', '/'])('at %s of a session', async (path) => {
    const api = await serveSessions({ cookies: true });
    const headers = { Cookie: jarOf(await api.logIn()).join('; '), 'X-Forwarded-Proto': 'https' };
    const send = (page) =>
      api.post(path, { email: 'ada', password: 'right' }).set({ ...headers, ...page });
    await send(PLAIN).expect(403, /cross_origin/);
    expect((await send(SECURE)).ok).toBe(true);
  });

  describeWith('openssl', 'on a TLS socket', () => {
    test.each([
      ['http', {}, 403],
      ['https', {}, 200],
      ['http', { 'X-Forwarded-Proto': 'http' }, 200],
      ['http', { 'X-Forwarded-For': '192.0.2.1' }, 200],
    ])('a page on %s with %j gets %i', (scheme, proxy, status) =>
      withTls(guarded(guardOf()), (url) =>
        overTls(url, undefined, 'post')
          .set({ Cookie: `t=${token}`, Origin: url.replace('https', scheme), ...proxy })
          .expect(status),
      ),
    );
  });
});

test('a trusted origin may be written with its default port', async () => {
  await post({ Origin: 'https://web.test' }, ['https://web.test:443']).expect(200);
  await post({ Origin: 'http://web.test' }, ['https://web.test:443']).expect(403);
  await post({ Origin: 'https://web.test:8443' }, ['https://web.test:443']).expect(403);
});

test('Origin: null is refused, and the detail does not ask to trust it', async () => {
  for (const headers of [{}, { 'Sec-Fetch-Site': 'cross-site' }]) {
    const { text } = await post({ Origin: 'null', ...headers }).expect(403, /Referrer-Policy/);
    expect(text).not.toContain('add it to trustedOrigins');
  }
  await post({ Origin: 'null', 'Sec-Fetch-Site': 'same-origin' }).expect(200);
});

test("an app's own scheme may have dots and digits", async () => {
  const trusted = ['com.example.app2://localhost'];
  await post({ Origin: trusted[0] }, trusted).expect(200);
  await post({ Origin: 'com.example.app://localhost' }, trusted).expect(403);
});

describe('a function among trustedOrigins', () => {
  const TENANT = { Origin: 'https://a.shop.test' };

  test.each([
    [() => true, 200],
    [async () => true, 200],
    [async () => false, 403],
    [() => 'yes', 403],
    [(origin) => origin.match(/shop/), 403],
    [() => Promise.reject(new Error('down')), 500],
  ])('%s gives %i', async (test, status) => {
    await post(TENANT, ['https://other.test', test]).expect(status);
  });

  test('is asked only about a well-formed origin that is not our own', async () => {
    const trusts = jest.fn(() => true);
    for (const Origin of [
      'null',
      'https://evil.test/.shop.test',
      'https://a.test, https://b.shop.test',
    ])
      await post({ Origin }, [trusts]).expect(403);
    await post({ 'Sec-Fetch-Site': 'cross-site' }, [trusts]).expect(403);
    await post({ ...TENANT, 'Sec-Fetch-Site': 'same-origin' }, [trusts]).expect(200);
    await post(TENANT, [trusts]).expect(200);
    expect(trusts.mock.calls).toEqual([[TENANT.Origin]]);
  });

  test('is awaited by every route and guard of a session', async () => {
    const trustedOrigins = [async (origin) => origin.endsWith('.shop.test')];
    const own = (req, res, next) =>
      req.url === '/own' ? api.sessions.sameOrigin(req, res, next) : next();
    const api = await serveSessions({ cookies: { trustedOrigins } }, { except: '/own' }, own);
    for (const [path, from] of [
      ['/login', 0],
      ['/refresh', 0],
      ['/', 0],
      ['/', 1],
      ['/own', 0],
      ['/logout', 0],
    ]) {
      const cookies = jarOf(await api.logIn())
        .slice(from)
        .join('; ');
      const send = (headers) =>
        api.post(path, { email: 'ada', password: 'right' }).set({ Cookie: cookies, ...headers });
      const refused = await send({ Origin: 'https://evilshop.test' });
      expect([path, refused.status, jarOf(refused), (await send(TENANT)).ok]).toEqual([
        path,
        403,
        [],
        true,
      ]);
    }
  });

  test('must be in a list', () => {
    expect(mistake(() => guardOf(() => true))).toMatch(/a list of origins, or of functions/);
    expect(mistake(() => guardOf([/shop/]))).toMatch(/but has an object. For a RegExp/);
  });
});
