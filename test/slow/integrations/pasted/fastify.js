const assert = require('node:assert/strict');
const { gzipSync } = require('node:zlib');
const rateLimit = require('@fastify/rate-limit');
const { listen } = require('../frameworks/app');
const { Browser, overHttp } = require('../frameworks/browser');
const {
  expectLimited,
  expectLimitedLogin,
  LIMIT,
  ORIGIN,
  RIGHT,
  testHeaders,
} = require('../frameworks/plugins');
const { BOTH_COOKIES, expectAnswer, testRoutes } = require('../frameworks/routes');

async function addUsualPlugins(fastify) {
  await fastify.register(require('@fastify/helmet'));
  await fastify.register(require('@fastify/cors'), { origin: ORIGIN });
  await fastify.register(require('@fastify/cookie'));
  await fastify.register(require('@fastify/compress'), { threshold: 0 });
  await fastify.register(rateLimit, { max: 1000 });
  fastify.addHook('onRequest', async (request, reply) => {
    if (request.query.early) reply.header('set-cookie', 'early=1');
  });
  fastify.addHook('preHandler', async (request, reply) => {
    if (request.query.theme) reply.setCookie('theme', request.query.theme);
  });
}

const LIMITERS = {
  'for all routes': (fastify) => fastify.register(rateLimit, { max: LIMIT }),
  'for each route'(fastify) {
    fastify.addHook('onRoute', (route) => {
      route.config = { rateLimit: { max: LIMIT } };
    });
    return fastify.register(rateLimit, { global: false });
  },
};

async function testFastify(t, app) {
  /** The recipe, with plugins that are registered before its routes. */
  async function serve(t, addPlugins) {
    globalThis.addPlugins = addPlugins;
    const change = ['= Fastify();', '= Fastify(); await addPlugins(app);'];
    const { app: fastify } = await app.load('fastify', change);
    await fastify.ready();
    return { fastify, send: overHttp(await listen(t, fastify.server)) };
  }

  const { fastify, send } = await serve(t, addUsualPlugins);
  await testRoutes(t, app, send);
  await testHeaders(t, send);

  await t.test("sets and renews cookies beside the app's own", async () => {
    const ada = new Browser(send);
    const cookiesOf = async (...request) => (await ada.ask(...request)).cookiesSet;
    assert.deepEqual(await cookiesOf('POST /login?early=1', RIGHT), [...BOTH_COOKIES, 'early']);
    // The program skips the onSend hook, for which these cookies wait.
    assert.deepEqual(await cookiesOf('POST /refresh?theme=1'), BOTH_COOKIES);
    for (const name of ['early', 'theme']) {
      app.expireAccessTokens();
      assert.deepEqual(await cookiesOf(`GET /me?${name}=1`), [...BOTH_COOKIES, name]);
    }
  });

  await t.test('reads a form and an empty JSON body, and refuses a compressed one', async () => {
    const statusOf = async (path, init) => (await send(path, { method: 'POST', ...init })).status;
    const body = new URLSearchParams(RIGHT.json);
    assert.equal(await statusOf('/login', { body }), 200);
    assert.equal(
      await statusOf('/logout', { headers: { 'content-type': 'application/json' } }),
      204,
    );
    const headers = { 'content-type': 'application/json', 'content-encoding': 'gzip' };
    const packed = gzipSync(JSON.stringify(RIGHT.json));
    assert.match(`${await statusOf('/login', { headers, body: packed })}`, /400|415/);
  });

  await t.test("leaves Fastify's body parsers to the other routes", async () => {
    const ada = await new Browser(send).logIn();
    const headers = { 'content-type': 'application/json' };
    await expectAnswer(ada.ask('POST /orders', { headers }), 400, 'Bad Request');
  });

  await t.test("gives a failure of the app's own to Fastify's error handler", async (t) => {
    t.mock.method(globalThis.users, 'check', () => Promise.reject(new Error('down')));
    await expectAnswer(new Browser(send).ask('POST /login', RIGHT), 500, 'Internal Server Error');
  });

  for (const [kind, addLimiter] of Object.entries(LIMITERS)) {
    await t.test(`a limiter ${kind} counts passwords`, async (t) => {
      await expectLimitedLogin(t, (await serve(t, addLimiter)).send);
    });
    for (const route of ['GET /me', 'POST /orders', 'POST /refresh']) {
      await t.test(`a limiter ${kind} counts the refusals of ${route}`, async (t) => {
        await expectLimited((await serve(t, addLimiter)).send, route);
      });
    }
  }

  for (const hook of ['preParsing', 'preValidation', 'preHandler']) {
    await t.test(`a limiter in ${hook} counts passwords`, async (t) => {
      const addLimiter = (fastify) => fastify.register(rateLimit, { max: LIMIT, hook });
      await expectLimitedLogin(t, (await serve(t, addLimiter)).send);
    });
  }

  await t.test("works under Fastify's inject", async (t) => {
    await testRoutes(t, app, async (url, { method, headers, body }) => {
      const answer = await fastify.inject({ url, method, headers, body });
      const pairs = Object.entries(answer.headers).flatMap(([name, all]) =>
        [all].flat().map((one) => [name, one]),
      );
      return new Response(answer.body || null, { status: answer.statusCode, headers: pairs });
    });
  });
}

module.exports = { testFastify };
