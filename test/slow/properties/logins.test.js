const jwtgate = require('jwtgate');
const { property } = require('../support/property');
const { describeWithRelease } = require('../support/release');
const { captureWarnings } = require('../../support/tokens');
const { runModel } = require('./logins/model');
const { LIVES } = require('./logins/scenarios');
const { Violation } = require('./logins/violation');

const PROMISES =
  'nobody is taken for another, ended logins stay out, honest clients stay in, copies are caught, and no login gains an audience or an earlier claim';

describe.each([
  ['on Node', false],
  ['through jwtgate/fetch', true],
])('%s', (_, isFetch) => {
  property(
    PROMISES,
    LIVES,
    (settings, actions, reach) => {
      captureWarnings();
      return runModel(
        jwtgate,
        Array(2).fill(jwtgate.memoryStore()),
        { ...settings, isFetch },
        actions,
        reach,
      );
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
        'a login kept to its one audience': 30,
        'a claim changed': 100,
      },
    },
  );
});

/** For each promise that a release broke, the shortest run that shows it. */
const FAULTS = {
  '0.1.0': [
    ['an ended login never gets in', 'getter', [{ type: 'overtakenLogin' }]],
    [
      'an honest client stays in',
      'audience',
      [{ type: 'changeKey' }, { type: 'visit', client: 1 }],
    ],
    ['nobody is taken for a user of another app', 'getter', [{ type: 'tryOtherApp' }]],
    [
      'nobody is taken for another user',
      'key',
      [
        { type: 'wait', seconds: 101 },
        { type: 'visit', fate: 'slow' },
        { type: 'login', user: 1 },
        { type: 'arrive' },
        { type: 'refresh' },
      ],
    ],
  ],
  '0.2.0': [
    [
      'a login never gains an audience',
      'key and audiences',
      [{ type: 'login', aud: 'api' }, { type: 'refresh' }],
    ],
    ['nobody is taken for a user of another app', 'key and audiences', [{ type: 'tryOtherApp' }]],
    [
      'no earlier claim comes back',
      'key',
      [{ type: 'refresh', fate: 'dropped' }, { type: 'changeClaims' }, { type: 'refresh' }],
    ],
  ],
};

/** The promise that this build breaks in the run, if any. */
function brokenBy(build, toldApartBy, actions) {
  captureWarnings();
  const settings = { toldApartBy, expiresIn: 100, isRelease: true };
  return runModel(build, Array(2).fill(build.memoryStore()), settings, actions).catch((error) =>
    error instanceof Violation ? error.promise : Promise.reject(error),
  );
}

describe.each(Object.keys(FAULTS))('in the run where %s failed', (version) => {
  test.each(FAULTS[version])('%s', async (_, ...run) => {
    expect(await brokenBy(jwtgate, ...run)).toBeUndefined();
  });
});

describeWithRelease('the model notices', (release) => {
  test.each(FAULTS[release.version])('that the release breaks "%s"', async (promise, ...run) => {
    expect(await brokenBy(release.require('jwtgate'), ...run)).toBe(promise);
  });
});
