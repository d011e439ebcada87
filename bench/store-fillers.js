// Opens each store, with a way to put a batch of records straight into it.
const { createReadStream, mkdtempSync, readdirSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { dirname, join } = require('node:path');
const { finished } = require('node:stream/promises');
const { memoryStore } = require('../dist');
const { postgresStore } = require('../dist/postgres');
const { redisStore } = require('../dist/redis');
const { sqliteStore } = require('../dist/sqlite');
const { startPostgres } = require('../test/slow/support/postgres-server');
const { REDIS_CLIENTS } = require('../test/slow/support/redis-clients');
const { startRedis } = require('../test/slow/support/redis-server');
const { POSTGRES_CLIENTS, SQLITE_DRIVERS } = require('../test/slow/support/sql-drivers');

/** Brings a folder's files into the system's cache, where those of a busy server are. */
async function readAll(folder) {
  for (const name of readdirSync(folder)) {
    await finished(createReadStream(join(folder, name), { highWaterMark: 2 ** 20 }).resume());
  }
}

const FILLERS = {
  memory() {
    const store = memoryStore();
    return { store, insert: (records) => records.forEach((record) => store.add(record, 1)) };
  },

  SQLite(mmapSize = 0) {
    const folder = mkdtempSync(join(tmpdir(), 'jwtgate-bench-'));
    const database = SQLITE_DRIVERS['node:sqlite'].connect(join(folder, 'logins.db'));
    database.exec(`PRAGMA journal_mode = WAL; PRAGMA mmap_size = ${mmapSize}`);
    return {
      store: sqliteStore(database),
      insert(records) {
        const insert = database.prepare('INSERT INTO jwtgate_logins VALUES (NULL, ?, ?, 0, ?, ?)');
        database.exec('BEGIN');
        for (const { owner, id, expiresAt, data } of records)
          insert.run(owner, id, expiresAt, data);
        database.exec('COMMIT');
      },
      settle: () => database.exec('PRAGMA wal_checkpoint(TRUNCATE)'),
      warm: () => readAll(folder),
      close: () => (database.close(), rmSync(folder, { recursive: true })),
    };
  },

  'SQLite, mmap': () => FILLERS.SQLite(2_000_000_000),

  async PostgreSQL() {
    const server = await startPostgres();
    const pool = POSTGRES_CLIENTS.pg.connect(server);
    const toRow = ({ owner, id, ...record }) => ({
      owner,
      records: { [id]: { order: 1, ...record } },
      expires_at: record.expiresAt,
    });
    return {
      store: postgresStore(pool),
      insert: (records) =>
        pool.query(
          'INSERT INTO jwtgate_logins SELECT * FROM jsonb_populate_recordset(NULL::jwtgate_logins, $1)',
          [JSON.stringify(records.map(toRow))],
        ),
      settle: () => pool.query('VACUUM ANALYZE').then(() => pool.query('CHECKPOINT')),
      async warm() {
        const { rows } = await pool.query(
          "SELECT current_setting('data_directory') AS data, pg_relation_filepath('jwtgate_logins') AS file",
        );
        await readAll(dirname(join(rows[0].data, rows[0].file)));
      },
      close: () => pool.end().finally(server.remove),
    };
  },

  async Redis() {
    const server = await startRedis('--appendonly', 'yes', '--auto-aof-rewrite-percentage', 0);
    const client = await REDIS_CLIENTS['node-redis 6'].connect(server);
    const insertOne = ({ owner, id, expiresAt, data }) => [
      client.hSet(`jwtgate:${owner}`, id, `1 0 ${expiresAt} ${data}`),
      client.pExpireAt(`jwtgate:${owner}`, expiresAt),
    ];
    return {
      store: redisStore(client),
      insert: (records) => Promise.all(records.flatMap(insertOne)),
      close: () => (client.destroy(), server.remove()),
    };
  },
};

module.exports = { FILLERS };
