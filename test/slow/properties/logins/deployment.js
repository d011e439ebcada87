// Two apps, each with two instances, on one store that fails when told to.
const { once } = require('node:events');
const http = require('node:http');
const { toFetch } = require('jwtgate/fetch');
const { deferred, listen } = require('../../../support/http');
const { secret } = require('../../../support/keys');
const { testClock } = require('../../../support/tokens');

const [IDLE, GRACE] = [1000, 30];
const METHODS = ['add', 'get', 'replace', 'list', 'remove', 'removeAll'];
const COOKIES = {
  browser: { secure: false },
  spa: { secure: false, only: 'refresh' },
  phone: false,
};

/** What tells the apps apart, as options of `createSessions`. */
const TOLD_APART_BY = {
  key: (app, keys) => ({ key: keys.map((key) => key + app) }),
  getter: (app, keys) => ({ key: () => keys.map((key) => key + app), issuer: 'both' }),
  audience: (app, keys) => ({ key: keys, ...(app === 'admin' && { audience: app }) }),
  'key and audiences': (app, keys) => ({
    key: keys.map((key) => key + app),
    audience: [app, 'api', 'reports'],
  }),
};

class Deployment {
  clock = testClock();
  keys = [`${secret}0`];
  events = [];
  reuses = [];
  /** For each call of `onRefresh`, the claim `team` that it got and the one that it gave. */
  refreshes = [];
  /** How many store operations have been made to fail. */
  faults = 0;
  #fault;
  #holds = new Map();
  #agent = new http.Agent({ keepAlive: true });

  /**
   * `settings` has `toldApartBy` and `expiresIn`, and any options that the release lacks. With
   * `isFetch`, each request is a Fetch `Request` for jwtgate/fetch, and there is no server.
   */
  constructor(jwtgate, stores, settings) {
    Object.assign(this, { jwtgate, settings, stores: stores.map((store) => this.#faulty(store)) });
    this.deploy();
  }

  async start() {
    if (this.settings.isFetch) return;
    this.port = (await listen((req, res) => this.#route(req, res))).port;
  }

  stop() {
    for (const { release } of this.#holds.values()) release.resolve();
    this.#agent.destroy();
  }

  isBoundToKey(app) {
    const { key, audience } = TOLD_APART_BY[this.settings.toldApartBy](app, this.keys);
    return typeof key === 'function' || !audience;
  }

  /** Starts every instance anew, with the keys as they are now. */
  deploy() {
    this.instances = new Map();
  }

  instance(app, index, kind) {
    const name = [app, index, kind].join();
    if (!this.instances.has(name)) this.instances.set(name, this.#create(app, index, kind));
    return this.instances.get(name);
  }

  /** Makes a coming store operation fail: before it has had its effect, or after. */
  failAfter(operations, hasEffect) {
    this.#fault = { operations, hasEffect };
  }

  mendStore() {
    this.#fault = undefined;
  }

  /** Resolves to the answer; with `isHeld`, as soon as the app's own code has the request. */
  send({ app, index, kind, path, headers = {}, body, isHeld }) {
    const hold = { arrived: deferred(), release: deferred() };
    const id = `${this.#holds.size}`;
    if (isHeld) this.#holds.set(id, hold);
    const request = {
      method: path === '/' ? 'GET' : 'POST',
      headers: {
        ...headers,
        'content-type': 'application/json',
        'x-to': [app, index, kind].join(),
        ...(isHeld && { 'x-hold': id }),
      },
      body: body && JSON.stringify(body),
    };
    const sent = this.settings.isFetch
      ? this.#overFetch(path, request)
      : this.#overHttp(path, request);
    const answer = sent.then(({ status, location, text, cookies }) => {
      // Under `pages` a browser is told by the way it is sent.
      const isRefused = path !== '/logout' && location?.startsWith('/form');
      const redirected = /store_unavailable/.test(location) ? 503 : isRefused ? 401 : 200;
      return { status: location ? redirected : status, body: JSON.parse(text || '{}'), cookies };
    });
    const finish = () => (hold.release.resolve(), answer);
    return isHeld ? Promise.race([answer, hold.arrived.promise.then(() => ({ finish }))]) : answer;
  }

  async #overHttp(path, { body, ...head }) {
    const target = { host: '127.0.0.1', port: this.port, agent: this.#agent, path };
    const [res] = await once(http.request({ ...target, ...head }).end(body), 'response');
    const { location, 'set-cookie': cookies = [] } = res.headers;
    const text = `${Buffer.concat(await res.toArray())}`;
    return { status: res.statusCode, location, text, cookies };
  }

  async #overFetch(path, init) {
    const { sessions, guard } = this.instance(...init.headers['x-to'].split(','));
    const page = async (request) => (await this.#wait(init), Response.json(guard.user(request)));
    const handler = path === '/' ? toFetch(guard, page) : toFetch(sessions[path.slice(1)]);
    const response = await handler(new Request(`http://app.test${path}`, init));
    const { status, headers } = response;
    const [location, cookies] = [headers.get('location'), headers.getSetCookie()];
    return { status, location, text: await response.text(), cookies };
  }

  #create(app, index, kind) {
    const { toldApartBy, expiresIn, isRelease, graceFrom, hasPages, checkStore } = this.settings;
    const sessions = this.jwtgate.createSessions({
      ...TOLD_APART_BY[toldApartBy](app, this.keys),
      ...{ algorithm: 'HS256', store: this.stores[index], now: this.clock.now },
      ...{ expiresIn, refreshExpiresIn: IDLE, reuseGrace: GRACE, cookies: COOKIES[kind] },
      auth: async (email, password, req) => (await this.#wait(req), { email }),
      claims: ({ email }, { body }) => ({ sub: email, app, team: 'first', aud: body.aud }),
      // As apps write it: the claims are made anew, and `aud` is left out or set without a thought.
      onRefresh: ({ sub, app, team }, { headers }) => {
        const given = headers['x-team'] ?? team;
        this.refreshes.push({ got: team, given });
        return { sub, app, team: given, aud: headers['x-aud']?.split(',') };
      },
      onReuse: ({ sid }) => this.reuses.push(sid),
      ...(!isRelease && {
        graceFrom,
        pages: hasPages && kind === 'browser' ? { login: '/form' } : undefined,
        remember: (user, req) => req.body.remember,
        details: () => ({ kind }),
        onEvent: (event) => this.events.push(event),
      }),
    });
    const loadUser = (claims) => ({ ...claims });
    return { sessions, guard: sessions.middleware(isRelease ? {} : { checkStore, loadUser }) };
  }

  #route(req, res) {
    const { sessions, guard } = this.instance(...req.headers['x-to'].split(','));
    if (req.url !== '/') return sessions[req.url.slice(1)](req, res);
    guard.wrap(async () => (await this.#wait(req), res.end(JSON.stringify(req.user))))(req, res);
  }

  #wait({ headers }) {
    const hold = this.#holds.get(headers['x-hold']);
    hold?.arrived.resolve();
    return hold?.release.promise;
  }

  #faulty(store) {
    const call = async (method, parameters) => {
      const fault = this.#fault;
      if (!fault || fault.operations-- > 0) return store[method](...parameters);
      this.#fault = undefined;
      this.faults++;
      if (fault.hasEffect) await store[method](...parameters);
      throw new Error('down');
    };
    return Object.fromEntries(METHODS.map((name) => [name, (...all) => call(name, all)]));
  }
}

module.exports = { Deployment, GRACE, IDLE };
