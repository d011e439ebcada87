const ROUNDS = 21;
const ROUND_MS = 100;
/** Close contenders get several processes, since one process can stay faster than its twin. */
const PROCESSES = 3;

const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

/** Calls a second of `call(index, done)`, with `inFlight` calls under way at any time. */
function rateOf(call, inFlight, maxCalls = Infinity) {
  return new Promise((resolve, reject) => {
    const start = performance.now();
    let [started, finished, isOver, isFilling] = [0, 0, false, false];
    const done = (error) => {
      if (error) return reject(error);
      if (++finished % 16 === 0 && performance.now() - start > ROUND_MS) isOver = true;
      if (!isFilling) fill();
    };
    // A loop and not recursion, because most calls finish before they return.
    function fill() {
      isFilling = true;
      while (!isOver && started - finished < inFlight) {
        isOver = started + 1 === maxCalls;
        call(started++, done);
      }
      isFilling = false;
      if (isOver && started === finished) resolve((finished * 1000) / (performance.now() - start));
    }
    fill();
  });
}

/**
 * Runs the contenders in turn, round after round, so that a slow moment of the machine hits all.
 * Gives each one's median rate, and the median of its ratios to the baseline within a round.
 */
async function compare(contenders, baseline, rounds = ROUNDS) {
  const names = Object.keys(contenders);
  const results = [];
  for (let round = 0; round < rounds + 2; round++) {
    const rates = {};
    for (const name of round % 2 ? names : names.toReversed()) {
      rates[name] = await contenders[name]();
    }
    results.push(rates);
  }
  const warm = results.slice(2);
  const summaryOf = (name) => ({
    rate: median(warm.map((rates) => rates[name])),
    ratio: median(warm.map((rates) => rates[name] / rates[baseline])),
  });
  return Object.fromEntries(names.map((name) => [name, summaryOf(name)]));
}

/** Joins the results of several calls of `compare`. */
function mediansOf(races) {
  const middle = (name, field) => median(races.flatMap((results) => results[name]?.[field] ?? []));
  return Object.fromEntries(
    Object.keys(races[0]).map((name) => [
      name,
      { rate: middle(name, 'rate'), ratio: middle(name, 'ratio') },
    ]),
  );
}

function mapValues(object, change) {
  return Object.fromEntries(Object.entries(object).map(([name, one]) => [name, change(one, name)]));
}

module.exports = { compare, mapValues, median, mediansOf, PROCESSES, rateOf };
