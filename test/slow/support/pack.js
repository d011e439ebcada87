const { execFileSync } = require('node:child_process');
const { join } = require('node:path');
const { ROOT } = require('../../support/root');

/** Packs the build as it is into this folder, and gives the tarball's path. */
function packInto(folder) {
  // A new build would pull dist/ from under other tests, and npm 10 makes one despite
  // --ignore-scripts. So the scripts get a shell that does nothing.
  const args = ['pack', '--silent', '--script-shell=true', '--pack-destination', folder];
  return join(folder, execFileSync('npm', args, { cwd: ROOT, encoding: 'utf8' }).trim());
}

module.exports = { packInto };
