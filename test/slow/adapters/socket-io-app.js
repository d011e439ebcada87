// A Socket.IO server behind guardSockets, beside the session routes, and real clients for it.
const { createSessions, memoryStore } = require('jwtgate');
const { guardSockets } = require('jwtgate/socket.io');
const { jarOf } = require('../../support/cookies');
const { serveRoutes } = require('../../support/sessions');
const { jwt } = require('../../support/tokens');

const VERSIONS = {
  3: [require('socket.io3').Server, require('socket.io-client3').Manager],
  4: [require('socket.io').Server, require('socket.io-client').Manager],
};

const TRANSPORTS = ['polling', 'websocket'];

/** The lifetime of an access token, in seconds. */
const LIFETIME = 15 * 60;

const NOT_FAKED = [
  ...['Date', 'hrtime', 'nextTick', 'performance', 'queueMicrotask'],
  ...['setImmediate', 'clearImmediate'],
];

/** jwtgate's clock is that of the fake timers. They run by themselves too, as the clients need. */
const now = () => jest.now();
const pass = (seconds) => jest.advanceTimersByTimeAsync(seconds * 1000);

const opened = [];
beforeEach(() => {
  jest.useFakeTimers({ advanceTimers: 5, doNotFake: NOT_FAKED, now: Date.UTC(2030, 0, 1) });
});
afterEach(async () => {
  for (const one of opened.splice(0).reverse()) one.close();
  // A polling connection waits for a fake timer before it clears its real one, which holds Jest.
  await pass(60);
});

const next = (emitter, event) => new Promise((resolve) => emitter.once(event, resolve));

/** A memory store that counts its calls, fails while `isDown`, and takes a turn while `isSlow`. */
function watchedStore() {
  const store = { calls: 0, isDown: false, isSlow: false };
  for (const [name, method] of Object.entries(memoryStore())) {
    store[name] = async (...parameters) => {
      store.calls++;
      if (name === 'add') [store.latest] = parameters;
      if (store.isSlow) await new Promise(setImmediate);
      if (store.isDown) throw new Error('down');
      return method(...parameters);
    };
  }
  return store;
}

/** Resolves to the socket once it is connected, or rejects with its `connect_error`. */
const connected = (socket) =>
  new Promise((resolve, reject) =>
    socket.once('connect', () => resolve(socket)).once('connect_error', reject),
  );

/** Asks the server for `socket.data`. Resolves to `undefined` if the socket is closed instead. */
const dataOf = (socket) =>
  new Promise((resolve) => {
    if (!socket.connected) return resolve();
    socket.once('disconnect', () => resolve()).emit('data', resolve);
  });

/** Whom the server takes the socket for, or the code with which it has refused or dropped it. */
async function outcomeOf(connecting) {
  let socket;
  try {
    socket = await connecting;
  } catch (error) {
    return error.message;
  }
  const data = await dataOf(socket);
  return data ? (data.claims?.sub ?? 'anonymous') : `dropped: ${socket.refusals}`;
}

/** Gives each socket of a namespace the handler that `dataOf` needs. */
const answering = (namespace) =>
  namespace.on('connection', (socket) =>
    socket.on('data', (answer) => answer({ ...socket.data, user: socket.data.user })),
  );

/**
 * Serves the app. `guard` is a guard, or the options of a session guard. `before(io)` runs before
 * `guardSockets`.
 */
async function serveSockets(version, transport, options = {}) {
  const { before, guard: given, rules = [], server: serverOptions } = options;
  const [Server, Manager] = VERSIONS[version];
  const store = watchedStore();
  const sessions = createSessions({
    ...jwt,
    now,
    store,
    cookies: true,
    auth: (email, password) => password === 'right',
    claims: (user, { body }) => ({ sub: body.email, scope: body.email === 'ada' ? 'chat' : '' }),
    ...options.sessions,
  });
  const guard = typeof given === 'function' ? given : sessions.middleware(given);
  const api = await serveRoutes(sessions, guard, (req, res) => res.json({ user: req.user }));
  // With no heartbeat, a jump of the timers is not taken for a lost connection.
  const io = new Server(api.server, { pingInterval: 1e9, ...serverOptions });
  opened.push(io);
  before?.(io);
  guardSockets(io, guard, ...rules);
  answering(io);

  /** Opens a namespace on a connection, which is a socket's `io`. */
  function join(manager, namespace, auth) {
    const socket = Object.assign(manager.socket(namespace, { auth }), { refusals: [] });
    opened.push(socket);
    return connected(socket.on('refused', (code) => socket.refusals.push(code)).connect());
  }

  function connect({ auth, headers, namespace = '/', query } = {}) {
    const manager = new Manager(api.url, {
      autoConnect: false,
      extraHeaders: { ...headers },
      query: { ...query },
      reconnection: false,
      transports: [transport].flat(),
    });
    return join(manager, namespace, auth);
  }

  /** A login, and the options of `connect` for each way to show it. */
  function loginOf(answer) {
    const jar = jarOf(answer);
    const token = jar[0].split('=')[1];
    return {
      jar,
      token,
      byAuth: { auth: { token } },
      byHeader: { headers: { authorization: `Bearer ${token}` } },
      byCookies: { headers: { cookie: jar.join('; '), origin: api.url } },
    };
  }
  const post = (path, { jar }) => api.post(path).set('Cookie', jar.join('; '));

  return {
    api,
    connect,
    io,
    join,
    sessions,
    store,
    /** Ends a login as another process would, so that only a read of the store can tell. */
    logOutElsewhere: ({ record }) => store.remove(record.owner, record.id),
    logIn: async (email) => ({
      ...loginOf(await api.logIn(email).expect(200)),
      record: store.latest,
    }),
    logOut: (login) => post('/logout', login).expect(204),
    refresh: async (login) => ({ ...login, ...loginOf(await post('/refresh', login).expect(200)) }),
    try: (how) => outcomeOf(connect(how)),
  };
}

module.exports = {
  answering,
  connected,
  dataOf,
  LIFETIME,
  next,
  now,
  outcomeOf,
  pass,
  serveSockets,
  TRANSPORTS,
};
