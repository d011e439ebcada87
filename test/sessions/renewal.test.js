const { fork } = require('node:child_process');
const { once } = require('node:events');
const http2 = require('node:http2');
const net = require('node:net');
const serverless = require('serverless-http');
const { Server } = require('socket.io');
const { io } = require('socket.io-client');
const { createSessions, fromHeader, JwtError, memoryStore } = require('jwtgate');
const { jarOf, visit, whoIs } = require('../support/cookies');
const { deferred, listen } = require('../support/http');
const { breakableStore, serveSessions } = require('../support/sessions');
const { captureWarnings, jwt, mistake } = require('../support/tokens');

const serve = (options, ...rest) => serveSessions({ cookies: true, ...options }, ...rest);
const refreshCookie = async (api, email) => jarOf(await api.logIn(email)).slice(1);

test.each([
  ['another user has logged in', (api, jar) => api.logIn('bo').set('Cookie', jar)],
  ['the user has logged out', (api, jar) => api.post('/logout').set('Cookie', jar)],
])('a slow answer sets no cookies once %s, at another instance', async (_, meanwhile) => {
  const [store, arrived, release] = [breakableStore(), deferred(), deferred()];
  const hold = (req, res) => (
    arrived.resolve(),
    release.promise.then(() => res.cookie('theme', 'dark').end())
  );
  const [slow, other] = [await serve({ store }, {}, hold), await serve({ store })];
  const jar = await refreshCookie(other);
  const pending = visit(slow, jar).then(jarOf);
  await arrived.promise;
  await meanwhile(other, jar);
  release.resolve();
  expect(await pending).toEqual(['theme=dark']);
});

test("Socket.IO's upgrade gets in on the refresh cookie, and leaves it good", async () => {
  const onReuse = jest.fn();
  const api = await serve({ onReuse });
  const { server, url } = await listen(() => {});
  const sockets = new Server(server);
  sockets.on('connection', (socket) => socket.send(socket.request.user.sub));
  sockets.engine.use(api.guard);
  async function connect(jar) {
    const extraHeaders = { Cookie: jar.join('; ') };
    const client = io(url, { transports: ['websocket'], extraHeaders, reconnection: false });
    const outcome = await new Promise((resolve) =>
      client.on('message', resolve).on('connect_error', () => resolve('refused')),
    );
    client.close();
    return outcome;
  }
  try {
    const first = jarOf(await api.logIn());
    api.clock.advance(900);
    expect(await connect(first)).toBe('ada');
    api.clock.advance(600);
    const second = jarOf(await visit(api, first).expect(200));
    expect([second[1].at(-1), onReuse.mock.calls]).toEqual(['1', []]);
    api.clock.advance(30);
    expect([await connect(first), await whoIs(api, second)]).toEqual(['refused', 'token_revoked']);
  } finally {
    sockets.engine.close();
  }
});

test('an upgrade whose client has hung up ends nothing', async () => {
  const api = await serve();
  const old = await refreshCookie(api);
  const jar = jarOf(await visit(api, old));
  api.clock.advance(30);
  const { server, port } = await listen(() => {});
  const head = `Host: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nCookie: ${old[0]}`;
  net.connect(port, '127.0.0.1').end(`GET / HTTP/1.1\r\n${head}\r\n\r\n`);
  const [req, socket] = await once(server, 'upgrade');
  const { detail } = await new Promise((next) => api.guard(req, {}, next));
  socket.destroy();
  expect([detail, await whoIs(api, jar)]).toEqual([expect.stringMatching(/hung up/), 'ada']);
});

test('a request that only claims to be an upgrade is rotated as any other', async () => {
  const api = await serve();
  const pending = visit(api, await refreshCookie(api)).set({
    Connection: 'Upgrade',
    Upgrade: 'websocket',
  });
  expect(jarOf(await pending)).toHaveLength(2);
});

test('a guard behind headers that have gone out rotates nothing', async () => {
  const api = await serve({ reuseGrace: 0 });
  const late = await listen(
    (req, res) => (res.flushHeaders(), api.guard(req, res, () => res.end(req.user.sub))),
  );
  const jar = await refreshCookie(api);
  await visit(late, jar).expect(200, 'ada');
  expect(jarOf(await visit(api, jar).expect(200))[1].at(-1)).toBe('1');
});

test.each([
  ['cancelled', true, 'ada'],
  ['answered', false, 'refresh_invalid'],
])('on HTTP/2, ten minutes after a request that was %s', async (_, isCancelled, outcome) => {
  const api = await serve();
  const jar = await refreshCookie(api);
  const arrived = deferred();
  const server = http2
    .createServer(api.guard.wrap((req, res) => arrived.resolve(res)))
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = http2.connect(`http://127.0.0.1:${server.address().port}`);
  try {
    const stream = client.request({ cookie: jar[0] });
    const res = await arrived.promise;
    if (isCancelled) {
      stream.close(http2.constants.NGHTTP2_CANCEL);
      await once(res, 'close');
    }
    res.writeHead(200).end();
    if (!isCancelled) expect((await once(stream, 'response'))[0]['set-cookie']).toHaveLength(2);
    await visit(api, []);
    api.clock.advance(600);
    expect(await whoIs(api, jar)).toBe(outcome);
  } finally {
    client.destroy();
    server.close();
  }
});

