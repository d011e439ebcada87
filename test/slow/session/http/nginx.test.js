const { once } = require('node:events');
const http = require('node:http');
const request = require('supertest');
const { jarOf, visit } = require('../../../support/cookies');
const { describeWith } = require('../../../support/installed');
const { serveSessions } = require('../../../support/sessions');
const { captureWarnings } = require('../../../support/tokens');
const { withNginx } = require('../../support/nginx');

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

  test('an upload that is buffered for four minutes, while the page polls, ends nothing', async () => {
    const onReuse = jest.fn();
    const api = await serveSessions({ cookies: true, onReuse });
    const browser = { 'sec-fetch-site': 'same-origin' };
    let jar = jarOf(await api.logIn());
    await behind(api, '', async (site) => {
      async function pollFor(minutes) {
        for (let minute = 0; minute < minutes; minute++) {
          api.clock.advance(60);
          const renewed = jarOf(await visit(site, jar).set(browser).expect(200));
          if (renewed.length > 0) jar = renewed;
        }
      }
      // Each begins at another minute of a cookie's life.
      for (let round = 0; round < 15; round++) {
        const headers = { ...browser, cookie: jar.join('; '), 'content-length': 2 };
        const upload = http.request(site.url, { method: 'POST', headers });
        upload.write('a');
        await pollFor(4);
        const [answer] = await once(upload.end('b'), 'response');
        expect([round, answer.resume().statusCode]).toEqual([round, 200]);
        await pollFor(3);
      }
    });
    expect(onReuse).not.toHaveBeenCalled();
  });
});
