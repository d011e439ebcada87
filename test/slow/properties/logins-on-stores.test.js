const jwtgate = require('jwtgate');
const { property } = require('../support/property');
const { describeEachStore, STORES } = require('../support/stores');
const { captureWarnings } = require('../../support/tokens');
const { runModel, SCENARIO } = require('./logins/model');

// The contract holds each Redis client to the same answers, so one of each kind will do.
const SOME_REDIS = ['node-redis 6', 'ioredis 6 on a Cluster'];
const stores = STORES.filter(({ kind, name }) =>
  kind === 'redis' ? SOME_REDIS.includes(name) : kind !== 'memory',
);

describeEachStore(
  'the model of logins',
  ({ open }) => {
    let handles;
    property(
      'holds on two connections',
      SCENARIO,
      async (settings, actions, reach) => {
        captureWarnings();
        await runModel(jwtgate, await (handles ??= open(2)), settings, actions, reach);
      },
      {
        runs: 10,
        floors: {
          'an ended login was refused': 10,
          'a login was overtaken': 2,
          'a link was redeemed': 1,
        },
      },
    );
  },
  stores,
);
