// Each database, with its server and its driver at their defaults. `create` makes an empty database
// on the server, so that no contender's rows are in another's table. `connect` takes what it gives.
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { startReplicaSet } = require('../test/slow/support/mongodb-server');
const { connectMysql, MYSQL_SERVERS } = require('../test/slow/support/mysql-server');
const { startPostgres } = require('../test/slow/support/postgres-server');
const { REDIS_CLIENTS } = require('../test/slow/support/redis-clients');
const { startRedis } = require('../test/slow/support/redis-server');
const { POSTGRES_CLIENTS, SQLITE_DRIVERS } = require('../test/slow/support/sql-drivers');
const { lackOf } = require('../test/support/installed');

const placeOn = ({ url }, name) => ({ url: Object.assign(new URL(url), { pathname: name }).href });

const createWith = (connect) => async (server, number) => {
  const pool = connect(server);
  await pool.query(`CREATE DATABASE app${number}`).finally(() => pool.end());
  return placeOn(server, `app${number}`);
};

const likeMysql = (name) => ({
  ...MYSQL_SERVERS[name],
  create: createWith(connectMysql),
  connect: connectMysql,
  storeOf: (build, pool) => build('mysql').mysqlStore(pool),
});

const DATABASES = {
  PostgreSQL: {
    lack: lackOf('initdb'),
    start: startPostgres,
    create: createWith(POSTGRES_CLIENTS.pg.connect),
    connect: POSTGRES_CLIENTS.pg.connect,
    storeOf: (build, pool) => build('postgres').postgresStore(pool),
    // Otherwise autovacuum would do it, and might change a query's plan in the middle of the rounds.
    settle: (pool) => pool.query('ANALYZE'),
    isInRelease: true,
  },

  MongoDB: {
    lack: lackOf('mongod'),
    start: (...flags) => startReplicaSet(1, ...flags),
    create: (server, number) => placeOn(server, `app${number}`),
    // The copy in bench/, since better-auth checks ids against that copy's ObjectId class.
    connect: async ({ url }) => (await require('mongodb').MongoClient.connect(url)).db(),
    storeOf: (build, database) => build('mongodb').mongoStore(database),
  },

  MySQL: likeMysql('MySQL'),
  MariaDB: likeMysql('MariaDB'),

  Redis: {
    lack: lackOf('redis-server'),
    start: startRedis,
    create: (server, number) => placeOn(server, `${number}`),
    connect: REDIS_CLIENTS['node-redis 6'].connect,
    storeOf: (build, client) => build('redis').redisStore(client),
    isInRelease: true,
  },

  SQLite: {
    lack: SQLITE_DRIVERS['node:sqlite'].lack,
    start() {
      const folder = mkdtempSync(join(tmpdir(), 'jwtgate-bench-'));
      return { folder, remove: () => rmSync(folder, { recursive: true }) };
    },
    create: ({ folder }, number) => ({ file: join(folder, `app${number}.db`) }),
    connect({ file }, driver = 'node:sqlite') {
      const Database = driver === 'node:sqlite' ? require(driver).DatabaseSync : require(driver);
      const database = new Database(file);
      database.exec('PRAGMA journal_mode = WAL');
      return database;
    },
    storeOf: (build, database) => build('sqlite').sqliteStore(database),
    isInRelease: true,
  },
};

module.exports = { DATABASES };
