const assert = require('node:assert/strict');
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
const { expectAnswer, testRoutes } = require('./routes');

const PLATFORMS = {
  Express: {
    createAdapter: async () => new (await import('@nestjs/platform-express')).ExpressAdapter(),
    addPlugins: (nest) =>
      void nest.use(require('helmet')(), require('compression')({ threshold: 0 })),
  },
  Fastify: {
    createAdapter: async () => new (await import('@nestjs/platform-fastify')).FastifyAdapter(),
    async addPlugins(nest) {
      await nest.register(require('@fastify/helmet'));
      await nest.register(require('@fastify/compress'), { threshold: 0 });
    },
  },
};

async function testNest(t, app, platform) {
  const { NestFactory } = await import('@nestjs/core');
  const { ThrottlerGuard, ThrottlerModule } = await import('@nestjs/throttler');
  const { addPlugins, createAdapter } = PLATFORMS[platform];
  Object.assign(globalThis, { ThrottlerGuard, ThrottlerModule });

  async function serve(t, ...changes) {
    const { AppModule } = await app.load('nest', ...changes);
    const options = { logger: false, abortOnError: false };
    const nest = await NestFactory.create(AppModule, await createAdapter(), options);
    await addPlugins(nest);
    nest.enableCors({ origin: ORIGIN });
    await nest.init();
    await nest.getHttpAdapter().getInstance().ready?.();
    return overHttp(await listen(t, nest.getHttpServer()));
  }

  const send = await serve(t);
  await testRoutes(t, app, send);
  await testHeaders(t, send);

  await t.test('refreshes at /refresh, and reads a form', async () => {
    const ada = await new Browser(send).logIn();
    app.expireAccessTokens();
    assert.equal((await ada.ask('POST /refresh')).status, 200);
    const form = { method: 'POST', body: new URLSearchParams(RIGHT.json) };
    assert.equal((await send('/login', form)).status, 200);
  });

  await t.test('needs @Public() on the login controller', async (t) => {
    const send = await serve(t, ['Public(),', '']);
    await expectAnswer(new Browser(send).ask('POST /login', RIGHT), 401, 'token_missing');
  });

  await t.test("sends the refusal of a controller's own call", async (t) => {
    Object.assign(globalThis, { SupportModule: (await app.load('nest-calls')).SupportModule });
    const send = await serve(t, ['providers:', 'imports: [SupportModule], providers:']);
    const ada = await new Browser(send).logIn();
    await expectAnswer(ada.ask('POST /stop-impersonating'), 403, 'forbidden');
  });

  const throttler = '{ provide: APP_GUARD, useClass: ThrottlerGuard }';
  const imports = [
    'providers:',
    `imports: [ThrottlerModule.forRoot([{ ttl: 60_000, limit: ${LIMIT} }])], providers:`,
  ];

  await t.test('a throttler that is listed first counts passwords and refusals', async (t) => {
    const send = await serve(t, imports, ['providers: [', `providers: [${throttler}, `]);
    await expectLimitedLogin(t, send);
    await expectLimited(send, 'GET /me');
  });

  await t.test('a throttler that is listed last misses refusals', async (t) => {
    const send = await serve(t, imports, ['toNest(guard) }', `toNest(guard) }, ${throttler}`]);
    for (let count = 0; count <= LIMIT; count++) assert.equal((await send('/me')).status, 401);
  });
}

module.exports = { PLATFORMS: Object.keys(PLATFORMS), testNest };
