// Each recipe of docs/frameworks.md, as printed.
const assert = require('node:assert/strict');
const { createServer } = require('node:http');
const { test } = require('node:test');
const { FORMATS, throughGateway } = require('./frameworks/api-gateway');
const { listen, setUpApp } = require('./frameworks/app');
const { Browser, FROM_ELSEWHERE, overHttp } = require('./frameworks/browser');
const { BOTH_COOKIES, expectAnswer, testRoutes } = require('./frameworks/routes');
const { testSocketIo } = require('./frameworks/socket-io');

const ORIGIN = 'https://app.example.com';

async function testCors(t, send) {
  await t.test("keeps the app's CORS headers on a refusal and a logout", async () => {
    for (const route of ['GET /me', 'POST /logout']) {
      const { headers } = await new Browser(send).ask(route, { headers: { origin: ORIGIN } });
      assert.equal(headers.get('access-control-allow-origin'), ORIGIN, route);
    }
  });
}

async function testNest(t, app) {
  const { NestFactory } = await import('@nestjs/core');
  const { AppModule } = await app.load('nest');
  const nest = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
  await testRoutes(t, app, overHttp(await listen(t, (await nest.init()).getHttpServer())));
}

async function testFastify(t, app) {
  const { app: fastify } = await app.load('fastify');
  fastify.register(require('@fastify/cors'), { origin: ORIGIN });
  fastify.register(require('@fastify/cookie'));
  fastify.addHook('preHandler', async (request, reply) => {
    if (request.query.theme) reply.setCookie('theme', request.query.theme);
  });
  await fastify.ready();
  const send = overHttp(await listen(t, fastify.server));
  await testRoutes(t, app, send);
  await testCors(t, send);

  await t.test("renews cookies beside the app's own", async () => {
    const ada = await new Browser(send).logIn();
    app.expireAccessTokens();
    assert.deepEqual((await ada.ask('GET /me?theme=dark')).cookiesSet, [...BOTH_COOKIES, 'theme']);
  });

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

async function testHono(t, app) {
  const { createAdaptorServer } = await import('@hono/node-server');
  const [{ Hono }, { cors }] = [await import('hono'), await import('hono/cors')];
  const { secureHeaders } = await import('hono/secure-headers');
  const { app: recipe } = await app.load('hono');
  const { fetch } = new Hono().use(secureHeaders(), cors({ origin: ORIGIN })).route('/', recipe);
  const send = overHttp(await listen(t, createAdaptorServer({ fetch })));
  await testRoutes(t, app, send, { renews: false, hasScopes: false });
  await testCors(t, send);

  await t.test('gives a login the headers that middleware adds afterwards', async () => {
    const json = { email: 'ada', password: 'right' };
    const { headers, cookiesSet } = await new Browser(send).ask('POST /login', { json });
    assert.deepEqual(
      [headers.get('x-frame-options'), headers.get('cache-control'), cookiesSet],
      ['SAMEORIGIN', 'no-store', BOTH_COOKIES],
    );
  });
}

async function testGraphql(t, app) {
  const send = overHttp(await listen(t, createServer((await app.load('graphql')).app)));
  const query = (browser, headers) =>
    browser.ask('POST /graphql', { json: { query: '{ motto me }' }, headers });
  const expectAnonymous = ({ body }) =>
    assert.deepEqual(
      [body.data, body.errors.map(({ extensions }) => extensions.code)],
      [{ motto: 'Welcome', me: null }, ['UNAUTHENTICATED']],
    );
  const adasAnswer = { data: { motto: 'Welcome', me: 'ada' } };

  await t.test('gives an anonymous request the public fields', async () => {
    expectAnonymous(await query(new Browser(send)));
  });

  await t.test('knows the user by cookies, which it renews, or by a token', async () => {
    const ada = await new Browser(send).logIn();
    const bearer = { authorization: `Bearer ${ada.accessToken}` };
    await expectAnswer(query(new Browser(send), bearer), 200, adasAnswer);
    app.expireAccessTokens();
    await expectAnswer(query(new Browser(send), bearer), 401, 'token_expired');
    const { body, cookiesSet } = await query(ada);
    assert.deepEqual([body, cookiesSet], [adasAnswer, BOTH_COOKIES]);
    await app.sessions.revokeAll('ada');
    expectAnonymous(await query(ada));
  });

  await t.test('lets another origin neither post nor read with cookies', async () => {
    const ada = await new Browser(send).logIn();
    await expectAnswer(query(ada, FROM_ELSEWHERE), 403, 'cross_origin');
    const { status, headers } = await ada.ask('GET /graphql?query={me}', {
      headers: FROM_ELSEWHERE,
    });
    assert.deepEqual([status, headers.get('access-control-allow-origin')], [200, null]);
  });
}

async function testLambda(t, app) {
  const { handler } = await app.load('lambda');
  for (const format of FORMATS) {
    await t.test(`payload format ${format}`, (t) =>
      testRoutes(t, app, throughGateway(handler, format)),
    );
  }
}

test('the recipes compile, and run', { timeout: 120_000 }, async (t) => {
  const app = await setUpApp(t);
  await t.test('NestJS', (t) => testNest(t, app));
  await t.test('Fastify', (t) => testFastify(t, app));
  await t.test('GraphQL', (t) => testGraphql(t, app));
  await t.test('Socket.IO', (t) => testSocketIo(t, app));
  await t.test('AWS Lambda', (t) => testLambda(t, app));
  // Last, since its server replaces the global Request and Response.
  await t.test('Hono', (t) => testHono(t, app));
});
