const { Hono } = require('hono');
const { bodyLimit } = require('hono/body-limit');
const { etag } = require('hono/etag');
const { HTTPException } = require('hono/http-exception');
const { timeout } = require('hono/timeout');
const { JwtError, jwtMiddleware, requireScopes } = require('jwtgate');
const { toFetch } = require('jwtgate/fetch');
const { toHono } = require('jwtgate/hono');
const { deferred } = require('../../support/http');
const { jwt, mistake, sign } = require('../../support/tokens');
const { BOTH_COOKIES, cookieFrom, CREDENTIALS, namesIn, setUp } = require('./set-up');

const ok = (c) => c.text('ok');
const cookiesOf = (response) => response.headers.getSetCookie();
const visit = (app, cookie = '', path = '/') => app.request(path, { headers: { cookie } });

function post(app, path, cookie = '', fields = CREDENTIALS) {
  const headers = { cookie, 'Content-Type': 'application/json' };
  return app.request(path, { method: 'POST', headers, body: JSON.stringify(fields) });
}

test.each([
  ['no argument', []],
  ["the app's own handler", [jwtMiddleware(jwt), ok]],
  ['a factory that was not called', [jwtMiddleware]],
])('toHono with %s is a ConfigError', (_, given) => {
  expect(mistake(() => toHono(...given))).toContain("toHono takes jwtgate's own");
});

describe('a refusal', () => {
  test('has our status, JSON and challenge by default', async () => {
    const response = await visit(new Hono().get('/', toHono(setUp().guard), ok));
    expect([response.status, (await response.json()).error]).toEqual([401, 'token_missing']);
    expect(response.headers.get('WWW-Authenticate')).toMatch(/^Bearer/);
    expect(response.headers.get('Cache-Control')).toBe('no-store');
  });

  test('reaches onError as a JwtError and an HTTPException, and renewed cookies go out', async () => {
    const { guard, logInEarlier } = setUp();
    const onError = jest.fn((error, c) => c.text(error.code, error.status));
    const app = new Hono().get('/', toHono(guard, requireScopes('write')), ok).onError(onError);
    const response = await visit(app, await logInEarlier());
    expect([response.status, await response.text()]).toEqual([403, 'insufficient_scope']);
    expect(namesIn(cookiesOf(response))).toEqual(BOTH_COOKIES);
    expect(onError.mock.lastCall[0]).toBeInstanceOf(JwtError);
    expect(onError.mock.lastCall[0]).toBeInstanceOf(HTTPException);
  });

  test("is still a JwtError with getResponse where Hono's class cannot be imported", async () => {
    jest.resetModules();
    jest.doMock('hono/http-exception', () => {
      throw new Error('not bundled');
    });
    try {
      const onError = jest.fn((error) => error.getResponse());
      const hook = require('jwtgate/hono').toHono(jwtMiddleware(jwt));
      expect((await visit(new Hono().get('/', hook, ok).onError(onError))).status).toBe(401);
      expect(onError.mock.lastCall[0]).toBeInstanceOf(JwtError);
    } finally {
      jest.dontMock('hono/http-exception');
    }
  });

  test('is a redirect under pages, with the headers of earlier middleware', async () => {
    const { guard } = setUp({ pages: { login: '/form' } });
    const app = new Hono().use((c, next) => (c.header('X-Own', '1'), next())).use(toHono(guard));
    const { status, headers } = await app.request('/', { headers: { Accept: 'text/html' } });
    expect([status, headers.get('Location'), headers.get('X-Own')]).toEqual([
      303,
      '/form?next=%2F',
      '1',
    ]);
  });
});

