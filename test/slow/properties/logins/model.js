// Runs a list of actions on a deployment, and holds each answer to what the manual promises.
const { randomUUID } = require('node:crypto');
const { Client } = require('./client');
const { Deployment } = require('./deployment');
const { Outdated } = require('./outdated');
const { hold } = require('./violation');

const ACTIONS = {
  ...require('./actions/logging-in'),
  ...require('./actions/visits'),
  ...require('./actions/mishaps'),
  ...require('./actions/changes'),
  ...require('./actions/roles'),
  ...require('./actions/races'),
};

/** What an action has unless it says otherwise. */
const USUAL = { client: 0, user: 0, index: 0, number: 0, fate: 'arrives' };

class Model {
  /** By id. */
  logins = new Map();
  thieves = [];
  links = [];
  outdated = new Outdated(this);
  /** Whether two requests are under way, so that neither can be sure of what it finds. */
  isRacing = false;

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

  act(type, action, wishes) {
    return ACTIONS[type](this, action, wishes);
  }

  otherThan(user) {
    return this.users.find((one) => one !== user);
  }

  sessionsAt(index) {
    return this.deployment.instanceFor({ app: 'shop', index, kind: 'phone' }).sessions;
  }

  /** Whether a guard may still trust what it read before a write in another process. */
  isTrusting(until) {
    const { isSplit, checkStore } = this.settings;
    return isSplit && checkStore !== true && this.clock.seconds() < until;
  }

  /** What the app heard and what it lists must agree with what happened. */
  async checkRecords() {
    const { deployment } = this;
    deployment.mendStore();
    if (this.settings.isRelease) return;
    const listed = (await Promise.all(this.users.map(this.sessionsAt(0).list))).flat();
    for (const login of this.logins.values()) {
      const types = deployment.events.filter(({ sid }) => sid === login.id).map(({ type }) => type);
      const count = (...kinds) => types.filter((type) => kinds.includes(type)).length;
      const ends = count('logout', 'revoked', 'reuse');
      const entry = listed.find(({ id }) => id === login.id);
      hold(count('login') === 1 && ends <= 1, 'one event for one thing', types);
      if (deployment.faults > 0 || !login.isActive || login.lostKey) continue;
      hold(ends === Number(login.state === 'ended'), 'one event for one thing', types);
      hold(entry?.details.kind === (ends ? undefined : login.kind), 'the list is true', entry);
    }
  }
}

/**
 * Rejects with a `Violation`. `stores` are two handles on the same data. The clients that
 * `settings.loggedIn` names, by default all, log in first.
 */
async function runModel(jwtgate, stores, settings, actions, reach = () => {}) {
  const deployment = new Deployment(jwtgate, stores, settings);
  await deployment.start();
  const model = new Model(deployment, (label) => (reach(label), true));
  const { loggedIn = [0, 1, 2, 3] } = settings;
  const first = loggedIn.map((client) => ({ type: 'login', client, user: client % 2 }));
  try {
    for (const action of [...first, ...actions]) {
      const { type, client, user, ...rest } = { ...USUAL, ...action };
      await model.act(type, { ...rest, client: model.clients[client], user: model.users[user] });
      await deployment.withoutFaults(() => model.outdated.probe());
    }
    await model.checkRecords();
    for (const { finish } of model.clients.flatMap(({ pending }) => pending)) await finish?.();
  } finally {
    deployment.stop();
  }
}

module.exports = { runModel };
