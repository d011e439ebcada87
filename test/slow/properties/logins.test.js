const fc = require('fast-check');
const jwtgate = require('jwtgate');
const { closeServers } = require('../../support/http');
const { property } = require('../support/property');
const { describeWithRelease } = require('../support/release');
const { captureWarnings } = require('../../support/tokens');
const { runModel, SCENARIOS, Violation } = require('./logins/model');

const PROMISES =
  'nobody is taken for another, ended logins stay out, honest clients stay in, and copies are caught';

property(
  PROMISES,
  SCENARIOS.today,
  (settings, actions, reach) => {
    captureWarnings();
    return runModel(jwtgate, Array(2).fill(jwtgate.memoryStore()), settings, actions, reach);
  },
  {
    runs: 100,
    floors: {
      'an ended login was refused': 100,
      'a login was overtaken': 30,
      'a slow answer outlived its login': 10,
      'the other app refused': 30,
      'the store failed': 15,
      'a replaced token worked': 10,
      'a copied token was caught': 5,
      'a link was redeemed': 5,
    },
  },
);

const KNOWN = [
  'an ended login never gets in',
  'an honest client stays in',
  'nobody is taken for a user of another app',
  'nobody is taken for another user',
];

describeWithRelease('the same model', (release) => {
  test('finds the faults that the release had', async () => {
    captureWarnings();
    const old = release.require('jwtgate');
    const broken = new Set();
    for (const [settings, actions] of fc.sample(fc.tuple(...SCENARIOS.release), {
      seed: 7519,
      numRuns: 1000,
    })) {
      await runModel(old, Array(2).fill(old.memoryStore()), settings, actions, () => {}).catch(
        (error) => {
          if (!(error instanceof Violation)) throw error;
          broken.add(error.promise);
        },
      );
      closeServers();
      if (KNOWN.every((promise) => broken.has(promise))) break;
    }
    expect([...broken].sort()).toEqual(KNOWN);
  }, 120_000);
});
