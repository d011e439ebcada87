const { runInThisContext } = require('node:vm');

// Node's own `require`, since Jest's cannot load postgres, an ES module, or start PGlite.
const load = runInThisContext('process').getBuiltinModule('module').createRequire(__filename);

const [major, minor] = process.versions.node.split('.').map(Number);

function postgresJs(name) {
  return {
    connect: ({ url }, options) =>
      (load(name).default ?? load(name))(url, { onnotice() {}, ...options }),
    close: (sql) => sql.end({ timeout: 0 }),
  };
}

/** The clients of a PostgreSQL server. All take the option `max`. */
const POSTGRES_CLIENTS = {
  pg: {
    connect: ({ url }, options) =>
      new (load('pg').Pool)({ connectionString: url, ...options }).on('error', () => {}),
    close: (pool) => pool.end(),
  },
  'postgres 3': postgresJs('postgres3'),
  'postgres 4': postgresJs('postgres'),
};

const startPglite = () => load('@electric-sql/pglite').PGlite.create();

const oldNode = (version) => ({ advice: `needs Node ${version}`, isOfThisNode: true });

const SQLITE_DRIVERS = {
  'node:sqlite': {
    lack: major < 22 || (major === 22 && minor < 13) ? oldNode('22.13') : undefined,
    connect: (file, options) => new (load('node:sqlite').DatabaseSync)(file, { ...options }),
  },
  'better-sqlite3': {
    // Loading it would crash an older Node.
    lack: major < 22 ? oldNode('22') : undefined,
    connect: (file, options) => new (load('better-sqlite3'))(file, options),
  },
  libsql: { connect: (file, options) => new (load('libsql'))(file, options) },
};

module.exports = { load, POSTGRES_CLIENTS, SQLITE_DRIVERS, startPglite };
