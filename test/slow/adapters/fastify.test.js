const { once } = require('node:events');
const http = require('node:http');
const Fastify = require('fastify');
const { JwtError, jwtMiddleware, requireScopes } = require('jwtgate');
const { toFastify } = require('jwtgate/fastify');
const { deferred } = require('../../support/http');
const { jwt, mistake } = require('../../support/tokens');
const { BOTH_COOKIES, cookieFrom, CREDENTIALS, namesIn, setUp } = require('./set-up');

const apps = [];
afterEach(() => Promise.all(apps.splice(0).map((app) => app.close())));

function createApp(options) {
  apps.push(Fastify({ forceCloseConnections: true, ...options }));
  return apps.at(-1);
}

const cookiesOf = ({ headers }) => [headers['set-cookie'] ?? []].flat();
const visit = (app, cookie, url = '/') => app.inject({ url, headers: cookie ? { cookie } : {} });
const ok = async () => 'ok';

/** Delays each response, as a plugin such as compression does. */
const slowOnSend = (request, reply, payload) =>
  new Promise((resolve) => setImmediate(resolve, payload));

const SETTLING_AT_CLOSE = {
  then(resolve) {
    this.raw.once('close', () => resolve());
  },
};

test.each([
  ['no argument', []],
  ["the app's own hook", [jwtMiddleware(jwt), async () => {}]],
  ['a factory that was not called', [jwtMiddleware]],
  ['a list', [[jwtMiddleware(jwt)]]],
])('toFastify with %s is a ConfigError', (_, given) => {
  expect(mistake(() => toFastify(...given))).toContain("toFastify takes jwtgate's own");
});

describe('under fastify.inject', () => {
  test('a browser logs in, is renewed, refreshes and logs out', async () => {
    const { clock, guard, sessions } = setUp();
    const app = createApp().get('/', { onRequest: toFastify(guard) }, (request) => request.user);
    for (const name of ['login', 'refresh', 'logout'])
      app.post(`/${name}`, toFastify(sessions[name]));
    const post = (url, cookie = '', body) =>
      app.inject({ method: 'POST', url, headers: { cookie }, body });

    let cookie = cookieFrom(cookiesOf(await post('/login', '', CREDENTIALS)));
    expect((await visit(app, cookie)).headers['cache-control']).toBe('private, no-store');
    clock.advance(101);
    const renewed = await visit(app, cookie);
    expect([renewed.json().sub, namesIn(cookiesOf(renewed))]).toEqual(['ada', BOTH_COOKIES]);
    clock.advance(11);
    cookie = cookieFrom(cookiesOf(await post('/refresh', cookieFrom(cookiesOf(renewed)))));
    expect((await visit(app, cookie)).statusCode).toBe(200);
    const left = await post('/logout', cookie);
    expect([left.statusCode, cookieFrom(cookiesOf(left))]).toEqual([
      204,
      'access_token=; refresh_token=',
    ]);
    expect((await visit(app, cookie)).json().code).toBe('token_revoked');
  });

  test('a renewal sends no cookies if the login ends while the handler runs', async () => {
    const { guard, logInEarlier, sessions } = setUp();
    const handler = () => sessions.revokeAll('ada').then(ok);
    const app = createApp().get('/', { onRequest: toFastify(guard) }, handler);
    const response = await visit(app, await logInEarlier());
    expect([response.body, cookiesOf(response)]).toEqual(['ok', []]);
  });
});