describe('a renewal', () => {
  test("never puts one user's cookies on a Response that the app sends to everyone", async () => {
    const { guard, logInEarlier } = setUp({}, { credentialsOptional: true });
    const constant = new Response(null, { status: 204 });
    const app = new Hono().get('/', toHono(guard), () => constant);
    expect(namesIn(cookiesOf(await visit(app, await logInEarlier())))).toEqual(BOTH_COOKIES);
    expect(cookiesOf(await visit(app))).toEqual([]);
    expect([...constant.headers]).toEqual([]);
  });

  test('never puts them on a Response that onError sends to everyone', async () => {
    const { guard, logInEarlier } = setUp();
    const constant = new Response(null, { status: 403 });
    const app = new Hono()
      .get('/', toHono(guard, requireScopes('write')), ok)
      .onError(() => constant);
    expect(namesIn(cookiesOf(await visit(app, await logInEarlier())))).toEqual(BOTH_COOKIES);
    expect(cookiesOf(await visit(app))).toEqual([]);
  });

  test("keeps the app's cookies and its no-transform", async () => {
    const { guard, logInEarlier } = setUp();
    const headers = { 'Set-Cookie': 'theme=dark', 'Cache-Control': 'max-age=60, no-transform' };
    const app = new Hono().get('/', toHono(guard), (c) => c.text('ok', 200, headers));
    const response = await visit(app, await logInEarlier());
    expect(namesIn(cookiesOf(response))).toEqual(['theme', ...BOTH_COOKIES]);
    expect(response.headers.get('Cache-Control')).toBe('no-store, no-transform');
  });

  test.each([
    ['a second toHono', (app, guard) => app.get('/', toHono(guard), ok), 200],
    ['a refusal further in', (app) => app.get('/', toHono(requireScopes('write')), ok), 403],
    ['toFetch', (app, guard) => app.get('/', (c) => toFetch(guard, () => ok(c))(c.req.raw)), 200],
    ['a handler that throws', (app) => app.get('/', () => Promise.reject(new Error('x'))), 500],
    ['no route', () => {}, 404],
  ])('sends each cookie once before %s', async (_, addRoute, status) => {
    const { guard, logInEarlier, onRefresh } = setUp();
    const app = new Hono()
      .use(toHono(guard))
      .onError((error, c) => c.text('no', error.status ?? 500));
    addRoute(app, guard);
    const response = await visit(app, await logInEarlier());
    expect([response.status, namesIn(cookiesOf(response))]).toEqual([status, BOTH_COOKIES]);
    expect(onRefresh).toHaveBeenCalledTimes(1);
  });
});

test('the login route answers with its body, which no cache may keep', async () => {
  const { sessions } = setUp({ cookies: undefined });
  const response = await post(new Hono().post('/login', toHono(sessions.login)), '/login');
  expect(await response.json()).toMatchObject({ token_type: 'Bearer', expires_in: 100 });
  expect(response.headers.get('Cache-Control')).toBe('no-store');
});

test('a handler that gives no response is still an error of Hono', async () => {
  const { guard, logIn } = setUp();
  const app = new Hono()
    .get('/', toHono(guard), () => {})
    .onError((error, c) => c.text(error.message, 500));
  expect(await (await visit(app, await logIn())).text()).toContain('not finalized');
});

test("a bearer token leaves the handler's Response as it is", async () => {
  const own = new Response('ok');
  const app = new Hono().get('/', toHono(jwtMiddleware(jwt)), () => own);
  expect(await app.request('/', { headers: { Authorization: `Bearer ${await sign({})}` } })).toBe(
    own,
  );
});

describe("a request's body", () => {
  test.each([
    ['no middleware', (c, next) => next()],
    ['middleware that has read it', (c, next) => c.req.json().then(next)],
    ['bodyLimit', bodyLimit({ maxSize: 1000 })],
  ])('reaches the login route after %s', async (_, middleware) => {
    const app = new Hono().post('/login', middleware, toHono(setUp().sessions.login));
    const response = await post(app, '/login');
    expect([response.status, namesIn(cookiesOf(response))]).toEqual([200, BOTH_COOKIES]);
  });

  test('is limited to 16 KiB also if middleware has read it', async () => {
    const app = new Hono().use((c, next) => c.req.text().then(next));
    app.post('/login', toHono(setUp().sessions.login));
    const fields = { ...CREDENTIALS, more: 'x'.repeat(17_000) };
    expect((await post(app, '/login', '', fields)).status).toBe(413);
  });

  test('may be replaced by bodyLimit behind the guard, and the claims are still found', async () => {
    const { guard, logInEarlier } = setUp();
    const app = new Hono().use(toHono(guard), bodyLimit({ maxSize: 1000 }));
    app.post('/', toHono(requireScopes('read')), async (c) =>
      c.json([guard.claims(c.req.raw).sub, guard.claims(c.req).sub, await c.req.json()]),
    );
    const response = await post(app, '/', await logInEarlier());
    expect(await response.json()).toEqual(['ada', 'ada', CREDENTIALS]);
    expect(namesIn(cookiesOf(response))).toEqual(BOTH_COOKIES);
  });
});

