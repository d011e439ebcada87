// Two apps, each with two instances, on one store that fails or pauses when told to.
const { toFetch } = require('jwtgate/fetch');
const { deferred } = require('../../../support/http');
const { secret } = require('../../../support/keys');
const { testClock } = require('../../../support/tokens');
const { createApp, TOLD_APART_BY } = require('./app');
const { loadOtherProcess } = require('./other-process');
const { overFetch, overHttp } = require('./transports');

const METHODS = ['add', 'get', 'replace', 'list', 'remove', 'removeAll'];

class Deployment {
  clock = testClock();
  keys = [`${secret}0`];
  events = [];
  reuses = [];
  /** The app's user table. */
  roles = new Map();
  /** How many store operations have been made to fail. */
  faults = 0;
  #fault;
  #pause;
  #ticks = 0;
  #plans = [];
  #releases = [];
  #transport;
  #soundStore;

  /**
   * `settings` has `toldApartBy` and `expiresIn`, and any options that the release lacks. With
   * `isFetch`, requests go through jwtgate/fetch. With `isSplit`, the second instance is as in
   * another process. With `hasWhen`, one `createSessions` serves browsers and phones.
   */
  constructor(jwtgate, stores, settings) {
    Object.assign(this, { jwtgate, settings, stores: stores.map((store) => this.#watched(store)) });
    this.#soundStore = stores[0];
    this.deploy();
  }

  async start() {
    this.#transport = await (this.settings.isFetch ? overFetch : overHttp)(this);
  }

  stop() {
    for (const release of this.#releases) release.resolve();
    this.#transport.close();
  }

  isBoundToKey(app) {
    const { key, audience } = TOLD_APART_BY[this.settings.toldApartBy](app, this.keys);
    return typeof key === 'function' || !audience;
  }

  hasAccessCookie(kind) {
    return kind === 'browser' || (kind === 'phone' && Boolean(this.settings.hasWhen));
  }

  /** Starts every instance anew, with the keys as they are now. */
  deploy() {
    this.instances = new Map();
  }

  instanceFor({ app, index, kind: clientKind }) {
    const kind = this.hasAccessCookie(clientKind) ? 'browser' : clientKind;
    const name = [app, index, kind].join();
    if (!this.instances.has(name)) {
      const isElsewhere = this.settings.isSplit && index === 1;
      const build = isElsewhere ? loadOtherProcess() : { jwtgate: this.jwtgate, toFetch };
      const parts = { ...build, store: this.stores[index], app, kind };
      this.instances.set(name, { ...build, ...createApp(this, parts) });
    }
    return this.instances.get(name);
  }

  /** A login's record, read with no fault and no pause. */
  async peek(id) {
    const record = await this.#soundStore.get(id.slice(0, 16), id);
    return record && JSON.parse(record.data);
  }

  roleOf(user) {
    return this.roles.get(user) ?? 0;
  }

  /** A number that is higher at each call, to put in order what happens within one second. */
  tick() {
    return ++this.#ticks;
  }

  /** Makes a coming store operation fail: before it has had its effect, or after. */
  failAfter(operations, hasEffect) {
    this.#fault = { operations, hasEffect };
  }

  mendStore() {
    this.#fault = undefined;
  }

  /** Runs `work` on a sound store, and keeps any coming fault for afterwards. */
  async withoutFaults(work) {
    const fault = this.#fault;
    this.mendStore();
    const result = await work();
    this.#fault = fault;
    return result;
  }

  /** Stops whoever takes the step after so many more, until `resume` is called. */
  pauseAfter(steps) {
    const [reached, release] = [deferred(), deferred()];
    this.#pause = { steps, reached, release };
    this.#releases.push(release);
    return { reached: reached.promise, resume: () => (this.cancelPause(), release.resolve()) };
  }

  cancelPause() {
    this.#pause = undefined;
  }

  /** A place where a request can be overtaken: a store operation, a callback or a route. */
  step() {
    const pause = this.#pause;
    if (!pause || pause.steps-- > 0) return undefined;
    this.cancelPause();
    pause.reached.resolve();
    return pause.release.promise;
  }

  planOf({ headers }) {
    return this.#plans[headers.get?.('x-plan') ?? headers['x-plan']];
  }

  /**
   * Sends a request by its plan, which has `app`, `index`, `kind` and `path`. Resolves to the
   * answer; with `isHeld`, as soon as the app's own code has the request.
   */
  send(plan, { headers, body, isHeld }) {
    const [arrived, release] = [deferred(), deferred()];
    const wait = () => isHeld && (arrived.resolve(), release.promise);
    const id = this.#plans.push(Object.assign(plan, { refreshes: [], wait })) - 1;
    this.#releases.push(release);
    const sent = this.#transport.send(plan, {
      headers: { ...headers, 'content-type': 'application/json', 'x-plan': `${id}` },
      ...(plan.path === '/' ? { method: 'GET' } : { method: 'POST', body: JSON.stringify(body) }),
    });
    const answer = sent.then(({ status, location, text, cookies }) => {
      // Under `pages` a browser is told by the way it is sent.
      const isRefused = plan.path !== '/logout' && location?.startsWith('/form');
      const redirected = /store_unavailable/.test(location) ? 503 : isRefused ? 401 : 200;
      return { status: location ? redirected : status, body: JSON.parse(text || '{}'), cookies };
    });
    const finish = () => (release.resolve(), answer);
    return isHeld ? Promise.race([answer, arrived.promise.then(() => ({ finish }))]) : answer;
  }

  #watched(store) {
    const call = async (method, parameters) => {
      await this.step();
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

module.exports = { Deployment };
