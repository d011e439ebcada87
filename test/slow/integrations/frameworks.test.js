// The code of the framework guides, as printed, beside the plugins that are usually there.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { createServer, get } = require('node:http');
const { test } = require('node:test');
const { pathToFileURL } = require('node:url');
const compression = require('compression');
const cors = require('cors');
const { rateLimit } = require('express-rate-limit');
const helmet = require('helmet');
const { FORMATS, throughGateway } = require('./frameworks/api-gateway');
const { listen, programsOf, setUpApp } = require('./frameworks/app');
const { Browser, FROM_ELSEWHERE, overHttp } = require('./frameworks/browser');
const { testFastify } = require('./frameworks/fastify');
const { testHono } = require('./frameworks/hono');
const { PLATFORMS, testNest } = require('./frameworks/nest');
const {
  expectLimited,
  expectLimitedLogin,
  LIMIT,
  ORIGIN,
  testHeaders,
} = require('./frameworks/plugins');
const { BOTH_COOKIES, expectAnswer, testRoutes } = require('./frameworks/routes');
const { testEvents } = require('./frameworks/server-sent-events');
const { testSocketIo } = require('./frameworks/socket-io');

const EXPRESSES = { 4: 'express4', 5: 'express' };

/** The change that makes a program import this Express. */
const importing = (name) => [
  "from 'express'",
  `from ${JSON.stringify(pathToFileURL(require.resolve(name)))}`,
];

async function testGraphql(t, app, expressName) {
  const { app: program } = await app.load('graphql', importing(expressName));
  const serve = (t, ...first) =>
    listen(t, createServer(require(expressName)().use(...first, program)));
  const url = await serve(t);
  const send = overHttp(url);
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

  await t.test('answers bad requests, and during an outage', async () => {
    const headers = { 'content-type': 'application/json' };
    for (const body of ['{', 'null', '{"query":{}}']) {
      assert.equal((await send('/graphql', { method: 'POST', headers, body })).status, 400, body);
    }
    // Yoga cannot make a URL of this, and must not leave a rejection to Express 4.
    const [answer] = await once(get(`${url}/graphql`, { headers: { host: '[' } }), 'response');
    assert.equal(answer.resume().statusCode, 500);
    const ada = await new Browser(send).logIn();
    await expectAnswer(
      app.duringOutage(() => query(ada)),
      503,
      'store_unavailable',
    );
  });

  await t.test('beside helmet, cors, compression and a limiter', async (t) => {
    const usual = [helmet(), cors({ origin: ORIGIN }), compression({ threshold: 0 })];
    const send = overHttp(await serve(t, ...usual));
    await testHeaders(t, send, 'GET /graphql?query={me}');
    const ada = await new Browser(send).logIn();
    app.expireAccessTokens();
    const { body, cookiesSet } = await query(ada);
    assert.deepEqual([body, cookiesSet], [adasAnswer, BOTH_COOKIES]);
    const limited = async () => overHttp(await serve(t, rateLimit({ limit: LIMIT })));
    await expectLimitedLogin(t, await limited());
    await expectLimited(await limited(), 'GET /graphql');
  });
}

async function testLambda(t, app, expressName) {
  const { handler } = await app.load('lambda', importing(expressName));
  for (const format of FORMATS) {
    await t.test(`payload format ${format}`, (t) =>
      testRoutes(t, app, throughGateway(handler, format)),
    );
  }
}

const toHandler = (handler) => (path, init) =>
  handler(new Request(`https://app.test${path}`, init));

test('the guides compile, and run', { timeout: 180_000 }, async (t) => {
  const app = await setUpApp(t, {
    ...programsOf('frameworks/shared-set-up', 'auth'),
    ...programsOf('frameworks/aws-lambda', 'lambda'),
    ...programsOf('frameworks/fastify', 'fastify', 'fastify-errors'),
    ...programsOf('frameworks/fetch-handlers', 'fetch-handler', 'fetch-routes'),
    ...programsOf('frameworks/graphql', 'graphql'),
    ...programsOf('frameworks/hono', 'hono', 'hono-errors'),
    ...programsOf('frameworks/nestjs', 'nest', 'nest-calls'),
    ...programsOf('frameworks/socket-io', 'socket'),
    ...programsOf('server-sent-events', 'events-express', 'events-fetch'),
  });
  const toRoutes = toHandler((await app.load('fetch-routes')).default.fetch);

  await t.test('Fetch handlers', (t) => testRoutes(t, app, toRoutes));
  await t.test('Fastify', (t) => testFastify(t, app));
  for (const platform of PLATFORMS) {
    await t.test(`NestJS on ${platform}`, (t) => testNest(t, app, platform));
  }
  await t.test('Socket.IO', (t) => testSocketIo(t, app));
  for (const [version, name] of Object.entries(EXPRESSES)) {
    await t.test(`GraphQL on Express ${version}`, (t) => testGraphql(t, app, name));
    await t.test(`AWS Lambda on Express ${version}`, (t) => testLambda(t, app, name));
    await t.test(`server-sent events on Express ${version}`, async (t) => {
      const { app: program, messages } = await app.load('events-express', importing(name));
      const send = overHttp(
        await listen(t, createServer(require(name)().use(compression(), program))),
      );
      await testEvents(t, app, { messages, send, toRoutes });
    });
  }
  await t.test('server-sent events from a Fetch handler', async (t) => {
    const { GET, messages } = await app.load('events-fetch');
    await testEvents(t, app, { messages, send: toHandler(GET), toRoutes });
  });
  // Last, since its server replaces the global Request and Response.
  await t.test('Hono', (t) => testHono(t, app));
});
