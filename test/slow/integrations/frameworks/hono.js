const assert = require('node:assert/strict');
const { listen } = require('./app');
const { Browser, overHttp } = require('./browser');
const { ORIGIN, RIGHT, testHeaders } = require('./plugins');
const { BOTH_COOKIES, expectAnswer, testRoutes } = require('./routes');

async function testHono(t, app) {
  const { createAdaptorServer } = await import('@hono/node-server');
  const { Hono } = await import('hono');
  const { compress } = await import('hono/compress');
  const { setCookie } = await import('hono/cookie');
  const { cors } = await import('hono/cors');
  const { secureHeaders } = await import('hono/secure-headers');

  function setTheme(c, next) {
    if (c.req.query('theme')) setCookie(c, 'theme', c.req.query('theme'));
    return next();
  }

  async function serve(routes) {
    const usual = [secureHeaders(), cors({ origin: ORIGIN }), compress({ threshold: 0 }), setTheme];
    const { fetch } = new Hono().use(...usual).route('/', routes);
    return overHttp(await listen(t, createAdaptorServer({ fetch })));
  }

  const send = await serve((await app.load('hono')).app);
  await testRoutes(t, app, send);
  await testHeaders(t, send);

  await t.test("sets its cookies beside the app's own", async () => {
    const { cookiesSet } = await new Browser(send).ask('POST /login?theme=1', RIGHT);
    assert.deepEqual(cookiesSet, [...BOTH_COOKIES, 'theme']);
  });

  await t.test('the error handler keeps a refusal, and answers other errors', async (t) => {
    const logged = t.mock.method(console, 'error', () => {});
    const { app: routes } = await app.load('hono-errors');
    routes.get('/broken', () => Promise.reject(new Error('broken')));
    const client = new Browser(await serve(routes));
    const refusal = await client.ask('GET /me', { headers: { origin: ORIGIN } });
    await expectAnswer(refusal, 401, 'token_missing');
    assert.deepEqual(
      ['www-authenticate', 'access-control-allow-origin'].map((name) => refusal.headers.get(name)),
      ['Bearer realm="api"', ORIGIN],
    );
    const headers = { cookie: (await new Browser(send).logIn()).cookie };
    await expectAnswer(client.ask('GET /me', { headers }), 200, { sub: 'ada' });
    await expectAnswer(client.ask('GET /broken', { headers }), 500, 'server_error');
    assert.equal(logged.mock.callCount(), 1);
  });
}

module.exports = { testHono };
