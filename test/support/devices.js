// An app whose logins can be changed, and the browsers and phones that use it.
const express = require('express');
const request = require('supertest');
const { createSessions, decodeUnverified, JwtError, memoryStore } = require('jwtgate');
const { jarOf } = require('./cookies');
const { listen } = require('./http');
const { jwt, testClock } = require('./tokens');

const [ACCESS, REFRESH] = ['__Host-access_token', '__Host-refresh_token'];
const STORE_METHODS = ['add', 'get', 'replace', 'list', 'remove', 'removeAll'];

/** The status of an answer and, if it has one, the code of its error: '200' or '401 token_expired'. */
const outcomeOf = ({ status, body }) => [status, body.error].join(' ').trim();

/** The message of the `ConfigError` that a route has thrown. */
function mistakeIn(answer) {
  expect(outcomeOf(answer)).toBe('500 ConfigError');
  return answer.body.message;
}

/** The Max-Age of each cookie that an answer sets, or 'none', under 'access' and 'refresh'. */
function maxAgesOf({ headers }) {
  const entries = (headers['set-cookie'] ?? []).map((line) => [
    /access|refresh/.exec(line)[0],
    line.includes('Max-Age') ? Number(/Max-Age=(\d+)/.exec(line)[1]) : 'none',
  ]);
  expect(new Map(entries).size).toBe(entries.length);
  return Object.fromEntries(entries);
}

/** A client that keeps every cookie and every token that it is sent, and sends them back. */
class Device {
  constructor(app, headers = {}, jar = {}, tokens = {}) {
    Object.assign(this, { app, headers, jar, tokens });
  }

  /** Another client with what this one has now, which talks to `app`. */
  copy(app = this.app) {
    return new Device(app, { ...this.headers }, { ...this.jar }, { ...this.tokens });
  }

  get accessToken() {
    return this.tokens.access_token ?? this.jar[ACCESS];
  }

  get refreshToken() {
    return this.tokens.refresh_token ?? this.jar[REFRESH];
  }

  get claims() {
    return decodeUnverified(this.accessToken).claims;
  }

  async send(method, path, body) {
    const pending = request(this.app.url)[method](path);
    const cookies = Object.entries(this.jar).map((pair) => pair.join('='));
    if (cookies.length > 0) pending.set('Cookie', cookies.join('; '));
    if (this.tokens.access_token) pending.auth(this.tokens.access_token, { type: 'bearer' });
    const answer = await pending.set(this.headers).send(body);
    for (const [name, value] of jarOf(answer).map((pair) => pair.split('='))) {
      if (value) this.jar[name] = value;
      else delete this.jar[name];
    }
    for (const name of ['access_token', 'refresh_token']) {
      if (answer.body[name]) this.tokens[name] = answer.body[name];
    }
    return answer;
  }

  /** Posts to a route that runs the middleware, and answers with what `work(req, res)` gives. */
  call(work, middleware = [this.app.guard]) {
    return this.send('post', this.app.mount(middleware, work), {});
  }

  /** 'ok', or the code with which the middleware refuses this client. */
  async use(...middleware) {
    const { body } = await this.call(() => ({}), middleware.length > 0 ? middleware : undefined);
    return body.error ?? 'ok';
  }

  /** The claims with which the guard lets this client in, or its refusal. */
  async seen() {
    return (await this.send('get', '/me')).body;
  }

  logIn(email = 'ada', fields) {
    return this.send('post', '/login', { email, password: 'right', ...fields });
  }

  start(claims, options) {
    return this.call((req, res) => this.app.sessions.start(claims, req, res, options), []);
  }

  refresh() {
    return this.send('post', '/refresh', { refresh_token: this.tokens.refresh_token });
  }

  logOut() {
    return this.send('post', '/logout', { refresh_token: this.tokens.refresh_token });
  }

  update(changes) {
    return this.call((req, res) => this.app.sessions.update(changes, req, res));
  }

  impersonate(claims = { sub: 'bo', role: 'member' }, options) {
    return this.call((req, res) => this.app.sessions.impersonate(claims, req, res, options));
  }

  stopImpersonating() {
    return this.call((req, res) => this.app.sessions.stopImpersonating(req, res));
  }
}

function sendError(error, req, res, next) {
  if (res.headersSent) return next(error);
  if (error instanceof JwtError) return res.status(error.status).json(error);
  res.status(500).json({ error: error.name, message: error.message });
}

