const assert = require('node:assert/strict');
const { createServer } = require('node:http');
const express = require('express');
const { io: createClient } = require('socket.io-client');
const { listen } = require('../frameworks/app');
const { Browser, FROM_ELSEWHERE, overHttp } = require('../frameworks/browser');
const { next, serveSockets } = require('../frameworks/socket-io');

/** Resolves to the reason that the server gives, once it has closed the socket. */
async function closingOf(socket) {
  const [code, reason] = await Promise.all([next(socket, 'refused'), next(socket, 'disconnect')]);
  assert.deepEqual([reason, socket.active], ['io server disconnect', false]);
  return code;
}

async function testSocketIo(t, app) {
  const { io, url, loggedIn } = await serveSockets(t, app);

  // The test fires the recipe's timers itself.
  const intervals = t.mock.method(globalThis, 'setInterval');
  const fireLatestTimer = () =>
    intervals.mock.calls.findLast((call) => call.arguments[1] === 30_000).arguments[0]();

  function connect(options, namespace = '') {
    const socket = createClient(url + namespace, { forceNew: true, ...options });
    t.after(() => socket.close());
    return new Promise((resolve, reject) =>
      socket.on('connect', () => resolve(socket)).on('connect_error', reject),
    );
  }
  const withCookies = ({ cookie }, transport, headers) =>
    connect({ transports: [transport], extraHeaders: { cookie, ...headers } });
  const WAYS = {
    'a token': ({ accessToken }) => connect({ auth: { token: accessToken } }),
    'cookies over WebSocket': (browser) => withCookies(browser, 'websocket', { origin: url }),
    'cookies by polling': (browser) => withCookies(browser, 'polling', { origin: url }),
  };
  const ENDS = {
    token_expired: (browser, work) => (app.expireAccessTokens(), work()),
    token_revoked: ({ cookie }, work) =>
      fetch(`${url}/logout`, { method: 'POST', headers: { cookie } }).then(work),
    store_unavailable: (browser, work) => app.duringOutage(work),
  };

  for (const [way, open] of Object.entries(WAYS)) {
    for (const [code, after] of Object.entries(ENDS)) {
      await t.test(`with ${way}, ${code} closes open sockets and refuses new ones`, async () => {
        const ada = await loggedIn();
        const [talker, listener] = [await open(ada), await open(ada)];
        assert.equal(await talker.emitWithAck('whoami'), 'ada');
        await after(ada, async () => {
          await assert.rejects(open(ada), { message: code });
          assert.deepEqual([talker.connected, listener.connected], [true, true]);
          const closings = Promise.all([talker, listener].map(closingOf));
          await assert.rejects(talker.emitWithAck('whoami'), /disconnected/);
          fireLatestTimer();
          assert.deepEqual(await closings, [code, code]);
        });
      });
    }
  }

  await t.test('after an expiry, a refresh lets the page connect again', async () => {
    const ada = await loggedIn();
    app.expireAccessTokens();
    const withoutAccess = { cookie: ada.cookie.replace(/__Host-access_token=[^;]*; /, '') };
    await assert.rejects(withCookies(withoutAccess, 'polling'), { message: 'token_missing' });
    await ada.ask('POST /refresh');
    assert.equal(await (await withCookies(ada, 'polling')).emitWithAck('whoami'), 'ada');
  });

  await t.test('refuses no token, what is no token, and cookies from another origin', async () => {
    await assert.rejects(connect({}), { message: 'token_missing' });
    await assert.rejects(connect({ auth: { token: { sub: 'ada' } } }), {
      message: 'token_malformed',
    });
    const ada = await loggedIn();
    for (const transport of ['websocket', 'polling']) {
      for (const [name, value] of Object.entries(FROM_ELSEWHERE)) {
        await assert.rejects(withCookies(ada, transport, { [name]: value }), {
          message: 'cross_origin',
        });
      }
    }
  });

  await t.test('guards the namespaces that are added later', async () => {
    io.of('/admin');
    io.of(/^\/room-\d$/);
    const auth = { token: (await loggedIn()).accessToken };
    for (const namespace of ['/admin', '/room-1']) {
      await assert.rejects(connect({}, namespace), { message: 'token_missing' });
      assert.equal((await connect({ auth }, namespace)).connected, true);
    }
  });

  await t.test(
    "refuses cookies in JSONP polling, which any page's script tag can start",
    async () => {
      const { cookie } = await loggedIn();
      const polling = `${url}/socket.io/?EIO=4&transport=polling&j=0`;
      const poll = async (query = '') =>
        (await fetch(polling + query, { headers: { cookie } })).text();
      const [, sid] = /sid\\":\\"([\w-]+)/.exec(await poll());
      const query = `&sid=${sid}`;
      await fetch(polling + query, { method: 'POST', body: new URLSearchParams({ d: '40' }) });
      assert.match(await poll(query), /cross_origin/);
    },
  );

  await t.test('keeps the order of events when one check is slow', async (t) => {
    const socket = await WAYS['a token'](await loggedIn());
    const { get } = globalThis.store;
    const slowly = (...given) =>
      new Promise((resolve) => setTimeout(resolve, 50)).then(() => get(...given));
    t.mock.method(globalThis.store, 'get', slowly, { times: 1 });
    const order = [];
    await Promise.all(
      [1, 2].map((number) => socket.emitWithAck('whoami').then(() => order.push(number))),
    );
    assert.deepEqual(order, [1, 2]);
  });
}

