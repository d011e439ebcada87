// Runs a list of actions on a deployment, and holds each answer to what the manual promises.
const { randomUUID } = require('node:crypto');
const fc = require('fast-check');
const { decodeUnverified } = require('jwtgate');
const { Client, parseRefresh } = require('./client');
const { Deployment, GRACE, IDLE } = require('./deployment');

class Violation extends Error {
  constructor(promise, facts) {
    super(`${promise}: ${JSON.stringify(facts)}`);
    this.promise = promise;
  }
}

function hold(condition, promise, facts) {
  if (!condition) throw new Violation(promise, facts);
}

const audiencesOf = (token) => [decodeUnverified(token).claims.aud ?? []].flat();

class Model {
  /** By id. `state` is 'alive', 'ended', or 'unsure' after a store fault. */
  logins = new Map();
  thieves = [];
  links = [];

  constructor(deployment, reach) {
    const { clock, settings } = deployment;
    Object.assign(this, { deployment, clock, settings, reach });
    const kinds = ['browser', 'browser', settings.isRelease ? 'browser' : 'spa', 'phone'];
    this.clients = kinds.map(
      (kind, index) => new Client(index === 1 ? 'admin' : 'shop', kind, clock),
    );
    // A real store keeps what earlier runs left in it.
    this.users = ['ada', 'bo'].map((name) => `${name}-${randomUUID()}`);
  }

