const { describeEachStore, MAIN_STORES, STORES } = require('../support/stores');
const { behavesAlike } = require('./behaves-alike');

// The tests in redis/ hold each Redis client to the contract, so here one of each kind will do.
const others = STORES.filter((store) => !MAIN_STORES.includes(store)).filter(
  ({ kind, name }) => kind !== 'redis' || name === 'ioredis 6',
);

describeEachStore('a store', behavesAlike, others);
