// Packs the build and installs the tarball here, so that the tests get what a user would.
const { execFileSync } = require('node:child_process');
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { packInto } = require('../../support/pack');

const folder = mkdtempSync(join(tmpdir(), 'jwtgate-'));
const flags = ['--prefix=.', '--no-save', '--no-audit', '--no-fund', '--loglevel=error'];

try {
  // Nested, so that a copy of the package brings its own dependencies.
  const args = ['install', ...flags, '--install-strategy=nested', packInto(folder)];
  execFileSync('npm', args, { cwd: join(__dirname, '..') });
} finally {
  rmSync(folder, { recursive: true });
}
