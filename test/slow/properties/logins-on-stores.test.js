const jwtgate = require('jwtgate');
const { property } = require('../support/property');
const { describeEachStore, STORES } = require('../support/stores');
const { captureWarnings } = require('../../support/tokens');
const { runModel } = require('./logins/model');
const { CHANGES, LIVES } = require('./logins/scenarios');

// The contract holds each client of Redis and MongoDB to the same answers, so one of each kind will do.
const SOME = ['node-redis 6', 'ioredis 6 on a Cluster', 'mongodb 7', 'Mongoose'];
const stores = STORES.filter(({ kind, name }) =>
  kind === 'redis' || kind === 'mongodb' ? SOME.includes(name) : kind !== 'memory',
);

describeEachStore(
  'the model of logins',
  ({ open }) => {
    function holds(name, scenario, options) {
      let handles;
      const check = async (settings, actions, reach) => {
        captureWarnings();
        await runModel(jwtgate, await (handles ??= open(2)), settings, actions, reach);
      };
      property(name, scenario, check, options);
    }

    holds('holds on two connections', LIVES, {
      runs: 10,
      floors: {
        'an ended login was refused': 10,
        'a login was overtaken': 2,
        'a link was redeemed': 1,
      },
    });

    holds('holds on two connections while logins change', CHANGES, {
      runs: 2,
      floors: {
        '/update succeeded': 2,
        '/impersonate succeeded': 2,
        '/stop succeeded': 1,
        'a request was overtaken': 3,
        'tabs raced': 1,
        'an outdated token was refused': 10,
      },
    });
  },
  stores,
);