async function testRecovery(t, app) {
  /** Ada has been in a room, has lost her connection, and has missed a message to the room. */
  async function dropOut(t, skipMiddlewares, name, prepare = () => {}) {
    const options = {
      connectionStateRecovery: { skipMiddlewares, maxDisconnectionDuration: 3_600_000 },
      pingTimeout: 3_600_000,
    };
    const { io } = await app.load('socket', [
      'new Server()',
      `new Server(${JSON.stringify(options)})`,
    ]);
    prepare(io);
    const server = createServer(express().post('/login', app.sessions.login));
    io.attach(server);
    t.after(() => io.close());
    const url = await listen(t, server);
    const logIn = async () => ({ token: (await new Browser(overHttp(url)).logIn()).accessToken });
    const namespace = io
      .of(name)
      .on('connection', (socket) => socket.recovered || socket.join(`room of ${socket.id}`));
    const socket = createClient(url + name, {
      auth: await logIn(),
      forceNew: true,
      reconnection: false,
      transports: ['websocket'],
    });
    t.after(() => socket.close());
    await next(socket, 'connect');
    const room = namespace.to(`room of ${socket.id}`);
    room.emit('news', 'heard');
    await next(socket, 'news');
    const dropped = next(namespace.sockets.get(socket.id), 'disconnect');
    socket.io.engine.close();
    await dropped;
    room.emit('news', 'missed');

    // A client holds packets back until it is connected, so look at what is on the wire.
    const news = [];
    socket.io.on('packet', ({ data }) => data?.[0] === 'news' && news.push(data[1]));
    const reconnect = () =>
      Promise.race([
        next(socket.connect(), 'connect').then(() => (socket.recovered ? 'recovered' : 'new')),
        next(socket, 'connect_error').then(({ message }) => message),
      ]);
    return { logIn, news, reconnect, socket };
  }

  const ENDS = {
    token_expired: (work) => (app.expireAccessTokens(), work()),
    token_revoked: (work) => app.sessions.revokeAll('ada').then(work),
    store_unavailable: (work) => app.duringOutage(work),
  };

  for (const skipMiddlewares of [true, false]) {
    for (const name of ['/', '/admin']) {
      await t.test(`skipMiddlewares: ${skipMiddlewares}, in ${name}`, async (t) => {
        await t.test('a live login recovers, and is still checked', async (t) => {
          const { news, reconnect, socket } = await dropOut(t, skipMiddlewares, name);
          assert.deepEqual([await reconnect(), news], ['recovered', ['missed']]);
          await app.sessions.revokeAll('ada');
          assert.equal(await closingOf(socket.emit('whoami')), 'token_revoked');
        });

        for (const [code, after] of Object.entries(ENDS)) {
          await t.test(`after ${code}, nothing is replayed`, async (t) => {
            const { news, reconnect } = await dropOut(t, skipMiddlewares, name);
            assert.deepEqual([await after(reconnect), news], [code, []]);
          });
        }

        await t.test("a new login gets nothing of an ended one's", async (t) => {
          const { logIn, news, reconnect, socket } = await dropOut(t, skipMiddlewares, name);
          await app.sessions.revokeAll('ada');
          socket.auth = await logIn();
          assert.deepEqual([await reconnect(), news], ['new', []]);
        });
      });
    }
  }

  await t.test('closes a revoked socket that a later adapter has recovered', async (t) => {
    const { socket } = await dropOut(t, true, '/', (io) => io.adapter(io.adapter()));
    await app.sessions.revokeAll('ada');
    // The check comes at once, not with the timer.
    const reads = t.mock.method(globalThis.store, 'get');
    const closing = closingOf(socket);
    await next(socket.connect(), 'connect');
    assert.equal(reads.mock.callCount(), 1);
    assert.equal(await closing, 'token_revoked');
  });
}

module.exports = { testRecovery, testSocketIo };
