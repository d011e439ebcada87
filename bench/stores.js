// What a guarded request and a refresh cost in each store: at two sizes, and since the release.
const { RELEASE } = require('./builds');
const { startChild } = require('./child');
const { withCleanUp } = require('./clean-up');
const { compare } = require('./measure');

// There are many rounds, because a checkpoint or a garbage collection spoils single ones.
const ROUNDS = 101;

/** Each app has its own process and server, so that none pays for another's heap or cache. */
async function startApp(own, settings) {
  const app = startChild('./store-app', settings);
  await own(app, app.stop).answer();
  return (work) => () => app.ask(work);
}

const stores = (store) =>
  withCleanUp(async (own) => {
    const small = await startApp(own, { store, size: 1000 });
    const large = await startApp(own, { store, size: 1_000_000 });
    const rows = {};
    for (const work of ['guarded request', 'refresh']) {
      // With the large store as the baseline, the small one's ratio of rates is the ratio of costs.
      const results = await compare({ small: small(work), large: large(work) }, 'large', ROUNDS);
      rows[`${work}, 1,000 logins`] = results.small.rate;
      rows[`${work}, 1,000,000 logins`] = results.large.rate;
      rows[`${work}, ratio of costs`] = results.small.ratio;
    }
    return rows;
  });

const sinceRelease = (driver) =>
  withCleanUp(async (own) => {
    const runnerOf = async (version) =>
      (await startApp(own, { store: 'SQLite', size: 1000, driver, version }))('guarded request');
    const old = `jwtgate ${RELEASE}`;
    return compare({ jwtgate: await runnerOf(), [old]: await runnerOf(RELEASE) }, old, ROUNDS);
  });

module.exports = { sinceRelease, stores };
