// guard.signal stops checking when its connection closes, and does not abort for that.
const { EventEmitter, once } = require('node:events');
const http = require('node:http');
const http2 = require('node:http2');
const net = require('node:net');
const { toFetch } = require('jwtgate/fetch');
const { deferred, listen } = require('../../support/http');
const { createApp, openSocket, pass, settle, stateOf, TRANSPORTS } = require('./signal-app');

let app, guard, login, timersOfStore;

beforeEach(async () => {
  // The token expires before the first periodic check, so an open connection holds two timers.
  app = createApp({ expiresIn: 20 });
  guard = app.sessions.middleware();
  login = await app.logIn();
  timersOfStore = jest.getTimerCount();
});

const timersHeld = () => jest.getTimerCount() - timersOfStore;

async function expectWatched() {
  await settle();
  expect(timersHeld()).toBeGreaterThan(0);
}

/** Checks that nothing is left: no timer, and no listener that the login's end would wake. */
async function expectForgotten(signal) {
  await settle();
  expect(timersHeld()).toBe(0);
  app.store.reads = 0;
  await app.sessions.revoke(login.sid);
  const readsToRevoke = app.store.reads;
  await pass(60);
  expect(app.store.reads).toBe(readsToRevoke);
  expect(stateOf({ signal })).toBe('open');
}

describe.each(TRANSPORTS)('%s holds no timer', (_, open) => {
  test('after its client has hung up', async () => {
    const { signal, hangUp, closed } = await open(guard, login.asBearer);
    await expectWatched();
    hangUp();
    await closed;
    await expectForgotten(signal);
  });

  test('after its signal has aborted', async () => {
    const { heard, closed } = await open(guard, login.asBearer);
    await app.logOut(login);
    await Promise.all([heard(), closed]);
    expect(timersHeld()).toBe(0);
  });

  test('after a hang-up during a check, whatever that check finds', async () => {
    const { signal, hangUp, closed } = await open(guard, login.asCookies);
    const read = deferred();
    app.store.beforeRead = () => read.promise;
    await pass(30);
    hangUp();
    await closed;
    await app.elsewhere.end(login);
    read.resolve();
    await expectForgotten(signal);
  });
});

test('a WebSocket that the server closes holds no timer', async () => {
  const { signal, ws, heard, closed } = await openSocket(guard, login.asBearer);
  ws.close();
  await Promise.all([heard(), closed]);
  await expectForgotten(signal);
});

describe('on Node', () => {
  /** A listener that asks for the signal, and the promise of what it got. */
  function watching() {
    const arrived = deferred();
    const listener = guard.wrap((req, res) => arrived.resolve({ res, signal: guard.signal(req) }));
    return [listener, arrived.promise];
  }

  test('a response that has ended holds no timer, though its socket is kept alive', async () => {
    const [listener, arrived] = watching();
    const agent = new http.Agent({ keepAlive: true });
    const client = http.get((await listen(listener)).url, { agent, headers: login.asBearer });
    const { res, signal } = await arrived;
    const { socket } = res;
    await expectWatched();
    res.end();
    await (await once(client, 'response'))[0].toArray();
    await expectForgotten(signal);
    expect(socket.destroyed).toBe(false);
    agent.destroy();
  });

  test('a pipelined response holds no timer after a hang-up', async () => {
    const [listener, arrived] = watching();
    const { port } = await listen((req, res) => req.url === '/second' && listener(req, res));
    const client = net.connect(port, '127.0.0.1');
    const head = `HTTP/1.1\r\nHost: app.test\r\nAuthorization: ${login.asBearer.Authorization}\r\n\r\n`;
    client.write(`GET /first ${head}GET /second ${head}`);
    const { res, signal } = await arrived;
    await expectWatched();
    client.destroy();
    await once(res.req.socket, 'close');
    await expectForgotten(signal);
  });

  test.each([
    ['the server has ended', ({ res }) => res.end()],
    ['the client has cancelled', ({ stream }) => stream.close(http2.constants.NGHTTP2_CANCEL)],
  ])('an HTTP/2 stream that %s holds no timer, though its session goes on', async (_, end) => {
    const [listener, arrived] = watching();
    const server = http2.createServer(listener).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
    try {
      const stream = session.request(login.asBearer).resume();
      const { res, signal } = await arrived;
      await expectWatched();
      const closed = once(res, 'close');
      end({ res, stream });
      await closed;
      await expectForgotten(signal);
      expect(session.closed).toBe(false);
    } finally {
      session.destroy();
      server.close();
    }
  });

  test.each([
    ['its client has hung up', ({ client }) => client.destroy()],
    ['its response has ended', ({ res }) => res.end()],
  ])('a signal that is asked for after %s is aborted from the start', async (_, end) => {
    const arrived = deferred();
    const { url } = await listen(guard.wrap((req, res) => arrived.resolve(res)));
    const client = http.get(url, { headers: login.asBearer }).on('error', () => {});
    const res = await arrived.promise;
    end({ client, res });
    await once(res, 'close');
    expect(guard.signal(res.req).reason).toMatchObject({ name: 'JwtError', status: 400 });
    expect(timersHeld()).toBe(0);
  });
});