describe.each([
  ...['onRequest', 'preParsing', 'preValidation', 'preHandler'].map((name) => [
    `the hook ${name}`,
    (hook) => ({ [name]: hook }),
  ]),
  [
    "the app's async hook that awaits toFastify",
    (hook) => ({ onRequest: async (request, reply) => void (await hook(request, reply)) }),
  ],
])('%s', (_, mount) => {
  function serve(options, guardOptions, ...rules) {
    const parts = setUp(options, guardOptions);
    const handler = jest.fn(async (request) => parts.guard.claims(request));
    const app = createApp().addHook('onSend', slowOnSend);
    app.all('/', mount(toFastify(parts.guard, ...rules)), handler);
    return { ...parts, app, handler };
  }

  test('lets a request in, and renews its cookies', async () => {
    const { app, logInEarlier } = serve();
    const response = await visit(app, await logInEarlier());
    expect([response.json().sub, namesIn(cookiesOf(response))]).toEqual(['ada', BOTH_COOKIES]);
  });

  test("refuses through Fastify's error handler, with the renewed cookies", async () => {
    const errorHandler = jest.fn();
    const { app, handler, logInEarlier } = serve({}, { errorHandler }, requireScopes('write'));
    app.setErrorHandler(async (error) => ({ isOurs: error instanceof JwtError, code: error.code }));
    const response = await visit(app, await logInEarlier());
    expect(response.json()).toEqual({ isOurs: true, code: 'insufficient_scope' });
    expect([response.statusCode, namesIn(cookiesOf(response))]).toEqual([403, BOTH_COOKIES]);
    expect(response.headers['www-authenticate']).toContain('scope="write"');
    expect([...handler.mock.calls, ...errorHandler.mock.calls]).toEqual([]);
  });

  test('does not run the handler after it has sent a redirect', async () => {
    const { app, handler } = serve({ pages: { login: '/form' } });
    const { statusCode, headers } = await app.inject({
      url: '/',
      headers: { accept: 'text/html' },
    });
    expect([statusCode, headers.location]).toEqual([303, '/form?next=%2F']);
    expect(handler).not.toHaveBeenCalled();
  });

  test.each([
    ['', {}],
    [', where that settles the reply as in Fastify 4', SETTLING_AT_CLOSE],
  ])(
    'does not run the handler if the client hangs up during that redirect%s',
    async (_, ofReply) => {
      const { app, handler } = serve({ pages: { login: '/form' } });
      const [sending, release] = [deferred(), deferred()];
      app.addHook('onRequest', (request, reply, done) => (Object.assign(reply, ofReply), done()));
      app.addHook('onSend', (request, reply) => (sending.resolve(reply.raw), release.promise));
      const url = await app.listen({ host: '127.0.0.1', port: 0 });
      const client = http.get(url, { headers: { accept: 'text/html' } }).on('error', () => {});
      const closed = once(await sending.promise, 'close');
      client.destroy();
      await closed;
      await slowOnSend();
      release.resolve();
      await slowOnSend();
      expect(handler).not.toHaveBeenCalled();
    },
  );

  test.each([[new Error('broken')], [undefined], [false]])(
    'gives a 500 if a callback rejects with %p',
    async (thrown) => {
      const { app, handler, logIn } = serve({}, { loadUser: () => Promise.reject(thrown) });
      expect((await visit(app, await logIn())).statusCode).toBe(500);
      expect(handler).not.toHaveBeenCalled();
    },
  );
});

test("callbacks get Fastify's request, and guard.claims takes it or its raw request", async () => {
  const loadUser = jest.fn(() => ({}));
  const { guard, logIn } = setUp({}, { loadUser });
  const app = createApp().get('/', { onRequest: toFastify(guard) }, (request) => [
    loadUser.mock.lastCall[1] === request,
    guard.claims(request).sub,
    guard.claims(request.raw).sub,
  ]);
  expect((await visit(app, await logIn())).json()).toEqual([true, 'ada', 'ada']);
});

test.each([
  ['request', (request) => request],
  ['raw request', (request) => request.raw],
])("guard.claims follows verifyRequest on Fastify's %s", async (_, pick) => {
  const { guard, logIn } = setUp();
  const app = createApp().get('/', async (request) => {
    await guard.verifyRequest(pick(request));
    return guard.claims(request).sub;
  });
  expect((await visit(app, await logIn())).body).toBe('ada');
});

describe.each([true, false])('with useSemicolonDelimiter: %s, except', (useSemicolonDelimiter) => {
  test.each([
    ['/users/ada/avatar', 200],
    ['/users/ada', 401],
    ['/users/ada;/avatar', 401],
    ['/users/ada;x=1/avatar', 401],
    ['/users/ada/avatar?x=;', 200],
    ['/docs/a;b', 200],
    ['/docs;/a', 401],
  ])('answers %s with %i', async (url, status) => {
    const { guard } = setUp({}, { except: ['/users/:id/avatar', '/docs/**'] });
    const app = createApp({ routerOptions: { useSemicolonDelimiter } });
    app.addHook('onRequest', toFastify(guard));
    for (const path of ['/users/:id', '/users/:id/avatar', '/docs/*']) app.get(path, ok);
    expect((await visit(app, '', url)).statusCode).toBe(status);
  });
});

