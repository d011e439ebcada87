// Nothing private stays in a cache.
const { writeFileSync } = require('node:fs');
const { ServerResponse } = require('node:http');
const net = require('node:net');
const { join } = require('node:path');
const { Readable } = require('node:stream');
const polkaCompression = require('@polka/compression');
const apicache = require('apicache');
const compression = require('compression');
const cookieParser = require('cookie-parser');
const express = require('express');
const session = require('express-session');
const express4 = require('express4');
const request = require('supertest');
const { authenticate, createSigner, fromCookie, jwtMiddleware } = require('jwtgate');
const { jarOf, setCookies, visit } = require('../../support/cookies');
const { deferred, get, guarded, listen } = require('../../support/http');
const { scratchFolder } = require('../../support/scratch');
const { serveRoutes, serveSessions } = require('../../support/sessions');
const { jwt } = require('../../support/tokens');

const folder = scratchFolder();
writeFileSync(join(folder, 'app.js'), 'script');
const PUBLIC = 'public, max-age=600';
const LOGIN = { email: 'ada', password: 'right' };

async function logIn(...handlers) {
  const api = await serveSessions({ cookies: true }, { credentialsOptional: true }, ...handlers);
  return { api, jar: jarOf(await api.logIn()) };
}

describe('an answer that a cookie let in', () => {
  test('is private, unlike one to a bearer token or to nobody', async () => {
    const { api, jar } = await logIn();
    await visit(api, jar).expect('Cache-Control', 'private, no-store');
    const bearer = await get(api.url, jar[0].split('=')[1]).set('Cookie', 'theme=dark').expect(200);
    for (const { headers } of [bearer, await visit(api, [])])
      expect(headers['cache-control']).toBeUndefined();
  });

  test.each([
    ['fromCookie', fromCookie('token')],
    ["the app's own extractor", (req) => req.cookies.token],
    ['a token in two cookies', (req) => req.cookies.first + req.cookies.second],
  ])('is private with %s too', async (name, extractor) => {
    const app = guarded(cookieParser(), jwtMiddleware({ ...jwt, extractor }));
    const token = await createSigner(jwt)({});
    const cookie = name.includes('two')
      ? `first=${token.slice(0, 9)}; second=${token.slice(9)}`
      : `token=${token}`;
    await request(app)
      .get('/')
      .set('Cookie', cookie)
      .expect(200)
      .expect('Cache-Control', 'private, no-store');
  });

  test.each([
    ['setHeader', (req, res) => res.set('Cache-Control', PUBLIC).end()],
    ['writeHead', (req, res) => res.writeHead(200, { 'cache-control': PUBLIC }).end()],
    ['express.static', express.static(folder, { maxAge: '10m' })],
  ])("keeps the app's own Cache-Control from %s", async (_, route) => {
    const { api, jar } = await logIn(route);
    await visit(api, jar, '/app.js').expect(200).expect('Cache-Control', PUBLIC);
    await visit(api, jar.slice(1), '/app.js').expect(200).expect('Cache-Control', 'no-store');
  });
});

describe.each([
  [[201, { 'Cache-Control': PUBLIC, 'Set-Cookie': ['a=1', 'b=2'] }]],
  [[201, { 'Cache-Control': PUBLIC, 'Set-Cookie': ['a=1', 'b=2'] }, undefined]],
  [[201, undefined, { 'Cache-Control': PUBLIC, 'Set-Cookie': ['a=1', 'b=2'] }]],
  [[201, 'Made', { 'Cache-Control': PUBLIC, 'Set-Cookie': ['a=1', 'b=2'] }, undefined]],
  [[201, ['Set-Cookie', 'a=1', 'Cache-Control', PUBLIC, 'set-cookie', 'b=2'], null]],
  [
    [
      201,
      [
        ['Set-Cookie', 'a=1'],
        ['Cache-Control', PUBLIC],
        ['Set-Cookie', 'b=2'],
      ],
    ],
  ],
])('writeHead(...%j)', (parameters) => {
  const methods = ['writeHead', 'writeHeader'].filter((name) => name in ServerResponse.prototype);

  test.each(methods)(
    'as %s keeps the cookies of both, and its status can be read at once',
    async (name) => {
      const { api, jar } = await logIn((req, res) =>
        res[name](...parameters).end(`${res.statusCode}`),
      );
      const plain = await visit(api, jar).expect(201, '201').expect('Cache-Control', PUBLIC);
      const renewed = await visit(api, jar.slice(1))
        .expect(201, '201')
        .expect('Cache-Control', 'no-store');
      expect(jarOf(plain)).toEqual(['a=1', 'b=2']);
      expect(jarOf(renewed)).toEqual([
        'a=1',
        'b=2',
        ...Array(2).fill(expect.stringMatching(/^__Host/)),
      ]);
      expect(renewed.res.statusMessage).toBe(parameters[1] === 'Made' ? 'Made' : 'Created');
    },
  );
});

