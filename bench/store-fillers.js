// Opens each store, with a way to put a batch of records straight into it.
const { createReadStream, readdirSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { finished } = require('node:stream/promises');
const { DATABASES } = require('./databases');

/** For servers that read through a cache of their own. It holds the large store with its indexes. */
const CACHE_GB = 4;

/** Brings a folder's files into the system's cache, where those of a busy server are. */
async function readAll(folder) {
  for (const name of readdirSync(folder)) {
    await finished(createReadStream(join(folder, name), { highWaterMark: 2 ** 20 }).resume());
  }
}

/** Starts a server, which lasts until the clean-up, and opens a store on it. */
async function open(name, { own, build }, ...flags) {
  const { start, connect, storeOf } = DATABASES[name];
  const client = await connect(await own(start(...flags), ({ remove }) => remove()));
  return [storeOf(build, client), client];
}

const likeMysql = (name) => async (context) => {
  const [store, pool] = await open(name, context, `--innodb-buffer-pool-size=${CACHE_GB}G`);
  const columns = 'owner, id, position, revision, expires_at, data';
  const toRow = ({ owner, id, expiresAt, data }) => [owner, id, 1, 0, expiresAt, data];
  return {
    store,
    insert: (records) =>
      pool.query(`INSERT INTO jwtgate_logins (${columns}) VALUES ?`, [records.map(toRow)]),
    async settle() {
      const connection = await pool.getConnection();
      await connection.query('ANALYZE TABLE jwtgate_logins');
      // Writes the changed pages now, and not during the rounds.
      await connection.query('FLUSH TABLES jwtgate_logins FOR EXPORT');
      await connection.query('UNLOCK TABLES');
      connection.release();
    },
  };
};

const FILLERS = {
  memory({ build }) {
    const store = build().memoryStore();
    return { store, insert: (records) => records.forEach((record) => store.add(record, 1)) };
  },

  SQLite({ own, build, driver }, mmapSize) {
    const { start, connect, storeOf } = DATABASES.SQLite;
    const { folder } = own(start(), ({ remove }) => remove());
    const database = connect({ file: join(folder, 'logins.db') }, driver);
    if (mmapSize) database.exec(`PRAGMA mmap_size = ${mmapSize}`);
    return {
      store: storeOf(build, database),
      insert(records) {
        const insert = database.prepare('INSERT INTO jwtgate_logins VALUES (NULL, ?, ?, 0, ?, ?)');
        database.exec('BEGIN');
        for (const { owner, id, expiresAt, data } of records)
          insert.run(owner, id, expiresAt, data);
        database.exec('COMMIT');
      },
      settle: () => database.exec('PRAGMA wal_checkpoint(TRUNCATE)'),
      warm: () => readAll(folder),
    };
  },

  'SQLite, mmap': (context) => FILLERS.SQLite(context, 2_000_000_000),

  async PostgreSQL(context) {
    const [store, pool] = await open('PostgreSQL', context);
    const toRow = ({ owner, id, ...record }) => ({
      owner,
      records: { [id]: { order: 1, ...record } },
      expires_at: record.expiresAt,
    });
    return {
      store,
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
    };
  },

  async MongoDB(context) {
    const [store, database] = await open('MongoDB', context, '--wiredTigerCacheSizeGB', CACHE_GB);
    const toDocument = ({ owner, id, expiresAt, data }) => ({
      _id: `${owner} 1`,
      owner,
      id,
      position: 1,
      revision: 0,
      expiresAt: new Date(expiresAt),
      data,
    });
    return {
      store,
      insert: (records) =>
        database.collection('jwtgate_logins').insertMany(records.map(toDocument)),
      settle: () => database.admin().command({ fsync: 1 }),
    };
  },

  MySQL: likeMysql('MySQL'),
  MariaDB: likeMysql('MariaDB'),

  async Redis(context) {
    const flags = ['--appendonly', 'yes', '--auto-aof-rewrite-percentage', 0];
    const [store, client] = await open('Redis', context, ...flags);
    const insertOne = ({ owner, id, expiresAt, data }) => [
      client.hSet(`jwtgate:${owner}`, id, `1 0 ${expiresAt} ${data}`),
      client.pExpireAt(`jwtgate:${owner}`, expiresAt),
    ];
    return {
      store,
      insert: (records) => Promise.all(records.flatMap(insertOne)),
    };
  },
};

module.exports = { FILLERS };
