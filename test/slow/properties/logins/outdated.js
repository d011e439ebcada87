const { TRUST } = require('./app');
const { hold } = require('./violation');

/** The acknowledged changes, and the access tokens that each has outdated. */
class Outdated {
  #changes = [];
  /** For each instance, the tokens that `probe` has shown it. */
  #probed = [new Set(), new Set()];

  constructor(model) {
    this.model = model;
  }

  /**
   * Notes a change that the instance `index` has acknowledged. It outdates `tokens`, and any other
   * token for whose claims `forbids` is true, even one that is signed later.
   */
  add({ promise, index, tokens, forbids }) {
    const { clock, deployment } = this.model;
    const when = { at: clock.seconds(), tick: deployment.tick() };
    this.#changes.push({ promise, index, tokens: new Set(tokens), forbids, ...when });
  }

  /** The changes, acknowledged before the tick `began`, that rule out this token or these claims. */
  against({ token, claims }, began = Infinity) {
    return this.#changes.filter(
      ({ tick, tokens, forbids }) => tick < began && (tokens.has(token) || forbids(claims)),
    );
  }

  /** Holds what a guard of the instance `index` has let in to the changes that it must know of. */
  checkPassed(shown, index, began) {
    for (const change of this.against(shown, began)) {
      hold(this.#mayBeUnknown(change, index), change.promise, { passed: shown.claims, index });
      this.model.reach('an outdated token passed elsewhere, within the duration');
    }
  }

  /** Shows each outdated token once to each instance, as soon as that instance must refuse it. */
  async probe() {
    const { clock, deployment, logins, reach } = this.model;
    for (const { app, kind, tokens, isLive } of logins.values()) {
      for (const [token, claims] of tokens) {
        if (!isLive || claims.exp <= clock.seconds()) continue;
        const changes = this.against({ token, claims });
        for (const [index, probed] of this.#probed.entries()) {
          const change = changes.find((one) => !this.#mayBeUnknown(one, index));
          if (!change || probed.has(token)) continue;
          probed.add(token);
          const headers = { authorization: `Bearer ${token}` };
          const { status } = await deployment.send({ app, kind, index, path: '/' }, { headers });
          hold(status !== 200, change.promise, { passed: claims, index });
          reach('an outdated token was refused');
        }
      }
    }
  }

  #mayBeUnknown(change, index) {
    return index !== change.index && this.model.isTrusting(change.at + TRUST);
  }
}

module.exports = { Outdated };
