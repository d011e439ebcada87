const { existsSync, readdirSync, realpathSync, writeSync } = require('node:fs');
const { delimiter, join } = require('node:path');

const PACKAGES = {
  'ssh-keygen': 'openssh-client',
  initdb: 'postgresql',
  mariadbd: 'mariadb-server-core',
  'mariadb-install-db': 'mariadb-server-core',
  my_print_defaults: 'mariadb-client-core',
};
const NOT_IN_DEBIAN = {
  mongod: 'mongodb',
  mysqld: 'mysql-server',
  traefik: 'traefik',
  caddy: 'caddy',
};

// Debian keeps PostgreSQL's server programs off PATH, and PgBouncer off the PATH of all but root.
const POSTGRES = '/usr/lib/postgresql';
const versions = existsSync(POSTGRES) ? readdirSync(POSTGRES).sort((a, b) => b - a) : [];
const OFF_PATH = [...versions.map((version) => join(POSTGRES, version, 'bin')), '/usr/sbin'];

/** Debian's `mysqld` is a link to MariaDB. */
const isImpostor = (path) => path.endsWith('/mysqld') && realpathSync(path).endsWith('/mariadbd');

function findProgram(name) {
  const folders = [...process.env.PATH.split(delimiter), ...OFF_PATH];
  const paths = folders.map((folder) => join(folder, name));
  return paths.find((path) => existsSync(path) && !isImpostor(path));
}

/** Says which program is missing, if one is, and how to get it. */
function lackOf(...programs) {
  const program = programs.find((name) => !findProgram(name));
  const cure = NOT_IN_DEBIAN[program]
    ? `conda-forge has it in the package ${NOT_IN_DEBIAN[program]}`
    : `On Debian: sudo apt-get install ${PACKAGES[program] ?? program}`;
  return program && { advice: `needs ${program} on PATH. ${cure}`, program };
}

/** `describe`, unless something lacks: then it is skipped aloud, or fails under NO_SKIPS if curable. */
function describeUnless(lack, title, body) {
  if (!lack) return describe(title, body);
  const advice = `"${title}" ${lack.advice}`;
  const isCurable = !lack.isOfThisNode && !process.env.MAY_LACK?.split(',').includes(lack.program);
  if (process.env.NO_SKIPS === 'true' && isCurable) {
    return test(title, () => Promise.reject(new Error(advice)));
  }
  writeSync(2, `SKIPPED: ${advice}\n`);
  return describe.skip(title, body);
}

/** `describe` for tests that need a program. Without it they are skipped aloud. */
const describeWith = (program, title, body) => describeUnless(lackOf(program), title, body);

module.exports = { describeUnless, describeWith, findProgram, lackOf };
