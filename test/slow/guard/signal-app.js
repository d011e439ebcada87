// An app with event streams and WebSockets that end when guard.signal aborts, and its clients.
const { once } = require('node:events');
const http = require('node:http');
const { WebSocket, WebSocketServer } = require('ws');
const { createSessions, createSigner, decodeUnverified, memoryStore } = require('jwtgate');
const { toFetch } = require('jwtgate/fetch');
const { listen } = require('../../support/http');
const { jwt } = require('../../support/tokens');

const NOT_FAKED = [
  ...['Date', 'Temporal', 'hrtime', 'performance'],
  ...['nextTick', 'queueMicrotask', 'setImmediate', 'clearImmediate'],
];

beforeEach(() => jest.useFakeTimers({ doNotFake: NOT_FAKED, now: Date.UTC(2030, 0, 1) }));
afterEach(() => jest.useRealTimers());

/** The options of a signer or a guard whose clock follows the fake timers. */
const timed = { ...jwt, now: () => jest.now() };
const sign = (claims, options) => createSigner({ ...timed, ...options })({ sub: 'ada', ...claims });
const bearer = (token) => ({ Authorization: `Bearer ${token}` });

/** Lets the work that has begun come to its end, with no time passing. */
const settle = () => new Promise((resolve) => setImmediate(resolve));

async function pass(seconds) {
  await settle();
  await jest.advanceTimersByTimeAsync(seconds * 1000);
  await settle();
}

/** 'open', or the code of the signal's reason. */
const stateOf = ({ signal }) => (signal.aborted ? signal.reason.code : 'open');

const clients = [];
afterEach(() => clients.splice(0).forEach((hangUp) => hangUp()));

/** Opens an event stream. `heard` gives the code with which the server ended it. */
async function openStream(guard, headers) {
  const opened = {};
  const { url } = await listen(
    guard.wrap((req, res) => {
      const signal = guard.signal(req);
      Object.assign(opened, { req, res, signal, closed: once(res, 'close') });
      signal.addEventListener('abort', () => res.end(signal.reason.code));
      res.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
    }),
  );
  const client = http.request(url, { method: 'POST', headers, agent: false }).end();
  const [response] = await once(client, 'response');
  expect(response.statusCode).toBe(200);
  const hangUp = () => client.destroy();
  clients.push(hangUp);
  await settle();
  return { ...opened, hangUp, heard: async () => (await response.toArray()).join('') };
}

/** Opens a WebSocket. `heard` gives the code with which the server closed it. */
async function openSocket(guard, headers) {
  const opened = {};
  const sockets = new WebSocketServer({ noServer: true });
  const { server, port } = await listen();
  server.on('upgrade', async (req, socket, head) => {
    const isIn = await guard.verifyRequest(req).catch(() => false);
    if (!isIn) return socket.destroy();
    sockets.handleUpgrade(req, socket, head, (ws) => {
      const signal = guard.signal(req);
      Object.assign(opened, { req, ws, signal, closed: once(ws, 'close') });
      signal.addEventListener('abort', () => ws.close(1008, signal.reason.code));
    });
  });
  const client = new WebSocket(`ws://127.0.0.1:${port}`, { headers });
  const closing = new Promise((resolve) => client.once('close', (_, why) => resolve(`${why}`)));
  await once(client, 'open');
  const hangUp = () => client.terminate();
  clients.push(hangUp);
  await settle();
  return { ...opened, hangUp, heard: () => closing };
}

const TRANSPORTS = [
  ['an event stream', openStream],
  ['a WebSocket', openSocket],
];

/** A memory store that counts its reads, and runs `beforeRead` first if that is set. */
function observedStore() {
  const inner = memoryStore();
  const store = { ...inner, reads: 0 };
  store.get = async (owner, id) => {
    store.reads++;
    await store.beforeRead?.();
    return inner.get(owner, id);
  };
  return { inner, store };
}

/** A login's tokens, from the cookies that were set, and the ways to show them. */
function loginIn(headers) {
  const [access, refresh] = headers.getSetCookie().map((line) => line.split(';')[0]);
  const token = access.split('=')[1];
  return {
    access,
    refresh,
    sid: decodeUnverified(token).claims.sid,
    asBearer: bearer(token),
    asCookies: { Cookie: `${access}; ${refresh}` },
  };
}

/** Sessions whose access tokens last 100 seconds, and whose claim `role` follows `app.role`. */
function createApp(options) {
  const { inner, store } = observedStore();
  const app = { role: 'member', store };
  const sessions = createSessions({
    ...timed,
    store,
    cookies: true,
    expiresIn: 100,
    reuseGrace: 10,
    onRefresh: ({ sub }) => ({ sub, role: app.role }),
    ...options,
  });
  const post = (route, headers) =>
    toFetch(route)(new Request('https://app.test/', { method: 'POST', headers }));
  // An id begins with the owner of its record.
  const keyOf = ({ sid }) => [sid.slice(0, 16), sid];

  return Object.assign(app, {
    sessions,
    async logIn(sub = 'ada') {
      const headers = new Headers();
      await sessions.start({ sub, role: app.role }, new Request('https://app.test/'), headers);
      return loginIn(headers);
    },
    logOut: (login) => post(sessions.logout, login.asCookies),
    async refresh(login) {
      const { ok, headers } = await post(sessions.refresh, { Cookie: login.refresh });
      return ok ? loginIn(headers) : undefined;
    },
    /** Another process shares only the store, so these write to the store behind jwtgate's back. */
    elsewhere: {
      end: (login) => inner.remove(...keyOf(login)),
      async changeClaims(login) {
        const record = await inner.get(...keyOf(login));
        const data = record.data.replace('member', 'guest');
        expect(await inner.replace({ ...record, data, revision: record.revision + 1 })).toBe(true);
      },
    },
  });
}

module.exports = {
  bearer,
  createApp,
  openSocket,
  openStream,
  pass,
  settle,
  sign,
  stateOf,
  timed,
  TRANSPORTS,
};
