// For a WebSocket, Socket.IO gives middleware a stand-in with only a few of a response's methods.
const { Server } = require('socket.io');
const { io } = require('socket.io-client');
const { fromCookie, fromQuery, jwtMiddleware } = require('jwtgate');
const { listen } = require('../support/http');
const { secret } = require('../support/keys');
const { craft, jwt, testClock } = require('../support/tokens');
const { BASE, dpopClient } = require('../binding/clients');

async function connect(guard, options) {
  const { server, url } = await listen(() => {});
  const sockets = new Server(server);
  sockets.on('connection', (socket) => socket.send(socket.request.user.sub));
  sockets.engine.use(guard);
  const client = io(url, { transports: ['websocket'], reconnection: false, ...options });
  try {
    return await new Promise((resolve) =>
      client.on('message', resolve).on('connect_error', () => resolve('refused')),
    );
  } finally {
    client.close();
    sockets.engine.close();
  }
}

describe.each([
  ['the query', fromQuery(), (access_token) => ({ query: { access_token } })],
  ['a cookie', fromCookie('t'), (token) => ({ extraHeaders: { cookie: `t=${token}` } })],
])('a token in %s', (_, extractor, optionsFor) => {
  const guard = jwtMiddleware({ ...jwt, extractor });
  const token = craft({ sub: 'ada', exp: 4e9 });

  test('opens a socket if it is good', async () => {
    expect([
      await connect(guard, optionsFor(token)),
      await connect(guard, optionsFor(`${token}A`)),
    ]).toEqual(['ada', 'refused']);
  });

  test('passes with an empty object as the response', () => {
    const next = jest.fn();
    guard(
      { method: 'GET', url: `/?access_token=${token}`, headers: { cookie: `t=${token}` } },
      {},
      next,
    );
    expect(next.mock.calls).toEqual([[]]);
  });
});

test('a proof whose nonce is due to be replaced opens a socket', async () => {
  const { now, advance } = testClock();
  const guard = jwtMiddleware({ ...jwt, now, dpop: { baseUrl: BASE, nonceKey: secret } });
  const client = dpopClient({ now });
  const nonce = (await client.get(guard.wrap(() => {}))).headers['dpop-nonce'];
  advance(200);
  const extraHeaders = client.headers(client.proof({ nonce, htu: `${BASE}/socket.io/` }));
  expect(await connect(guard, { extraHeaders })).toBe('ada');
});
