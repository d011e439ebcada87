// The stores that a release and today's build can share during a deploy.
const { join } = require('node:path');
const { describeUnless, lackOf } = require('../../support/installed');
const { startPostgres } = require('../support/postgres-server');
const { REDIS_CLIENTS } = require('../support/redis-clients');
const { startRedis } = require('../support/redis-server');
const { scratchFolder } = require('../../support/scratch');
const { POSTGRES_CLIENTS, SQLITE_DRIVERS } = require('../support/sql-drivers');

// A loaded machine must not turn into a 503.
const timeout = '20s';

/** An app's own store, as it was written for the first release. */
function sixMethodStore(release) {
  const store = release.require('jwtgate').memoryStore();
  // A table with five columns would drop any other member of a record.
  const columns = ({ owner, id, revision, expiresAt, data }) => ({
    owner,
    id,
    revision,
    expiresAt,
    data,
  });
  return {
    add: async (record, limit) => store.add(columns(record), limit),
    get: async (owner, id) => store.get(owner, id),
    replace: async (record) => store.replace(columns(record)),
    list: async (owner) => store.list(owner),
    remove: async (owner, id) => store.remove(owner, id),
    removeAll: async (owner) => store.removeAll(owner),
  };
}

const useOwnStore = (release) => () => {
  const store = sixMethodStore(release);
  return () => store;
};

/** Runs a server for a `describe`. Gives an object that has its `client` once the tests run. */
function useServer(start, { connect, close }) {
  const used = {};
  beforeAll(async () => {
    used.server = await start();
    used.client = await connect(used.server);
  }, 120_000);
  afterAll(async () => {
    await close(used.client);
    await used.server.remove();
  });
  return used;
}

function useRedis() {
  const redis = useServer(startRedis, REDIS_CLIENTS['node-redis 6']);
  return async () => {
    await redis.client.flushAll();
    return (build, name) =>
      build.require('jwtgate/redis').redisStore(redis.client, { prefix: name, timeout });
  };
}

function usePostgres() {
  const postgres = useServer(() => startPostgres('fsync=off'), POSTGRES_CLIENTS.pg);
  return async () => {
    // So that the build which is used first creates the table.
    await postgres.client.query('DROP SCHEMA public CASCADE; CREATE SCHEMA public');
    return (build, table) =>
      build.require('jwtgate/postgres').postgresStore(postgres.client, { table, timeout });
  };
}

function useSqlite() {
  const databases = [];
  afterEach(() => databases.splice(0).forEach((database) => database.close()));
  return () => {
    const file = join(scratchFolder(), 'logins.db');
    return (build, table) => {
      const database = SQLITE_DRIVERS['node:sqlite'].connect(file);
      databases.push(database);
      database.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF');
      return build.require('jwtgate/sqlite').sqliteStore(database, { table });
    };
  };
}

const SHARED_STORES = [
  ["a store of the app's own", 'jwtgate', undefined, useOwnStore],
  ['one Redis', 'jwtgate/redis', lackOf('redis-server'), useRedis],
  ['one PostgreSQL', 'jwtgate/postgres', lackOf('initdb'), usePostgres],
  ['one SQLite file', 'jwtgate/sqlite', SQLITE_DRIVERS['node:sqlite'].lack, useSqlite],
];

/**
 * `describe`, once for each store that the release has. `body` gets `shareStore()`, which empties
 * the store and resolves to `connect(build, name)`. With no name, the prefix or table is the
 * default, which is part of what is stored. `body` is also told whether the store `hasOnce`.
 */
function describeEachSharedStore(release, body) {
  for (const [title, entryPoint, lack, use] of SHARED_STORES) {
    if (!release.entryPoints.includes(entryPoint)) continue;
    describeUnless(
      lack,
      `in ${title}`,
      () => void body(use(release), { hasOnce: use !== useOwnStore }),
    );
  }
}

module.exports = { describeEachSharedStore, sixMethodStore };
