const assert = require('node:assert/strict');
const { EventEmitter, once } = require('node:events');
const { listen } = require('../frameworks/app');
const { Browser, overHttp } = require('../frameworks/browser');
const { FROM_ORIGIN, ORIGIN, RIGHT, testHeaders } = require('../frameworks/plugins');
const { BOTH_COOKIES, expectAnswer, testRoutes } = require('../frameworks/routes');

async function testHono(t, app) {
  const { createAdaptorServer } = await import('@hono/node-server');
  const [{ Hono }, { cors }] = [await import('hono'), await import('hono/cors')];
  const [{ compress }, { setCookie }] = [
    await import('hono/compress'),
    await import('hono/cookie'),
  ];
  const { secureHeaders } = await import('hono/secure-headers');
  const { app: recipe } = await app.load('hono');

  async function serve(t, ...middleware) {
    const { fetch } = new Hono().use(...middleware).route('/', recipe);
    return overHttp(await listen(t, createAdaptorServer({ fetch })));
  }

  const usual = [secureHeaders(), cors({ origin: ORIGIN }), compress({ threshold: 0 })];
  const send = await serve(t, ...usual);
  await testRoutes(t, app, send, { renews: false, hasScopes: false });
  await testHeaders(t, send);

  await t.test('a late refresh whose client has hung up ends no login', async (t) => {
    const steps = new EventEmitter();
    const send = await serve(t, async (c, next) => {
      if (!c.req.query('late')) return next();
      c.env.outgoing.on('close', () => steps.emit('gone'));
      await next();
      steps.emit('done');
    });
    const ada = await new Browser(send).logIn();
    const [stale, client] = [{ cookie: ada.cookie }, new AbortController()];
    await ada.ask('POST /refresh');
    app.expireAccessTokens();

    // The client hangs up while the store is being asked about its replaced token.
    const { get } = globalThis.store;
    async function hangUp(...given) {
      client.abort();
      await once(steps, 'gone');
      return get(...given);
    }
    t.mock.method(globalThis.store, 'get', hangUp, { times: 1 });
    const late = send('/refresh?late=1', { method: 'POST', headers: stale, signal: client.signal });
    await Promise.all([assert.rejects(late), once(steps, 'done')]);
    assert.equal((await ada.ask('POST /refresh')).status, 200);
    await expectAnswer(ada.ask('GET /me'), 200, { sub: 'ada' });
  });

  await t.test("keeps a handler's own Response out of caches", async (t) => {
    const ada = await new Browser(await serve(t, (c, next) => next())).logIn();
    assert.equal((await ada.ask('POST /orders')).headers.get('cache-control'), 'private, no-store');
  });

  async function ownHeaders(c, next) {
    setCookie(c, 'before', '1');
    c.header('Cache-Control', 'public, max-age=60');
    await next();
    setCookie(c, 'after', '1');
  }
  const ORDERS = {
    alone: [ownHeaders],
    'before cors()': [ownHeaders, ...usual],
    'after cors()': [...usual, ownHeaders],
  };

  for (const [order, middleware] of Object.entries(ORDERS)) {
    await t.test(`keeps its cookies and no-store beside a middleware's, ${order}`, async (t) => {
      const ada = new Browser(await serve(t, ...middleware));
      for (const [route, request, status, cookies, caching] of [
        ['POST /login', RIGHT, 200, BOTH_COOKIES, 'no-store'],
        ['POST /refresh', {}, 200, BOTH_COOKIES, 'no-store'],
        ['GET /me', {}, 200, [], 'private, no-store'],
        ['POST /logout', {}, 204, BOTH_COOKIES, 'no-store'],
        ['GET /me', {}, 401, [], 'no-store'],
      ]) {
        const answer = await ada.ask(route, { ...request, headers: FROM_ORIGIN });
        assert.deepEqual(
          [route, answer.status, answer.cookiesSet, answer.headers.get('cache-control')],
          [route, status, [...cookies, 'after', 'before'], caching],
        );
      }
    });
  }
}

module.exports = { testHono };
