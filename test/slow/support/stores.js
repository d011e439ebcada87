// Every built-in store, on each driver that the manual names.
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { memoryStore } = require('jwtgate');
const { mongoStore } = require('jwtgate/mongodb');
const { mysqlStore } = require('jwtgate/mysql');
const { postgresStore } = require('jwtgate/postgres');
const { redisStore } = require('jwtgate/redis');
const { sqliteStore } = require('jwtgate/sqlite');
const { describeUnless, lackOf } = require('../../support/installed');
const { MONGODB_CLIENTS, startReplicaSet } = require('./mongodb-server');
const { connectMysql, MYSQL_SERVERS } = require('./mysql-server');
const { startPgBouncer, startPostgres } = require('./postgres-server');
const { REDIS_CLIENTS } = require('./redis-clients');
const { startCluster, startRedis } = require('./redis-server');
const { POSTGRES_CLIENTS, SQLITE_DRIVERS, startPglite } = require('./sql-drivers');

const started = new Map();

/** Starts a server at its first use. The stores of a test file share it. */
function shared(start) {
  if (!started.has(start)) started.set(start, start());
  return started.get(start);
}

afterAll(async () => {
  const servers = [...started.values()].reverse();
  started.clear();
  for (const server of servers) await (await server).remove();
});

const memory = () => ({ stores: {}, remove() {} });
// No test of these stores crashes the server.
const postgres = () => startPostgres('fsync=off');
const NO_SYNC = ['--innodb-flush-log-at-trx-commit=0', '--skip-log-bin'];
const pgBouncer = async () => startPgBouncer(await shared(postgres));

async function cluster() {
  const nodes = await startCluster();
  return { url: nodes[0].url, remove: () => Promise.all(nodes.map((node) => node.remove())) };
}

async function pglite() {
  const database = await startPglite();
  return { database, remove: () => database.close() };
}

function folder() {
  const path = mkdtempSync(join(tmpdir(), 'jwtgate-sqlite-'));
  return { path, remove: () => rmSync(path, { recursive: true }) };
}

// A loaded machine must not turn into a 503.
const PATIENT = { timeout: '20s' };

const onRedis = (connect, close) => async (server, space, options) => {
  const client = await connect(server);
  return {
    store: redisStore(client, { prefix: `${space}:`, ...options }),
    close: () => close(client),
  };
};

const onPostgres = (connect, close) => (server, table, options) => {
  const client = connect(server, { max: 4 });
  return { store: postgresStore(client, { table, ...options }), close: () => close(client) };
};

const onMongodb = (connect, close) => (server, collection, options) => {
  const database = connect(server, { maxPoolSize: 4 });
  return { store: mongoStore(database, { collection, ...options }), close: () => close(database) };
};

function onMysql(server, table, options) {
  const pool = connectMysql(server, { connectionLimit: 4 });
  return { store: mysqlStore(pool, { table, ...options }), close: () => pool.end() };
}

const onSqlite = (connect) => (server, space) => {
  const database = connect(join(server.path, `${space}.db`));
  database.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL');
  return { store: sqliteStore(database), close: () => database.close() };
};

function entry(kind, name, lack, server, openOn) {
  return {
    kind,
    name,
    lack,
    start: () => shared(server),
    open: async (space, options = PATIENT) => ({
      close() {},
      ...(await openOn(await shared(server), space, options)),
    }),
  };
}

const noRedis = lackOf('redis-server');

/**
 * Each has a `kind` (memory, redis, postgres, mongodb, mysql or sqlite), a `name`, a `lack` if it
 * cannot run here, `start()`, and `open(space)`, which gives `{ store, close }` on a new connection.
 */
const STORES = [
  entry('memory', 'memory', undefined, memory, ({ stores }, space) => ({
    store: (stores[space] ??= memoryStore()),
  })),
  ...Object.entries(REDIS_CLIENTS).flatMap(([name, { connect, connectCluster, close }]) => [
    entry('redis', name, noRedis, startRedis, onRedis(connect, close)),
    entry('redis', `${name} on a Cluster`, noRedis, cluster, onRedis(connectCluster, close)),
  ]),
  ...Object.entries(POSTGRES_CLIENTS).flatMap(([name, { connect, close }]) => {
    const [open, noPooler] = [onPostgres(connect, close), lackOf('initdb', 'pgbouncer')];
    return [
      entry('postgres', name, lackOf('initdb'), postgres, open),
      entry('postgres', `${name} through PgBouncer`, noPooler, pgBouncer, open),
    ];
  }),
  entry('postgres', 'PGlite', undefined, pglite, ({ database }, table, options) => ({
    store: postgresStore(database, { table, ...options }),
  })),
  ...Object.entries(MONGODB_CLIENTS).map(([name, { lack, connect, close }]) =>
    entry('mongodb', name, lack ?? lackOf('mongod'), startReplicaSet, onMongodb(connect, close)),
  ),
  ...Object.entries(MYSQL_SERVERS).map(([name, { lack, start }]) =>
    entry('mysql', name, lack, () => start(...NO_SYNC), onMysql),
  ),
  ...Object.entries(SQLITE_DRIVERS).map(([name, { lack, connect }]) =>
    entry('sqlite', name, lack, folder, onSqlite(connect)),
  ),
];

const MAIN_STORES = [
  ...['memory', 'node-redis 6', 'pg', 'mongodb 7', 'MariaDB'],
  ...Object.keys(SQLITE_DRIVERS),
].map((main) => STORES.find(({ name }) => name === main));

let spaces = 0;

/**
 * `describe`, once for each store, skipping aloud those that cannot run here. `body` gets the
 * store's `kind` and `name`, and `open(count = 1)`. That resolves to so many stores on the same new,
 * empty data, each with its own connection as instances of an app have. They close after the test.
 * A second argument of `open` replaces the long `timeout` with other options, or with none.
 * @example describeEachStore('logout', ({ open }) => test('…', async () => { const [a, b] = await open(2); }));
 */
function describeEachStore(title, body, stores = STORES) {
  for (const { kind, name, lack, start, open } of stores) {
    describeUnless(lack, `${title}: ${name}`, () => {
      const opened = [];
      beforeAll(start, 120_000);
      afterEach(() => Promise.all(opened.splice(0).map(({ close }) => close())));
      body({
        kind,
        name,
        async open(count = 1, options) {
          const space = `space_${++spaces}`;
          for (let index = 0; index < count; index++) opened.push(await open(space, options));
          return opened.slice(-count).map(({ store }) => store);
        },
      });
    });
  }
}

module.exports = { describeEachStore, MAIN_STORES, STORES };