describe('an answer with tokens drops the headers that override Cache-Control', () => {
  const OVERRIDING = {
    'cdn-cache-control': 'max-age=600',
    'cloudflare-cdn-cache-control': 'max-age=600',
    'vercel-cdn-cache-control': 'max-age=600',
    'surrogate-control': 'max-age=600',
    'edge-control': 'cache-maxage=600',
    'x-accel-expires': '600',
    expires: 'Fri, 01 Jan 2100 00:00:00 GMT',
  };
  const cacheAll = (req, res, next) => (res.set(OVERRIDING), next());
  const leftIn = ({ headers }) => Object.keys(OVERRIDING).filter((name) => name in headers);

  test('that the route sets, during a renewal and only then', async () => {
    const { api, jar } = await logIn(cacheAll);
    expect(leftIn(await visit(api, jar))).toEqual(Object.keys(OVERRIDING));
    expect(leftIn(await visit(api, jar.slice(1)))).toEqual([]);
  });

  test.each([true, false])(
    'that the app sets on every answer, with cookies: %j',
    async (cookies) => {
      const { sessions } = await serveSessions({ cookies });
      const app = express()
        .use(cacheAll)
        .post('/login', sessions.login)
        .post('/logout', sessions.logout)
        .post('/token', authenticate({ ...jwt, auth: () => true }))
        .post('/start', async (req, res) => {
          const body = await sessions.start({ sub: 'ada' }, req, res);
          res.set({ ...OVERRIDING, 'Cache-Control': PUBLIC }).json(body);
        });
      for (const path of ['/login', '/logout', '/token', '/start']) {
        const answer = await request(app)
          .post(path)
          .send(LOGIN)
          .expect('Cache-Control', 'no-store');
        expect([path, answer.ok, leftIn(answer)]).toEqual([path, true, []]);
      }
    },
  );
});

describe('apicache', () => {
  const caches = [];
  const cached = () => (caches.push(apicache.newInstance()), caches.at(-1).middleware('1 minute'));
  // Only clearing by key stops its timers.
  afterEach(() =>
    caches.splice(0).forEach((cache) => cache.getIndex().all.forEach((key) => cache.clear(key))),
  );

  /** As middleware does that rewrites the body, and takes its time. */
  function endsLater(req, res, next) {
    const { end } = res;
    res.end = (...all) => (setImmediate(() => end.apply(res, all)), res);
    next();
  }
  const expressSession = session({ secret: 'any', resave: false, saveUninitialized: false });

  const STACKS = {
    'before the guard': (guard) => [cached(), guard],
    'after the guard': (guard) => [guard, cached()],
    'before compression and the guard': (guard) => [cached(), compression(), guard],
    'before middleware that ends later, and the guard': (guard) => [cached(), endsLater, guard],
    'after the guard and express-session': (guard) => [guard, expressSession, cached()],
    'between two guards': (guard) => [guard, cached(), guard],
  };
  const ROUTES = {
    send: (res) => res.send('news'),
    writeHead: (res) => res.writeHead(200).end('news'),
    write: (res) => (res.write('ne'), res.end('ws')),
  };

  describe.each(Object.keys(STACKS))('%s', (stack) => {
    test.each(Object.keys(ROUTES))(
      'stores no cookie of a renewal that ends in %s',
      async (name) => {
        const { api, jar } = await logIn();
        const route = jest.fn((req, res) => ROUTES[name](res));
        const site = await listen(
          express4().use(STACKS[stack](api.guard), (req, res) => route(req, res)),
        );
        const renewal = await visit(site, jar.slice(1))
          .expect('news')
          .expect('Cache-Control', 'no-store');
        const stranger = await visit(site, []).expect('news');
        expect([jarOf(renewal).length, setCookies(stranger), route.mock.calls.length]).toEqual([
          2,
          [],
          1,
        ]);
      },
    );
  });

  test('after the guard gives a stored page with the cookies of whoever is renewed', async () => {
    const { api, jar } = await logIn(cached());
    await visit(api, []);
    expect(jarOf(await visit(api, jar.slice(1)).expect('Cache-Control', 'no-store'))).toHaveLength(
      2,
    );
  });

  test('stores no cookie of a renewal that is pipelined behind another request', async () => {
    const { api, jar } = await logIn();
    const isRenewed = deferred();
    const app = express()
      .get('/slow', (req, res) => isRenewed.promise.then(() => res.end()))
      .use(cached(), api.guard, (req, res) => (res.send('news'), setImmediate(isRenewed.resolve)));
    const site = await listen(app);
    const socket = net.connect(site.port, '127.0.0.1');
    socket.write(`GET /slow HTTP/1.1\r\nHost: a\r\n\r\n`);
    socket.write(`GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nCookie: ${jar[1]}\r\n\r\n`);
    expect(`${Buffer.concat(await socket.toArray())}`).toContain('refresh_token=');
    expect(setCookies(await visit(site, []).expect('news'))).toEqual([]);
  });

  test('lets express-session add its cookie to a renewal whose answer is a stream', async () => {
    const { api, jar } = await logIn(expressSession, cached(), (req, res) => {
      req.session.visits = 1;
      Readable.from(['ne', 'ws']).pipe(res);
    });
    expect(jarOf(await visit(api, jar.slice(1)).expect('news'))).toHaveLength(3);
  });

  test('stores no cookie of a login', async () => {
    const { sessions } = await serveSessions({ cookies: true });
    const cache = cached();
    const login = (req, res) => cache(req, res, () => sessions.login(req, res));
    const api = await serveRoutes({ ...sessions, login }, cache);
    expect([jarOf(await api.logIn()).length, jarOf(await api.logIn('bo'))]).toEqual([2, []]);
  });
});

