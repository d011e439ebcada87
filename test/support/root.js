const { join } = require('node:path');

const ROOT = join(__dirname, '..', '..');

module.exports = { ROOT };
