const assert = require('node:assert/strict');
const rateLimit = require('@fastify/rate-limit');
const { blocksOf } = require('../../../support/docs');
const { listen } = require('./app');
const { Browser, overHttp } = require('./browser');
const {
  expectLimited,
  expectLimitedLogin,
  LIMIT,
  ORIGIN,
  RIGHT,
  testHeaders,
} = require('./plugins');
const { BOTH_COOKIES, expectAnswer, testRoutes } = require('./routes');

async function addUsualPlugins(fastify) {
  await fastify.register(require('@fastify/helmet'));
  await fastify.register(require('@fastify/cors'), { origin: ORIGIN });
  await fastify.register(require('@fastify/cookie'));
  await fastify.register(require('@fastify/compress'), { threshold: 0 });
  fastify.addHook('preHandler', async (request, reply) => {
    if (request.query.theme) reply.setCookie('theme', request.query.theme);
  });
}

const limiter = (hook) => (fastify) => fastify.register(rateLimit, { max: LIMIT, hook });

async function testFastify(t, app) {
  /** A program, with plugins that are registered before its routes. */
  async function serve(t, addPlugins, name = 'fastify', ...changes) {
    globalThis.addPlugins = addPlugins;
    const change = ['= Fastify();', '= Fastify(); await addPlugins(app);'];
    const { app: fastify } = await app.load(name, change, ...changes);
    await fastify.ready();
    return overHttp(await listen(t, fastify.server));
  }

  const send = await serve(t, addUsualPlugins);
  await testRoutes(t, app, send);
  await testHeaders(t, send);

  await t.test("sets its cookies beside the app's own", async () => {
    const { cookiesSet } = await new Browser(send).ask('POST /login?theme=1', RIGHT);
    assert.deepEqual(cookiesSet, [...BOTH_COOKIES, 'theme']);
  });

  await t.test('reads a form only with formbody, and never empty JSON', async (t) => {
    const form = { method: 'POST', body: new URLSearchParams(RIGHT.json) };
    assert.equal((await send('/login', form)).status, 200);
    const without = await serve(t, () => {}, 'fastify', ['await app.register(formbody);', '']);
    assert.equal((await without('/login', form)).status, 415);
    const headers = { 'content-type': 'application/json' };
    assert.equal((await send('/logout', { method: 'POST', headers })).status, 400);
  });

  await t.test('a limiter counts passwords in any hook, and refused tokens', async (t) => {
    for (const hook of ['onRequest', 'preHandler']) {
      await t.test(hook, async (t) => expectLimitedLogin(t, await serve(t, limiter(hook))));
    }
    for (const name of ['fastify', 'fastify-errors']) {
      await expectLimited(await serve(t, limiter('onRequest'), name), 'GET /me');
    }
  });

  await t.test(
    'a limiter misses refused tokens in the two ways that the guide warns of',
    async (t) => {
      for (const send of [
        await serve(t, limiter('onRequest'), 'fastify', ['preParsing', 'onRequest']),
        await serve(t, limiter('preHandler')),
      ]) {
        for (let count = 0; count <= LIMIT; count++) assert.equal((await send('/me')).status, 401);
      }
    },
  );

  await t.test("refuses with the printed body, or with the error handler's", async (t) => {
    const { accessToken } = await new Browser(send).logIn();
    const ask = (send) =>
      new Browser(send).ask('GET /me', { headers: { authorization: `Bearer ${accessToken}` } });
    const handled = await serve(t, () => {}, 'fastify-errors');
    await expectAnswer(ask(handled), 200, { sub: 'ada' });
    app.expireAccessTokens();
    const printed = JSON.parse(blocksOf('docs/guides/frameworks/fastify.md', 'json')[0]);
    assert.deepEqual((await ask(send)).body, printed);
    const { status, body, headers } = await ask(handled);
    assert.deepEqual([status, body], [401, { error: printed.code, message: printed.message }]);
    assert.match(headers.get('www-authenticate'), /invalid_token/);
  });
}

module.exports = { testFastify };