  async login({ client, index, user, remember, aud }, meanwhile) {
    const { deployment } = this;
    const before = client.kind === 'phone' ? undefined : this.logins.get(client.sid);
    const hasChoice = this.settings.toldApartBy === 'key and audiences';
    const body = { email: user, password: 'right', remember, ...(hasChoice && { aud }) };
    const { headers } = client.credentials();
    const faults = deployment.faults;
    let answer = await this.#send(client, index, '/login', {
      headers,
      body,
      isHeld: Boolean(meanwhile),
    });
    if (answer.finish) {
      const isRevoked = await meanwhile();
      answer = await answer.finish();
      hold(!isRevoked || answer.status !== 200, 'an ended login never gets in', {
        overtaken: true,
      });
      if (answer.status !== 200) return this.reach('a login was overtaken');
    }
    if (answer.status !== 200) {
      hold(deployment.faults > faults, 'an honest client stays in', { login: answer.status });
      return this.#end(before, false);
    }
    this.#end(before, true);
    client.receive(answer);
    Object.assign(client, { user, isHonest: true });
    const times = { activeAt: this.clock.seconds(), triedAt: this.clock.seconds() };
    const login = { id: client.sid, user, app: client.app, kind: client.kind, state: 'alive' };
    // `teams` has the value that was last signed, and any that a failed write may have left.
    const claims = { audiences: audiencesOf(client.access), teams: ['first'] };
    this.logins.set(login.id, { ...login, ...times, ...claims, graceFrom: new Map(), newest: 0 });
  }

  overtakenLogin(action) {
    return this.login(action, () =>
      this.revokeAll({ ...action, index: 1 - action.index, except: false }),
    );
  }

  /** A page, or a call of the API with the manual's rule: on a 401, refresh and try again. */
  async visit({ client, index, fate }) {
    if (client.kind === 'browser') return this.#use(client, index, '/', fate);
    if (client.access && (await this.#use(client, index, '/', 'arrives')) !== 401) return;
    if ((await this.refresh({ client, index, fate })) === 200 && fate === 'arrives') {
      const faults = this.deployment.faults;
      const status = await this.#use(client, 1 - index, '/', 'arrives');
      hold(status === 200 || this.deployment.faults > faults, 'an honest client stays in', {
        status,
      });
    }
  }

  /** Comes back every five minutes for a while. */
  async stayActive(action) {
    for (let round = 0; round < 4; round++) {
      this.clock.advance(300);
      await this.visit({ ...action, fate: 'arrives' });
    }
  }

  /** Most people who find themselves logged out log in again. */
  async logInIfOut(action) {
    const login = this.logins.get(action.client.sid);
    const isIn = login?.state === 'alive' && this.#isActive(login);
    if (!isIn) await this.login(action);
  }

  refresh({ client, index, fate }) {
    return (
      client.refresh && this.#use(client, index, '/refresh', fate === 'slow' ? 'delayed' : fate)
    );
  }

  /** A refresh in which `onRefresh` changes a claim, and may ask for every audience. */
  changeClaims({ client, index, fate, except: asksForAll }) {
    if (!client.refresh) return;
    const { audiences = [] } = this.logins.get(client.sid) ?? {};
    const all = [...audiences, 'shop', 'admin', 'api', 'reports'];
    const headers = { 'x-team': randomUUID(), ...(asksForAll && { 'x-aud': all.join() }) };
    return this.#use(client, index, '/refresh', fate === 'slow' ? 'delayed' : fate, headers);
  }

  /** One of the client's outstanding answers reaches it, in any order. */
  async arrive({ client, number }) {
    const [pending] = client.pending.splice(number % (client.pending.length || 1), 1);
    if (!pending) return;
    const faults = this.deployment.faults;
    const answer = pending.answer ?? (await pending.finish());
    if (pending.finish) this.#left(client, answer, this.deployment.faults > faults);
    const [brought, held] = [client.tokensIn(answer).refresh_token?.value, client.refresh].map(
      parseRefresh,
    );
    const isStale = brought && (brought.sid !== held?.sid || brought.counter < held.counter);
    // No server can call back an answer that has left, or check one while its store is down.
    if (isStale && (pending.answer || this.deployment.faults > faults)) client.isHonest = false;
    if (pending.finish && pending.sid !== held?.sid) this.reach('a slow answer outlived its login');
    // A script drops an answer that is for an earlier login; a cookie jar cannot.
    client.receive(pending.sid === held?.sid ? answer : { ...answer, body: {} });
  }

  async logout({ client, index }) {
    const login = this.logins.get(client.sid);
    const answer = await this.#send(client, index, '/logout', client.credentials());
    this.#end(login, answer.status !== 503);
    if (answer.status === 503) return;
    if (login) this.thieves.push(client.copy());
    client.forget();
  }

  async revokeAll({ client, index, user, except }) {
    const kept = except && !this.settings.isRelease ? client.sid : undefined;
    const { sessions } = this.deployment.instance('shop', index, 'phone');
    const isDone = await sessions.revokeAll(user, { except: kept }).then(
      () => true,
      () => false,
    );
    for (const login of this.logins.values())
      if (login.user === user && login.id !== kept) this.#end(login, isDone);
    return isDone;
  }

  changeKey({ except: keepsOld }) {
    const { deployment } = this;
    const key = randomUUID();
    deployment.keys = keepsOld ? [key, ...deployment.keys].slice(0, 8) : [key];
    deployment.deploy();
    for (const login of this.logins.values()) {
      if (!keepsOld && deployment.isBoundToKey(login.app))
        Object.assign(login, { state: 'ended', lostKey: true });
    }
  }

  wait({ seconds }) {
    this.clock.advance(seconds);
  }

  breakStore({ number, except: hasEffect }) {
    this.deployment.failAfter(number, hasEffect);
  }

  copyTokens({ client }) {
    if (client.sid) this.thieves.push(client.copy());
  }

  async useCopy({ number, index }) {
    const thief = this.thieves[number % this.thieves.length];
    if (!thief) return;
    for (const client of this.clients) if (client.sid === thief.sid) client.isHonest = false;
    await this.visit({ client: thief, index, fate: 'arrives' });
  }

  async tryOtherApp({ client, index }) {
    const visitor = client.copy(client.app === 'shop' ? 'admin' : 'shop');
    if (!visitor.refresh) return;
    for (const path of ['/', '/refresh']) {
      const { status } = await this.#send(visitor, index, path, visitor.credentials());
      hold(status !== 200, 'nobody is taken for a user of another app', { path });
    }
    this.reach('the other app refused');
  }

  /** A reset link that is issued now, or an earlier one that both instances redeem at once. */
  async useLink({ user, number, index }) {
    if (this.settings.isRelease) return;
    const { deployment } = this;
    const at = (store) =>
      deployment.jwtgate.createOneTimeTokens({ purpose: 'reset', store, now: this.clock.now });
    const link = this.links.at(number % 2 ? -1 : 0);
    const faults = deployment.faults;
    if (!link || number === 0) {
      const token = await at(deployment.stores[index])
        .issue({ sub: user })
        .catch(() => undefined);
      return token && this.links.push({ token, user, until: this.clock.seconds() + 900 });
    }
    const outcomes = await Promise.allSettled(
      deployment.stores.map((store) => at(store).redeem(link.token)),
    );
    const winners = outcomes.filter(({ value }) => value?.sub === link.user).length;
    const expected = link.isUsed || this.clock.seconds() >= link.until ? 0 : 1;
    link.isUnsure ||= deployment.faults > faults;
    hold(link.isUnsure ? winners <= expected : winners === expected, 'a link works once', {
      winners,
    });
    if (winners > 0) link.isUsed = this.reach('a link was redeemed');
  }

  /** What the app heard and what it lists must agree with what happened. */
  async checkRecords() {
    const { deployment } = this;
    deployment.mendStore();
    if (this.settings.isRelease) return;
    const { sessions } = deployment.instance('shop', 0, 'phone');
    const listed = (await Promise.all(this.users.map(sessions.list))).flat();
    for (const login of this.logins.values()) {
      const types = deployment.events.filter(({ sid }) => sid === login.id).map(({ type }) => type);
      const count = (...kinds) => types.filter((type) => kinds.includes(type)).length;
      const [ends, entry] = [
        count('logout', 'revoked', 'reuse'),
        listed.find(({ id }) => id === login.id),
      ];
      const isSure = deployment.faults === 0 && this.#isActive(login) && !login.lostKey;
      hold(count('login') === 1 && ends <= 1, 'one event for one thing', types);
      if (isSure) hold(ends === Number(login.state === 'ended'), 'one event for one thing', types);
      if (isSure)
        hold(entry?.details.kind === (ends ? undefined : login.kind), 'the list is true', entry);
    }
  }

  #send({ app, kind }, index, path, request) {
    const body = path === '/' ? undefined : request.body;
    return this.deployment.send({ app, kind, index, path, ...request, body });
  }

  #end(login, isSure) {
    if (login && login.state !== 'ended') login.state = isSure ? 'ended' : 'unsure';
  }

  #isActive({ activeAt }) {
    return this.clock.seconds() - activeAt < IDLE / 2 - GRACE;
  }

  #startGraceBefore(login, counter) {
    for (let older = 0; older < counter; older++) {
      if (!login.graceFrom.has(older)) login.graceFrom.set(older, this.clock.seconds());
    }
  }

  /** Notes an answer as it leaves the server. */
  #left(client, answer, hasFault) {
    const { access_token, refresh_token } = client.tokensIn(answer);
    const { sid, counter } = parseRefresh(refresh_token?.value) || {};
    const login = this.logins.get(sid);
    if (!login) return;
    const { team, exp } = decodeUnverified(access_token.value).claims;
    const gained = audiencesOf(access_token.value).filter((one) => !login.audiences.includes(one));
    hold(gained.length === 0, 'a login never gains an audience', { gained });
    if (login.audiences.length === 1) this.reach('a login kept to its one audience');
    const isHarmless = hasFault || exp <= this.clock.seconds();
    hold(isHarmless || login.teams.includes(team), 'no earlier claim comes back', { team });
    login.newest = Math.max(login.newest, counter);
    if (this.settings.graceFrom !== 'used') this.#startGraceBefore(login, counter);
  }

  /** Each `onRefresh` must begin with the claims that were signed last. */
  #followClaims(login, isSigned) {
    for (const { got, given } of this.deployment.refreshes.splice(0)) {
      hold(login.teams.includes(got), 'no earlier claim comes back', { got });
      login.teams = isSigned ? [given] : [...login.teams, given];
      if (given !== got) this.reach('a claim changed');
    }
  }

  async #use(client, index, path, fate, moreHeaders) {
    const { deployment } = this;
    const [now, login, faults, reuses] = [
      this.clock.seconds(),
      this.logins.get(client.sid),
      deployment.faults,
      deployment.reuses.length,
    ];
    const access = client.access && decodeUnverified(client.access).claims;
    const counter = parseRefresh(client.refresh)?.counter;
    const isLate = now - login?.graceFrom.get(counter) >= GRACE;
    // The manual's rule for `graceFrom: 'sent'`: a lost answer is retried within the grace.
    if (isLate && client.missed > counter && this.settings.graceFrom !== 'used')
      client.isHonest = false;

    const { headers, body } = client.credentials();
    const answer = await this.#send(client, index, path, {
      headers: {
        ...headers,
        ...moreHeaders,
      },
      body,
      isHeld: fate === 'slow',
    });
    const status = answer.finish ? 200 : answer.status;
    const hasFault = deployment.faults > faults;
    const mayRenew = path === '/refresh' || client.kind === 'browser';
    const mustRenew = path === '/refresh' || (mayRenew && !(now < access?.exp));
    const facts = { path, status, counter, kind: client.kind, error: answer.body?.error };

    if (status === 200) {
      const { sub = client.user, app = client.app } = answer.body ?? {};
      hold(sub === client.user && login?.user === sub, 'nobody is taken for another user', facts);
      hold(app === client.app, 'nobody is taken for a user of another app', facts);
      hold(
        login.state !== 'ended' && now - login.triedAt < IDLE,
        'an ended login never gets in',
        facts,
      );
      hold(!mustRenew || !isLate || login.hadFault, 'a copied token is caught', facts);
      if (mustRenew && counter < login.newest) this.reach('a replaced token worked');
      if (mustRenew) this.#startGraceBefore(login, counter);
      else if (!answer.finish && answer.cookies.length === 0)
        this.#startGraceBefore(login, access.sid_counter);
      login.activeAt = now;
    } else if (login) {
      const isOwed =
        client.isHonest && login.state === 'alive' && this.#isActive(login) && mayRenew;
      hold(
        status === 401 || (status === 503 && hasFault),
        'an outage is a 503, and only that',
        facts,
      );
      hold(status === 503 || !isOwed, 'an honest client stays in', facts);
      if (login.state === 'ended') this.reach('an ended login was refused');
    }
    if (deployment.reuses.length > reuses) {
      hold(!client.isHonest, 'an honest client stays in', { ...facts, falseAlarm: true });
      this.#end(login, true);
      this.reach('a copied token was caught');
    }
    if (login && (status === 200 || hasFault)) login.triedAt = now;
    if (hasFault && login) login.hadFault = this.reach('the store failed');
    if (hasFault && !client.isHonest) this.#end(login, false);

    this.#followClaims(login, status === 200 && !hasFault);
    this.#carry(client, answer, fate, login);
    return status;
  }

  #carry(client, answer, fate, login) {
    if (answer.finish) return client.pending.push({ ...answer, sid: login.id });
    this.#left(client, answer);
    const brought = parseRefresh(client.tokensIn(answer).refresh_token?.value);
    if (fate === 'arrives' || fate === 'slow' || !brought) return client.receive(answer);
    client.missed = brought.counter;
    if (fate === 'delayed') client.pending.push({ answer, sid: brought.sid });
  }
}

