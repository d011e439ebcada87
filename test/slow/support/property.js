const fc = require('fast-check');
const { closeServers } = require('../../support/http');

const isFuzzing = process.env.npm_lifecycle_event === 'fuzz';
const FUZZ_MS = Number(process.env.FUZZ_SECONDS ?? 30) * 1000;

/**
 * A test of a property: seeded and quick, or under `npm run fuzz` long and from a new seed.
 * A property that never gets to its point cannot fail, so `check` calls its last argument,
 * `reach(label)`, where it does, and `floors` says how often that must happen.
 */
function property(name, arbitraries, check, { runs = 200, floors }) {
  const settings = isFuzzing
    ? { numRuns: Infinity, interruptAfterTimeLimit: FUZZ_MS }
    : { numRuns: runs, seed: 7519 };
  const run = async () => {
    const counts = Object.create(null);
    const reach = (label) => (counts[label] = (counts[label] ?? 0) + 1);
    let lastRun;
    const holds = (...values) =>
      (lastRun = Promise.resolve(check(...values, reach)).then(closeServers));
    await fc.assert(fc.asyncProperty(...arbitraries, holds), settings);
    // The time limit abandons a run, which may be hanging, or about to close the next test's server.
    await lastRun;
    const missed = Object.entries(floors).filter(([label, floor]) => (counts[label] ?? 0) < floor);
    expect(missed.map(([label]) => `${label}: ${counts[label] ?? 0}`)).toEqual([]);
  };
  test(name, run, FUZZ_MS + 120_000);
}

const anyText = fc.oneof(
  fc.string({ size: 'medium' }),
  fc.string({ unit: 'binary' }),
  fc.string({ unit: fc.constantFrom(...'\r\n\0"\\%.=;&/ \ud800é{[', '%2e', '__proto__', 'e30') }),
);

/** One of the texts, with a piece taken out or put in somewhere. */
const damaged = (...texts) =>
  fc
    .tuple(fc.constantFrom(...texts), fc.nat(), fc.nat(4), fc.oneof(fc.constant(''), anyText))
    .map(([text, place, length, piece]) => {
      const start = place % (text.length + 1);
      return text.slice(0, start) + piece + text.slice(start + length);
    });

module.exports = { anyText, damaged, property };
