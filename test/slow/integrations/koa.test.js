// The Koa guide, as printed, behind the middleware that is usually there.
const assert = require('node:assert/strict');
const { randomBytes } = require('node:crypto');
const { writeFileSync } = require('node:fs');
const { createServer } = require('node:http');
const { join } = require('node:path');
const { Readable } = require('node:stream');
const { test } = require('node:test');
const { pathToFileURL } = require('node:url');
const cors = require('@koa/cors');
const rateLimit = require('koa-ratelimit');
const { filesOf, SHARED_AUTH } = require('./sites/guide');
const { listen } = require('./sites/site');
const { createProject } = require('./support/project');

const ORIGIN = 'https://app.example.com';
const RIGHT = { email: 'ada', password: 'right' };
const WRONG = { email: 'ada', password: 'wrong' };

/** Compiles the guide, and gives the exports of all its files. */
async function loadGuide(t) {
  const { folder, tsc } = createProject(t);
  const files = [['auth.ts', SHARED_AUTH], ...filesOf('koa')];
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  for (const [name, code] of files) writeFileSync(join(folder, name), code);
  tsc('--skipLibCheck', ...files.map(([name]) => name));
  process.env.JWT_SECRET = randomBytes(32).toString('base64url');
  const urls = files.map(([name]) => pathToFileURL(join(folder, name.replace(/ts$/, 'js'))));
  return Object.assign({}, ...(await Promise.all(urls.map((url) => import(url)))));
}

test('the Koa guide', { timeout: 120_000 }, async (t) => {
  const { app, guard, toKoa, users } = await loadGuide(t);
  const [realNow, printed] = [Date.now, app.middleware];
  let skipped = 0;
  t.mock.method(Date, 'now', () => realNow() + skipped);
  const expireAccessTokens = () => (skipped += 16 * 60_000);
  app.silent = true;

  /** Serves the app between other middleware, and gives a function that sends it a request. */
  async function serve(t, first = [], last = []) {
    app.middleware = [...first, ...printed, ...last];
    const url = await listen(t, createServer(app.callback()));
    return async (route, { body, ...headers } = {}) => {
      const [method, path] = route.split(' ');
      const isJson = body && !(body instanceof URLSearchParams);
      const response = await fetch(url + path, {
        method,
        headers: { ...(isJson && { 'content-type': 'application/json' }), ...headers },
        body: isJson ? JSON.stringify(body) : body,
      });
      const text = await response.text();
      const content = text.startsWith('{') ? JSON.parse(text) : text;
      const cookies = response.headers.getSetCookie().map((line) => line.split(';')[0]);
      return {
        outcome: [response.status, content.error ?? content],
        headers: response.headers,
        cookie: cookies.sort().join('; '),
      };
    };
  }

  const ask = await serve(t);
  const logIn = async (body = RIGHT) => ({ cookie: (await ask('POST /login', { body })).cookie });
  const expectAnswer = async (answer, ...expected) =>
    assert.deepEqual((await answer).outcome, expected);

  await t.test('refuses a wrong password, and a request with no token', async () => {
    await expectAnswer(ask('POST /login', { body: WRONG }), 401, 'credentials_invalid');
    const anonymous = await ask('GET /me');
    await expectAnswer(anonymous, 401, 'token_missing');
    assert.equal(anonymous.headers.get('www-authenticate'), 'Bearer realm="api"');
  });

  await t.test('logs in by JSON or by a form, until the logout', async () => {
    for (const body of [RIGHT, new URLSearchParams(RIGHT)]) {
      const ada = await logIn(body);
      await expectAnswer(ask('GET /me', ada), 200, { sub: 'ada' });
      await expectAnswer(ask('POST /logout', ada), 204, '');
      await expectAnswer(ask('GET /me', ada), 401, 'token_revoked');
    }
  });

  await t.test('takes an order only with the scope, and from its own origin', async () => {
    const [ada, bo] = [await logIn(), await logIn({ ...RIGHT, email: 'bo' })];
    await expectAnswer(ask('POST /orders', ada), 200, { orderedBy: 'ada' });
    await expectAnswer(ask('POST /orders', bo), 403, 'insufficient_scope');
    await expectAnswer(ask('POST /orders', { ...ada, origin: ORIGIN }), 403, 'cross_origin');
  });

  await t.test('renews cookies at /refresh, and on every kind of response', async (t) => {
    async function others(ctx) {
      if (ctx.path === '/stream') ctx.body = Readable.from(['a', 'b']);
      if (ctx.path === '/cookie') ctx.cookies.set('theme', 'dark');
      if (ctx.path === '/error') ctx.throw(418);
    }
    const ask = await serve(t, [], [toKoa(guard), others]);
    let { cookie } = await logIn();
    for (const [route, status, own = ''] of [
      ['POST /refresh', 200],
      ['GET /me', 200],
      ['GET /stream', 200],
      ['GET /error', 418],
      ['GET /cookie', 404, '; theme=dark'],
    ]) {
      expireAccessTokens();
      const answer = await ask(route, { cookie });
      const names = answer.cookie.replace(/token=[^;]+/g, 'token');
      const expected = `__Host-access_token; __Host-refresh_token${own}`;
      assert.deepEqual([route, answer.outcome[0], names], [route, status, expected]);
      ({ cookie } = answer);
    }
  });

  await t.test('keeps CORS headers on every answer, and shows a logger its status', async (t) => {
    let log;
    const logger = (ctx, next) => next().then(() => log(ctx.status));
    const ask = await serve(t, [logger, cors({ origin: ORIGIN })]);
    const ada = await logIn();
    for (const [status, route, request] of [
      [401, 'GET /me'],
      [401, 'POST /login', { body: WRONG }],
      [200, 'POST /login', { body: RIGHT }],
      [200, 'GET /me', ada],
      [204, 'POST /logout', ada],
    ]) {
      const logged = new Promise((resolve) => (log = resolve));
      const origin = { origin: ORIGIN, 'sec-fetch-site': 'same-origin' };
      const { outcome, headers } = await ask(route, { ...request, ...origin });
      assert.deepEqual(
        [route, outcome[0], await logged, headers.get('access-control-allow-origin')],
        [route, status, status, ORIGIN],
      );
    }
  });

  await t.test('lets a rate limiter count passwords and refusals', async (t) => {
    const check = t.mock.method(users, 'check');
    for (const [route, body] of [['POST /login', WRONG], ['GET /me']]) {
      const ask = await serve(t, [rateLimit({ driver: 'memory', db: new Map(), max: 2 })]);
      const statuses = [];
      while (statuses.length < 4) statuses.push((await ask(route, { body })).outcome[0]);
      assert.deepEqual(statuses, [401, 401, 429, 429]);
    }
    assert.equal(check.mock.callCount(), 2);
  });

  await t.test("gives Koa an error of the app's own callback", async (t) => {
    const failure = new Error('The table of users is gone.');
    t.mock.method(users, 'check', () => Promise.reject(failure));
    const reported = new Promise((resolve) => app.once('error', resolve));
    await expectAnswer(ask('POST /login', { body: RIGHT }), 500, 'Internal Server Error');
    assert.equal(await reported, failure);
  });
});