const WEIGHTS = {
  ...{
    visit: 12,
    wait: 9,
    arrive: 6,
    login: 4,
    logInIfOut: 6,
    stayActive: 1,
    refresh: 2,
    changeClaims: 4,
    useCopy: 3,
    copyTokens: 2,
  },
  ...{
    logout: 1,
    revokeAll: 1,
    overtakenLogin: 1,
    changeKey: 1,
    breakStore: 1,
    tryOtherApp: 1,
    useLink: 2,
  },
};

const action = fc.record({
  type: fc.constantFrom(
    ...Object.entries(WEIGHTS).flatMap(([type, weight]) => Array(weight).fill(type)),
  ),
  client: fc.constantFrom(0, 0, 0, 0, 1, 2, 3, 3),
  user: fc.nat(1),
  index: fc.nat(1),
  number: fc.nat(3),
  fate: fc.constantFrom('arrives', 'arrives', 'arrives', 'slow', 'slow', 'delayed', 'dropped'),
  seconds: fc.constantFrom(1, 29, 31, 101, 101, 101, 101, 300, 300, 1001),
  remember: fc.boolean(),
  aud: fc.constantFrom(undefined, 'api', ['api', 'reports']),
  except: fc.boolean(),
});

/** The settings of a deployment, and what happens to it. */
const SCENARIO = [
  fc.record({
    toldApartBy: fc.constantFrom('key', 'getter', 'audience', 'key and audiences'),
    expiresIn: fc.constantFrom(100, 100, 100, IDLE),
    graceFrom: fc.constantFrom('sent', 'used'),
    hasPages: fc.boolean(),
    checkStore: fc.constantFrom(true, '5s'),
  }),
  fc.array(action, { minLength: 30, maxLength: 60, size: 'max' }),
];

/** Rejects with a `Violation`. `stores` are two handles on the same data. */
async function runModel(jwtgate, stores, settings, actions, reach) {
  const deployment = new Deployment(jwtgate, stores, settings);
  await deployment.start();
  const model = new Model(deployment, (label) => (reach(label), true));
  const first = model.clients.map((_, client) => ({
    type: 'login',
    client,
    user: client % 2,
    index: 0,
  }));
  try {
    for (const { type, client, user, ...rest } of [...first, ...actions]) {
      await model[type]({ ...rest, client: model.clients[client], user: model.users[user] });
    }
    await model.checkRecords();
    for (const { finish } of model.clients.flatMap(({ pending }) => pending)) await finish?.();
  } finally {
    deployment.stop();
  }
}

module.exports = { runModel, SCENARIO, Violation };
