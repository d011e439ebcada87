const compression = require('compression');
const helmet = require('helmet');
const { listen } = require('../frameworks/app');
const { overHttp } = require('../frameworks/browser');
const {
  expectLimited,
  expectLimitedLogin,
  LIMIT,
  ORIGIN,
  testHeaders,
} = require('../frameworks/plugins');
const { testRoutes } = require('../frameworks/routes');

async function testNest(t, app) {
  const { Module } = await import('@nestjs/common');
  const { APP_GUARD, NestFactory } = await import('@nestjs/core');
  const { ThrottlerGuard, ThrottlerModule } = await import('@nestjs/throttler');
  const { AppModule } = await app.load('nest');

  async function serve(t, limit) {
    class Root {}
    Module({
      imports: [ThrottlerModule.forRoot([{ ttl: 60_000, limit }]), AppModule],
      providers: [{ provide: APP_GUARD, useClass: ThrottlerGuard }],
    })(Root);
    const nest = await NestFactory.create(Root, { logger: false, abortOnError: false });
    nest.use(helmet(), compression({ threshold: 0 })).enableCors({ origin: ORIGIN });
    t.after(() => nest.close());
    return overHttp(await listen(t, (await nest.init()).getHttpServer()));
  }

  const send = await serve(t, 1000);
  await testRoutes(t, app, send);
  await testHeaders(t, send);
  await t.test('lets the throttler count passwords and refusals', async (t) => {
    const send = await serve(t, LIMIT);
    await expectLimitedLogin(t, send);
    await expectLimited(send, 'GET /me');
  });
}

module.exports = { testNest };
