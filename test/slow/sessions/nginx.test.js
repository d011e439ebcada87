const { once } = require('node:events');
const http = require('node:http');
const request = require('supertest');
const { jarOf, visit } = require('../../support/cookies');
const { deferred } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { serveSessions } = require('../../support/sessions');
const { captureWarnings } = require('../../support/tokens');
const { withNginx } = require('../support/nginx');

const ADA = { email: 'ada', password: 'right' };

const behind = (api, directives, use) =>
  withNginx({ server: `location / { proxy_pass ${api.url}; ${directives} }` }, (url) =>
    use({ url }),
  );

describeWith('nginx', 'behind nginx', () => {
  const CACHING = 'proxy_cache pages; proxy_cache_valid 200 1m;';

  test("a cache keeps a public page, and gives no stranger a user's", async () => {
    const route = jest.fn((req, res, next) => next());
    const api = await serveSessions({ cookies: true }, { except: '/news' }, route);
    const jar = jarOf(await api.logIn());
    await behind(api, CACHING, async (site) => {
      await visit(site, jar, '/account').expect(200, /ada/);
      await visit(site, [], '/account').expect(401);
      for (const cookies of [jar, []]) await visit(site, cookies, '/news').expect(200);
    });
    expect(route.mock.calls.map(([{ url }]) => url)).toEqual(['/account', '/news']);
  });

  test('X-Accel-Expires does not keep a renewal, even in a cache that ignores cookies', async () => {
    const route = (req, res, next) => (res.set('X-Accel-Expires', '60'), next());
    const api = await serveSessions({ cookies: true }, {}, route);
    const jar = jarOf(await api.logIn()).slice(1);
    await behind(api, `${CACHING} proxy_ignore_headers Set-Cookie;`, async (site) => {
      await visit(site, jar).expect(200);
      await visit(site, []).expect(401);
    });
  });

  test('large cookies are a 502, and the cure in the warning works', async () => {
    const warnings = captureWarnings();
    const api = await serveSessions({
      cookies: true,
      claims: () => ({ sub: 'ada', a: 'x'.repeat(2750) }),
    });
    const logIn =
      (status) =>
      ({ url }) =>
        request(url).post('/login').send(ADA).expect(status);
    await behind(api, '', logIn(502));
    const cure = warnings[0].message.match(/proxy_buffer\w+( \d+k?)+/g);
    await behind(api, `${cure.join('; ')};`, logIn(200));
  });

  test('a login under a stripped prefix leads back to the page that was asked for', async () => {
    const pages = { login: '/shop/login', basePath: '/shop' };
    const api = await serveSessions({ cookies: true, pages });
    await withNginx({ server: `location /shop/ { proxy_pass ${api.url}/; }` }, async (url) => {
      const form = (await request(url).get('/shop/orders').accept('html')).headers.location;
      const login = await request(url).post(form).accept('html').type('form').send(ADA);
      expect(login.headers.location).toBe('/shop/orders');
      await visit({ url }, jarOf(login), login.headers.location).expect(200, /ada/);
    });
  });

  test.each([
    ['by default, it is refused and the login lives', '', 401],
    ['with proxy_request_buffering off, it gets in', 'proxy_request_buffering off;', 200],
  ])('an upload outlasts the grace while its page renews: %s', async (_, directives, status) => {
    const [arrived, onReuse] = [deferred(), jest.fn()];
    const readBody = (req, res, next) => (arrived.resolve(), req.resume().on('end', next));
    const api = await serveSessions({ cookies: true, onReuse }, {}, readBody);
    const old = jarOf(await api.logIn());
    api.clock.advance(890);
    await behind(api, directives, async (site) => {
      const half = 'x'.repeat(100_000);
      const headers = { cookie: old.join('; '), 'content-length': 2 * half.length };
      const upload = http.request(site.url, { method: 'POST', headers });
      const answered = once(upload, 'response');
      upload.write(half);
      if (directives) await arrived.promise;
      api.clock.advance(10);
      const renewed = jarOf(await visit(site, old).expect(200));
      api.clock.advance(120);
      upload.end(half);
      expect((await answered)[0].resume().statusCode).toBe(status);
      await visit(site, renewed).expect(200);
    });
    expect(onReuse).not.toHaveBeenCalled();
  });
});
