const { setTimeout: delay } = require('node:timers/promises');
const { memoryStore } = require('jwtgate');

const MINUTE = 60_000;

/** What a scenario can change and observe on the server's side. */
class World {
  #time = Date.now();
  #pauses = new Map();

  constructor() {
    const store = memoryStore();
    const unlessDown =
      (name) =>
      async (...parameters) => {
        if (this.isStoreDown) throw new Error('The store is down.');
        return store[name](...parameters);
      };
    const names = ['add', 'get', 'replace', 'list', 'remove', 'removeAll', 'once'];
    this.store = Object.fromEntries(names.map((name) => [name, unlessDown(name)]));
    this.reset();
  }

  /** Forgets the last scenario. Its logins stay, but no later client has their tokens. */
  reset() {
    this.isStoreDown = false;
    this.failure = undefined;
    this.calls = [];
    this.#pauses.clear();
  }

  now = () => this.#time;

  passMinutes(minutes) {
    this.#time += minutes * MINUTE;
  }

  expireAccessTokens() {
    this.passMinutes(16);
  }

  /** Makes the callback of this name throw the value. */
  fail(name, thrown) {
    this.failure = { name, thrown };
  }

  /** Each of the app's callbacks and handlers begins with this call. */
  enter(name, req) {
    this.calls.push({ name, req });
    if (this.failure?.name === name) throw this.failure.thrown;
    const pause = this.#pauses.get(name);
    this.#pauses.delete(name);
    return pause?.();
  }

  callsOf(name) {
    return this.calls.filter((call) => call.name === name);
  }

  /** Resolves when the callback of this name is next called, to a function that lets it go on. */
  pause(name) {
    return new Promise((reached) => {
      this.#pauses.set(name, () => new Promise((resume) => reached(resume)));
    });
  }

  /** Waits for work that no response announces. The store answers without any I/O. */
  async settle() {
    for (let turn = 0; turn < 10; turn++) await delay(1);
  }
}

module.exports = { World };
