// What the benchmark needs and the bundle does not export.
const { require: fromSource } = require('tsx/cjs/api');

module.exports = {
  ...fromSource('../src/guard/request-layout.ts', __filename),
  ...fromSource('../src/logins/record.ts', __filename),
};
