// One client of each server, and SQLite. These run on every version of Node.
const { describeEachStore, MAIN_STORES } = require('../support/stores');
const { behavesAlike } = require('./behaves-alike');

describeEachStore('a store', behavesAlike, MAIN_STORES);