/** The owner and the id of a device's login, with which its refresh token begins. */
const keyOf = ({ refreshToken }) => [refreshToken.slice(3, 19), refreshToken.slice(3, 35)];

function createBackEnd() {
  const roles = { ada: 'staff', bo: 'member', cy: 'staff' };
  return { memory: memoryStore(), clock: testClock(), roles, events: [] };
}

/**
 * Serves sessions whose `claims` and `onRefresh` read a user's role from `roles`. The store has only
 * the six required methods. Each of them, and each callback, is noted in `calls` and can be paused.
 */
async function serveApp(options, guardOptions, backEnd = createBackEnd()) {
  const { memory, clock, roles, events } = backEnd;
  const [calls, pauses] = [[], new Map()];

  async function pass(name, result) {
    calls.push(name);
    const pause = pauses.get(name);
    pauses.delete(name);
    await pause?.();
    return result;
  }

  const store = { isDown: () => false };
  for (const name of STORE_METHODS) {
    store[name] = async (...parameters) => {
      await pass(name);
      if (store.isDown(name)) throw new Error('down');
      return memory[name](...parameters);
    };
  }
  // A callback pauses after it has read the role, so that its result can be stale.
  const onRefresh = jest.fn((claims) =>
    pass('onRefresh', claims.sub in roles && { ...claims, role: roles[claims.sub] }),
  );
  const onReuse = jest.fn();
  const sessions = createSessions({
    ...(!options?.encrypt && jwt),
    now: clock.now,
    store,
    auth: (id, password) => pass('auth', password === 'right' && { id, role: roles[id] }),
    claims: ({ id, role }) => pass('claims', { sub: id, role, org: 'first' }),
    onRefresh,
    onReuse,
    onEvent: (event) => events.push(event),
    ...options,
  });
  const guard = sessions.middleware(guardOptions);
  const routes = express.Router();
  const { url } = await listen(
    express()
      .post('/login', sessions.login)
      .post('/refresh', sessions.refresh)
      .post('/logout', sessions.logout)
      .get('/me', guard, (req, res) => res.json(guard.claims(req) ?? {}))
      .use(routes, sendError),
  );

  const app = {
    ...backEnd,
    calls,
    guard,
    onRefresh,
    onReuse,
    sessions,
    store,
    url,
    device: (headers) => new Device(app, headers),
    async logIn(email, headers) {
      const device = app.device(headers);
      expect(outcomeOf(await device.logIn(email))).toBe('200');
      return device;
    },
    /** Another instance with the same database and clock. */
    twin: (changes, ofGuard) => serveApp({ ...options, ...changes }, ofGuard, backEnd),
    mount(middleware, work) {
      const path = `/${routes.stack.length}`;
      routes.post(path, ...middleware, async (req, res) => res.json((await work(req, res)) ?? {}));
      return path;
    },
    /** Wraps the work of a route, so that it can be interrupted at 'handler'. */
    waiting: (work) => (req, res) => pass('handler').then(() => work(req, res)),
    /** Runs `first` up to the call of this name, then all of `meanwhile`, then the rest of `first`. */
    async interrupt(first, name, meanwhile) {
      const paused = new Promise((reached) => {
        pauses.set(name, () => new Promise((resume) => reached(resume)));
      });
      const pending = first();
      const resume = await Promise.race([paused, pending]);
      if (typeof resume !== 'function') throw new Error(`Nothing called ${name}.`);
      await meanwhile();
      resume();
      return pending;
    },
    /**
     * Runs `change` on a copy of the device and its login. `commit` then writes the result straight
     * to the database, as another process would: no cache of this process hears of it.
     */
    async prepareElsewhere(device, change) {
      const other = await serveApp(options, {}, { ...backEnd, memory: memoryStore() });
      other.memory.add(memory.get(...keyOf(device)), 1);
      const changed = device.copy(other);
      await change(changed);
      const commit = () => memory.replace(other.memory.get(...keyOf(device)));
      return { changed: changed.copy(app), commit };
    },
    /** The stored data of a device's login. */
    recordOf: (device) => JSON.parse(memory.get(...keyOf(device)).data),
  };
  return app;
}

module.exports = { ACCESS, maxAgesOf, mistakeIn, outcomeOf, serveApp };