test("identify, start and end take Hono's c.req and c", async () => {
  const { guard, sessions } = setUp();
  const app = new Hono()
    .post('/in', async (c) => {
      const { theme } = await c.req.json();
      const { email } = await sessions.identify(c.req);
      const body = await sessions.start({ sub: email }, c.req, c);
      c.header('Set-Cookie', `theme=${theme}`, { append: true });
      return c.json(body);
    })
    .post('/out', (c) => sessions.end(c.req, c).then(() => c.redirect('/')))
    .get('/', toHono(guard), ok);

  const entered = await post(app, '/in', '', { ...CREDENTIALS, theme: 'dark' });
  expect(await entered.json()).toEqual({ expires_in: 100 });
  expect(namesIn(cookiesOf(entered))).toEqual([...BOTH_COOKIES, 'theme']);
  const cookie = cookieFrom(cookiesOf(entered));
  expect((await visit(app, cookie)).status).toBe(200);
  expect(cookieFrom(cookiesOf(await post(app, '/out', cookie)))).toBe(
    'access_token=; refresh_token=',
  );
  expect((await (await visit(app, cookie)).json()).error).toBe('token_revoked');
});

describe("beside Hono's own middleware", () => {
  test.each([
    ['c.text', ok, 'private, no-store'],
    ['a Response', () => new Response('ok'), 'private, no-store'],
    [
      'its own header',
      () => new Response('ok', { headers: { 'Cache-Control': 'public' } }),
      'public',
    ],
  ])(
    'a cache behind the guard sees the Cache-Control of a handler with %s',
    async (_, handler, expected) => {
      const { guard, logIn } = setUp();
      let seen;
      const cache = (c, next) =>
        next().then(() => void (seen = c.res.headers.get('Cache-Control')));
      const response = await visit(
        new Hono().get('/', toHono(guard), cache, handler),
        await logIn(),
      );
      expect([seen, response.headers.get('Cache-Control')]).toEqual([expected, expected]);
    },
  );

  test.each([
    ['that etag() makes', ok],
    ['of the handler', (c) => c.text('ok', 200, { ETag: '"1"' })],
  ])('a renewal is no 304, which would lose its cookies, with a tag %s', async (_, handler) => {
    const { clock, guard, logIn } = setUp();
    const app = new Hono().get('/', etag(), toHono(guard), handler);
    const headers = { cookie: await logIn() };
    headers['If-None-Match'] = (await app.request('/', { headers })).headers.get('ETag');
    expect((await app.request('/', { headers })).status).toBe(304);
    clock.advance(101);
    const renewal = await app.request('/', { headers });
    expect([renewal.status, namesIn(cookiesOf(renewal))]).toEqual([200, BOTH_COOKIES]);
  });

  test('a renewal whose response a timeout has overtaken costs no login', async () => {
    const { clock, guard, logInEarlier } = setUp();
    const [slow, left] = [deferred(), deferred()];
    const watch = (c, next) => next().then(left.resolve);
    const app = new Hono()
      .get('/slow', timeout(1), watch, toHono(guard), (c) => slow.promise.then(() => ok(c)))
      .get('/', toHono(guard), ok);
    const cookie = await logInEarlier();
    expect(await (await visit(app, cookie, '/slow')).text()).toBe('Gateway Timeout');
    slow.resolve();
    await left.promise;
    clock.advance(60);
    expect((await visit(app, cookie)).status).toBe(200);
  });
});