test('a response that an app has made only to read the headers off has the cookies at once', async () => {
  const { sessions } = await serveSessions({ cookies: true });
  const req = { method: 'POST', headers: {}, readableEnded: true };
  const res = new ServerResponse(req);
  await sessions.start({ sub: 'ada' }, req, res);
  expect(res.getHeaders()['set-cookie']).toHaveLength(2);
  await sessions.end(req, res);
  res.writeHead(204);
  expect(res.getHeader('Set-Cookie')).toEqual(Array(2).fill(expect.stringContaining('Max-Age=0')));
});

describe('earlier middleware loses none of our cookies, nor Cache-Control, when it', () => {
  function addsCookie(req, res, next) {
    const { writeHead } = res;
    res.writeHead = (...all) => {
      res.setHeader('Set-Cookie', [...(res.getHeaders()['set-cookie'] ?? []), 'visitor=1']);
      return writeHead.apply(res, all);
    };
    next();
  }

  test.each([
    ['calls the writeHead that it found', polkaCompression({ threshold: 0 })],
    ['adds a cookie to those that it sees', addsCookie],
  ])('%s', async (_, middleware) => {
    const { sessions, guard } = await serveSessions({ cookies: true });
    const app = express()
      .use(middleware)
      .post('/login', sessions.login)
      .post('/logout', sessions.logout)
      .use(guard, (req, res) => res.send('page'));
    const site = await listen(app);
    const ours = (answer) => jarOf(answer).filter((pair) => pair.startsWith('__Host'));
    const jar = ours(await request(app).post('/login').send(LOGIN));
    await visit(site, jar).expect('page').expect('Cache-Control', 'private, no-store');
    const renewed = ours(
      await visit(site, jar.slice(1)).expect('page').expect('Cache-Control', 'no-store'),
    );
    const cleared = ours(await request(app).post('/logout').set('Cookie', renewed));
    expect([jar.length, renewed.length, cleared.length]).toEqual([2, 2, 2]);
  });
});

test("a renewal's cookies reach a stand-in that is read at once, or whose `end` calls no writeHead", async () => {
  const { api, jar } = await logIn();
  const req = { method: 'GET', url: '/', headers: { cookie: jar[1] } };
  const res = new ServerResponse(req);
  const ended = new Promise((end) => Object.assign(res, { end }));
  await new Promise((next) => api.guard(req, res, next));
  expect(res.getHeaders()['set-cookie']).toHaveLength(2);
  res.end();
  await ended;
  expect(res.getHeaders()['set-cookie']).toHaveLength(2);
});

test("the spies on an app's mock response stay spies", async () => {
  const mock = () => ({ setHeader: jest.fn(), getHeader: jest.fn(), end: jest.fn() });
  const [page, login] = [mock(), mock()];
  const cookie = `token=${await createSigner(jwt)({})}`;
  const guard = jwtMiddleware({ ...jwt, extractor: fromCookie('token') });
  guard({ method: 'GET', url: '/', headers: { cookie } }, page, () => page.end('page'));
  expect(page.end).toHaveBeenCalledWith('page');
  expect(page.setHeader).toHaveBeenCalledWith('Cache-Control', 'private, no-store');

  const route = authenticate({ ...jwt, auth: () => true });
  await new Promise((resolve) => {
    login.end.mockImplementation(resolve);
    route({ method: 'POST', headers: {}, body: LOGIN }, login);
  });
  expect(login.end).toHaveBeenCalledWith(expect.stringContaining('access_token'));
});
