// What the diagnostics channels cost, against today's build with their code taken out.
const { startChild } = require('./child');
const { withCleanUp } = require('./clean-up');
const { compare, mediansOf, PROCESSES } = require('./measure');

const BASELINE = 'channel code taken out';

const CONTENDERS = {
  [BASELINE]: { isStripped: true },
  // Its distance from 1.00 is the noise of the measurement.
  'channel code taken out, again': { isStripped: true },
  'no subscriber': {},
  'one subscriber on each channel': { isSubscribed: true },
};

/** Each contender has its own process, since a subscription holds for a whole process. */
const race = (guard) =>
  withCleanUp(async (own) => {
    const runners = {};
    for (const [name, settings] of Object.entries(CONTENDERS)) {
      const app = startChild('./channels-app', { guard, ...settings });
      await own(app, app.stop).answer();
      runners[name] = () => app.ask('round');
    }
    return compare(runners, BASELINE);
  });

async function channels(guard) {
  const races = [];
  while (races.length < PROCESSES) races.push(await race(guard));
  return mediansOf(races);
}

module.exports = { channels };