test('a process that is frozen after its answer has recorded that the token was sent', async () => {
  const store = memoryStore();
  const api = await serve({ store });
  const child = fork(require.resolve('../support/frozen-process'));
  try {
    child.send({ jwt, time: api.clock.now() });
    const [frozen] = await once(child, 'message');
    child.on('message', ({ id, method, parameters }) =>
      child.send({ id, result: store[method](...parameters) }),
    );
    const jar = await refreshCookie(api);
    await visit(frozen, jar).expect(200);
    api.clock.advance(600);
    expect(await whoIs(api, jar)).toBe('refresh_invalid');
  } finally {
    child.kill('SIGKILL');
  }
});

test('under serverless-http the answer has both cookies, and its token counts as sent', async () => {
  const api = await serve({ store: breakableStore() });
  const jar = await refreshCookie(api);
  const handler = serverless(api.guard.wrap((req, res) => res.end('Hello')));
  const answer = await handler({ httpMethod: 'GET', path: '/', headers: { cookie: jar[0] } }, {});
  expect([answer.body, answer.multiValueHeaders['set-cookie'].length]).toEqual(['Hello', 2]);
  api.clock.advance(30);
  expect(await whoIs(api, jar)).toBe('refresh_invalid');
});

test('a renewal keeps its cookies if the store fails as the answer leaves', async () => {
  captureWarnings();
  const store = breakableStore();
  const api = await serve({ store }, {}, (req, res) => ((store.broken = ['get']), res.end()));
  expect(jarOf(await visit(api, await refreshCookie(api)).expect(200))).toHaveLength(2);
});

describe('a guard', () => {
  test('with its own extractor reads the access cookie after it, and rotates nothing', async () => {
    const api = await serve({}, { extractor: fromHeader('x-token') });
    const [jar, other] = [jarOf(await api.logIn()), jarOf(await api.logIn('bo'))];
    expect(jarOf(await visit(api, jar).expect(200, /ada/))).toEqual([]);
    await visit(api, jar).set('x-token', other[0].split('=')[1]).expect(200, /bo/);
  });

  test('with cookies: false reads and renews none', async () => {
    const api = await serve({}, { cookies: false });
    const jar = jarOf(await api.logIn());
    expect(jarOf(await visit(api, jar).expect(401, /token_missing/))).toEqual([]);
    expect(await api.use({ access_token: jar[0].split('=')[1] })).toBe('ok');
    expect(mistake(() => createSessions(jwt).middleware({ cookies: true }))).toMatch(
      /Remove `cookies` from the guard. Or give `cookies` to createSessions, with no `only`/,
    );
  });

  test('with optional credentials takes an ended login as anonymous at any minute', async () => {
    const api = await serve({}, { credentialsOptional: true });
    const jar = jarOf(await api.logIn());
    await api.sessions.revokeAll('ada');
    expect(await api.use({ access_token: jar[0].split('=')[1] })).toBe('token_revoked');
    const atOnce = await whoIs(api, jar);
    api.clock.advance(900);
    expect([atOnce, await whoIs(api, jar)]).toEqual(['anonymous', 'anonymous']);
  });

  test('renews when isRevoked says that the token has expired', async () => {
    const isRevoked = ({ claims }) =>
      claims.iat < api.clock.seconds() && Promise.reject(new JwtError('token_expired'));
    const api = await serve({}, { isRevoked });
    const jar = jarOf(await api.logIn());
    api.clock.advance(1);
    expect(jarOf(await visit(api, jar).expect(200))).toHaveLength(2);
  });

  test.each([
    [true, {}, /no __Host-refresh_token cookie.*plain HTTP.*secure: false/],
    [true, { 'X-Forwarded-Proto': 'https' }, /cookie.*credentials: 'include'/],
    [{ secure: false }, {}, /no refresh_token cookie.*credentials: 'include'/],
  ])(
    'with cookies: %j says why they may be missing, as does the refresh route',
    async (cookies, headers, detail) => {
      const api = await serve({
        cookies,
        errorHandler: (error, req, res) => res.send(error.detail),
      });
      await visit(api, []).set(headers).expect(detail);
      await api.post('/refresh').set(headers).expect(detail);
    },
  );
});

test('isRevoked by `iat` stops one token, and a renewal gets round it, as the manual warns', async () => {
  const isRevoked = ({ claims }) => claims.iat <= cutOff;
  const api = await serve({}, { isRevoked });
  const [jar, cutOff] = [jarOf(await api.logIn()), api.clock.seconds()];
  api.clock.advance(1);
  expect([await whoIs(api, jar), await whoIs(api, jar.slice(1))]).toEqual(['token_revoked', 'ada']);
});

test('isRevoked by `sid` holds through a renewal', async () => {
  const api = await serve({}, { isRevoked: ({ claims }) => claims.sid === id });
  const jar = await refreshCookie(api);
  const [{ id }] = await api.sessions.list('ada');
  expect(await whoIs(api, jar)).toBe('token_revoked');
});
