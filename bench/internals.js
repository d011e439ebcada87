// What the benchmark needs and the bundle does not export.
const { require: fromSource } = require('tsx/cjs/api');

module.exports = {
  ...fromSource('../src/http/guard/request-layout.ts', __filename),
  ...fromSource('../src/session/logins/record.ts', __filename),
};
