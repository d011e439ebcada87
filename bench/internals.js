// What the benchmark needs and the bundle does not export.
const { require: fromSource } = require('tsx/cjs/api');

module.exports = {
  ...fromSource('../src/adapters/node/middleware.ts', __filename),
  ...fromSource('../src/logins/record.ts', __filename),
};
