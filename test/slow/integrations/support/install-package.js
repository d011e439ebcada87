// Packs jwtgate and installs the tarball here, so that the tests get what a user would.
const { execFileSync } = require('node:child_process');
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

const here = join(__dirname, '..');
const folder = mkdtempSync(join(tmpdir(), 'jwtgate-'));
// `npm --prefix` hands its folder down to every npm that a script starts.
const env = { ...process.env, npm_config_prefix: undefined, npm_config_local_prefix: undefined };
const npm = (cwd, ...args) => execFileSync('npm', args, { cwd, env, encoding: 'utf8' }).trim();

try {
  const tarball = npm(join(here, '..', '..'), 'pack', '--silent', '--pack-destination', folder);
  npm(
    here,
    'install',
    '--no-save',
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
    join(folder, tarball),
  );
} finally {
  rmSync(folder, { recursive: true });
}
