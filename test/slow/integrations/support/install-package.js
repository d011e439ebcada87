// Packs the build and installs the tarball here, so that the tests get what a user would.
const { execFileSync } = require('node:child_process');
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

const here = join(__dirname, '..');
const folder = mkdtempSync(join(tmpdir(), 'jwtgate-'));
const npm = (cwd, ...args) => execFileSync('npm', args, { cwd, encoding: 'utf8' }).trim();

try {
  // A shell that does nothing, so that no version of npm builds again.
  const tarball = npm(
    join(here, '..', '..', '..'),
    'pack',
    '--silent',
    '--script-shell=true',
    '--pack-destination',
    folder,
  );
  npm(
    here,
    'install',
    '--prefix=.',
    '--no-save',
    // So that a copy of the package brings its own dependencies.
    '--install-strategy=nested',
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
    join(folder, tarball),
  );
} finally {
  rmSync(folder, { recursive: true });
}
