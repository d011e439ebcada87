/** A promise of the manual that a run has broken. */
class Violation extends Error {
  constructor(promise, facts) {
    super(`${promise}: ${JSON.stringify(facts)}`);
    this.promise = promise;
  }
}

function hold(condition, promise, facts) {
  if (!condition) throw new Violation(promise, facts);
}

module.exports = { hold, Violation };
