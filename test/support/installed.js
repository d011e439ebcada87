const { existsSync, writeSync } = require('node:fs');
const { delimiter, join } = require('node:path');

const PACKAGES = { 'ssh-keygen': 'openssh-client' };

function findProgram(name) {
  const paths = process.env.PATH.split(delimiter).map((folder) => join(folder, name));
  return paths.find((path) => existsSync(path));
}

/** `describe` for tests that need a program. Without it they are skipped aloud, and fail in CI. */
function describeWith(program, title, body) {
  if (findProgram(program)) return describe(title, body);
  const advice = `"${title}" needs ${program} on PATH. On Debian: sudo apt-get install ${PACKAGES[program] ?? program}`;
  if (process.env.CI === 'true') return test(title, () => Promise.reject(new Error(advice)));
  writeSync(2, `SKIPPED: ${advice}\n`);
  return describe.skip(title, body);
}

module.exports = { describeWith, findProgram };