test('except is matched against the whole path, with the prefix of a plugin', async () => {
  const { guard } = setUp({}, { except: ['/api/open', '/shut'] });
  const plugin = async (api) =>
    api.addHook('onRequest', toFastify(guard)).get('/open', ok).get('/shut', ok);
  const app = createApp().register(plugin, { prefix: '/api' });
  expect((await visit(app, '', '/api/open')).statusCode).toBe(200);
  expect((await visit(app, '', '/api/shut')).statusCode).toBe(401);
});

describe.each(['an earlier hook', 'the handler'])('a renewal overrules %s', (who) => {
  test.each([
    ['public, max-age=600', 'no-store'],
    ['no-cache, no-transform', 'no-store, no-transform'],
  ])('and turns Cache-Control: %s into %s', async (own, expected) => {
    const { guard, logInEarlier } = setUp();
    const ownHeaders = {
      'cache-control': own,
      'cdn-cache-control': 'max-age=600',
      'set-cookie': 'theme=dark',
    };
    const setHeaders = async (request, reply) => void reply.headers(ownHeaders);
    const app = createApp();
    if (who === 'an earlier hook') app.addHook('onRequest', setHeaders);
    app.get('/', { onRequest: toFastify(guard) }, (...pair) =>
      who === 'the handler' ? setHeaders(...pair).then(ok) : ok(),
    );
    const url = await app.listen({ host: '127.0.0.1', port: 0 });
    const { headers } = await fetch(url, { headers: { cookie: await logInEarlier() } });
    expect([headers.get('cache-control'), headers.get('cdn-cache-control')]).toEqual([
      expected,
      null,
    ]);
    expect(namesIn(headers.getSetCookie()).sort()).toEqual([...BOTH_COOKIES, 'theme']);
  });
});

test("a refusal drops an earlier hook's caching, and keeps the headers that it exposed", async () => {
  const app = createApp().addHook('onRequest', async (request, reply) => {
    reply.headers({
      expires: '0',
      'cache-control': 'public',
      'access-control-expose-headers': 'X-Own',
    });
  });
  app.get('/', { onRequest: toFastify(setUp().guard) }, ok);
  const { statusCode, headers } = await visit(app);
  expect([statusCode, headers['cache-control'], headers.expires]).toEqual([
    401,
    'no-store',
    undefined,
  ]);
  expect(headers['access-control-expose-headers']).toContain('X-Own');
});

test("identify, start and end take Fastify's request and reply", async () => {
  const { guard, sessions } = setUp();
  const app = createApp()
    .post('/in', { onRequest: toFastify(sessions.sameOrigin) }, async (request, reply) => {
      const { email } = await sessions.identify(request);
      const body = await sessions.start({ sub: email }, request, reply);
      reply.header('set-cookie', 'theme=dark');
      return body;
    })
    .post('/out', (request, reply) => sessions.end(request, reply).then(ok))
    .get('/', { onRequest: toFastify(guard) }, ok);
  const post = (url, headers, body = CREDENTIALS) =>
    app.inject({ method: 'POST', url, headers, body });

  expect((await post('/in', {}, { ...CREDENTIALS, password: 'x' })).statusCode).toBe(401);
  expect((await post('/in', { origin: 'https://other.test' })).json().code).toBe('cross_origin');
  const entered = await post('/in');
  expect([entered.json(), entered.headers['cache-control']]).toEqual([
    { expires_in: 100 },
    'no-store',
  ]);
  expect(namesIn(cookiesOf(entered)).sort()).toEqual([...BOTH_COOKIES, 'theme']);
  const cookie = cookieFrom(cookiesOf(entered));
  expect((await visit(app, cookie)).body).toBe('ok');
  expect(cookieFrom(cookiesOf(await post('/out', { cookie })))).toBe(
    'access_token=; refresh_token=',
  );
  expect((await visit(app, cookie)).json().code).toBe('token_revoked');
});