describe('on Fetch', () => {
  const requestWith = (init, headers) =>
    new Request('https://app.test/', { headers: { ...login.asBearer, ...headers }, ...init });

  /** Answers with a stream that the test controls. */
  async function openFetchStream(type, init) {
    const opened = { cancel: jest.fn() };
    const response = await toFetch(guard, (request) => {
      opened.signal = guard.signal(request);
      const start = (controller) => void (opened.controller = controller);
      const body = new ReadableStream({ start, cancel: opened.cancel });
      return new Response(body, { headers: { 'Content-Type': type } });
    })(requestWith(init));
    await expectWatched();
    return { ...opened, response };
  }

  describe.each(['text/event-stream', 'application/x-ndjson'])('%s holds no timer', (type) => {
    test('after the stream has ended', async () => {
      const { signal, controller, response } = await openFetchStream(type);
      controller.enqueue(Buffer.from('last'));
      controller.close();
      expect(await response.text()).toBe('last');
      await expectForgotten(signal);
    });

    test('after the stream has failed', async () => {
      const { signal, controller, response } = await openFetchStream(type);
      controller.error(new Error('broken'));
      await expect(response.text()).rejects.toThrow('broken');
      await expectForgotten(signal);
    });

    test("after the server has cancelled the stream, which the app's stream hears", async () => {
      const { signal, cancel, response } = await openFetchStream(type);
      await response.body.cancel('gone');
      await expectForgotten(signal);
      expect(cancel).toHaveBeenCalledWith('gone');
    });

    test('after the request has been aborted', async () => {
      const client = new AbortController();
      const { signal } = await openFetchStream(type, { signal: client.signal });
      client.abort();
      await expectForgotten(signal);
    });
  });

  test.each([
    ['gives no body', () => new Response(null, { status: 204 })],
    ['throws', () => Promise.reject(new Error('broken'))],
  ])('a handler that %s leaves no timer', async (_, answer) => {
    let signal;
    const handler = toFetch(guard, (request) => ((signal = guard.signal(request)), answer()));
    await Promise.allSettled([handler(requestWith())]);
    await expectForgotten(signal);
  });

  test('a handler that leaves the answer to other code is checked until the hang-up', async () => {
    const client = new AbortController();
    const request = requestWith({ signal: client.signal });
    await toFetch(guard, () => void guard.signal(request))(request);
    await expectWatched();
    client.abort();
    await expectForgotten(guard.signal(request));
  });

  test('an event stream may ask for its signal after the handler has returned', async () => {
    const request = requestWith();
    const headers = { 'Content-Type': 'text/event-stream' };
    const response = await toFetch(
      guard,
      () => new Response(new ReadableStream(), { headers }),
    )(request);
    const signal = guard.signal(request);
    await expectWatched();
    await response.body.cancel();
    await expectForgotten(signal);
  });

  test('a signal that is asked for after the event stream has ended is aborted', async () => {
    const request = requestWith();
    const headers = { 'Content-Type': 'text/event-stream' };
    await (await toFetch(guard, () => new Response('last', { headers }))(request)).text();
    await settle();
    expect(guard.signal(request).aborted).toBe(true);
    expect(timersHeld()).toBe(0);
  });

  test('after verifyRequest, an aborted request holds no timer', async () => {
    const client = new AbortController();
    const request = requestWith({ signal: client.signal });
    await guard.verifyRequest(request);
    const signal = guard.signal(request);
    await expectWatched();
    client.abort();
    await expectForgotten(signal);
  });

  test.each([
    ['toFetch', (request, watch) => toFetch(guard, () => (watch(), new Response(null)))(request)],
    ['verifyRequest', (request, watch) => guard.verifyRequest(request).then(watch)],
  ])('after %s, the end of a handshake does not stop the checks', async (_, run) => {
    const client = new AbortController();
    const request = requestWith({ signal: client.signal }, { Upgrade: 'websocket' });
    let signal;
    await run(request, () => (signal = guard.signal(request)));
    client.abort();
    await app.logOut(login);
    await settle();
    expect(stateOf({ signal })).toBe('token_revoked');
  });
});

describe('with a connection as the second argument', () => {
  let request;
  beforeEach(() => guard.verifyRequest((request = new Headers(login.asBearer))));

  test.each([
    ['an EventEmitter', () => new EventEmitter(), (one) => one.emit('close')],
    ['an EventTarget', () => new EventTarget(), (one) => one.dispatchEvent(new Event('close'))],
  ])('%s holds no timer after its close', async (_, make, close) => {
    const connection = make();
    const signal = guard.signal(request, connection);
    await expectWatched();
    close(connection);
    await expectForgotten(signal);
  });

  test('a real WebSocket holds no timer after its close, and later gets an aborted signal', async () => {
    const { ws, hangUp, closed } = await openSocket(guard, login.asBearer);
    const signal = guard.signal(request, ws);
    hangUp();
    await closed;
    expect(guard.signal(request, ws).aborted).toBe(true);
    await expectForgotten(signal);
  });

  test.each([[{ destroyed: true }], [{ readyState: 'closed' }], [{ readyState: 3 }]])(
    'one with %j gets an aborted signal, and no timer',
    (state) => {
      const signal = guard.signal(request, Object.assign(new EventEmitter(), state));
      expect(signal.reason).toMatchObject({ name: 'JwtError', status: 400 });
      expect(timersHeld()).toBe(0);
    },
  );

  test('the close of one connection does not stop the checks of another', async () => {
    const [first, second] = [new EventEmitter(), new EventEmitter()];
    const signals = [guard.signal(request, first), guard.signal(request, second)];
    first.emit('close');
    await app.logOut(login);
    await settle();
    expect(signals.map((signal) => stateOf({ signal }))).toEqual(['open', 'token_revoked']);
  });
});
