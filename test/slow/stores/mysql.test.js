const { AsyncLocalStorage } = require('node:async_hooks');
const { createHash } = require('node:crypto');
const { setTimeout: sleep } = require('node:timers/promises');
const { mysqlStore } = require('jwtgate/mysql');
const { storeContract } = require('jwtgate/testing');
const { blocksOf } = require('../../support/docs');
const { eventually } = require('../../support/http');
const { describeUnless } = require('../../support/installed');
const { serveSessions } = require('../../support/sessions');
const { captureWarnings, mistake } = require('../../support/tokens');
const { connectMysql, MYSQL_SERVERS } = require('../support/mysql-server');
const { countFailures, idsIn, newRecord } = require('../support/records');
const { runSetUp } = require('../support/set-ups');
const { load } = require('../support/sql-drivers');
const { survivesOutages } = require('./survives-outages');

const [CREATE_SQL, GRANT_SQL] = blocksOf('docs/guides/databases/mysql.md', 'sql');

/** The checks of the contract that do not wait for an expiry. */
async function keepsContract(store) {
  const checks = storeContract(() => store).filter(({ name }) => !/expired|until/.test(name));
  for (const { run } of checks) await run();
}

for (const [name, { lack, start }] of Object.entries(MYSQL_SERVERS)) {
  describeUnless(lack, `a server of ${name}`, () => {
    let server, admin;
    const pools = [];
    beforeAll(async () => {
      server = await start();
      admin = connectMysql(server, { connectionLimit: 1, multipleStatements: true });
    }, 120_000);
    afterEach(async () => {
      await Promise.allSettled(pools.splice(0).map((pool) => pool.end()));
      await admin.query('SET GLOBAL read_only = 0; DROP TABLE IF EXISTS jwtgate_logins');
    });
    afterAll(() => admin.end().finally(server.remove));

    const rowsOf = async (sql) => (await admin.query(sql))[0];
    const open = (pool, options) => mysqlStore(pool, { timeout: '20s', ...options });

    function connect(options, url = server.url) {
      pools.push(connectMysql({ url }, { connectionLimit: 2, ...options }));
      return pools.at(-1);
    }

    /** A pool whose every connection begins with this statement. */
    const connectWith = (sql, options) => {
      const pool = connect(options);
      pool.pool.on('connection', (connection) => connection.query(sql));
      return pool;
    };

    survivesOutages(
      () => server,
      (options, port = server.port) =>
        open(connect({}, server.url.replace(server.port, port)), options),
    );

    test('the stored format is as documented', async () => {
      const store = open(connect());
      await store.add({ owner: 'o', id: 'a', revision: 0, expiresAt: 4e12, data: '"é"' }, 9);
      await store.add({ owner: 'o', id: 'b', revision: 0, expiresAt: null, data: '{}' }, 9);
      await store.once('é', 4e12);
      const hash = createHash('sha256').update('é', 'utf16le').digest('base64url');
      const rows = await rowsOf('SELECT * FROM jwtgate_logins ORDER BY owner, id');
      expect(rows.map((row) => Object.values(row).map(String))).toEqual([
        ['o', 'a', '1', '0', '4000000000000', '"é"'],
        ['o', 'b', '2', '0', 'null', '{}'],
        [`once:${hash}`, hash, '1', '0', '4000000000000', ''],
      ]);
    });

    test("with the manual's SQL and createTable: false, it needs no right to create", async () => {
      await admin.query("CREATE USER 'my_app'@'%'");
      const shape = async () => (await rowsOf('SHOW CREATE TABLE jwtgate_logins'))[0];
      await expect(open(admin, { createTable: false }).list('a')).rejects.toThrow("doesn't exist");
      await open(admin).list('a');
      const created = await shape();
      await admin.query(`DROP TABLE jwtgate_logins; ${CREATE_SQL} ${GRANT_SQL}`);
      expect(await shape()).toEqual(created);
      const pool = connect({}, server.url.replace('app@', 'my_app@'));
      await keepsContract(open(pool, { createTable: false }));
    });

    test.each(['docs/guides/databases/mysql.md', 'docs/reference/mysql-store.md'])(
      'the set-up in %s gives a working store',
      async (page) => {
        const env = { DATABASE_URL: server.url };
        const { store, client } = await runSetUp('mysql2/promise', 'pool', env, [page]);
        pools.push(client);
        await storeContract(() => store)[0].run();
      },
    );

    test('every statement uses an index, and none has text of a user', async () => {
      const [pool, sent] = [connect(), []];
      pool.pool.on('connection', (connection) => {
        const query = connection.query.bind(connection);
        connection.query = (options, done) => (sent.push(options.sql), query(options, done));
      });
      const store = open(pool);
      const api = await serveSessions({ store });
      const tokens = await api.refreshed(await api.tokens('marker'));
      await Promise.all([store.get('a', 'b'), store.get('c', 'd')]);
      await api.post('/logout', tokens).expect(204);
      await api.sessions.revokeAll('marker');
      expect(sent.join()).not.toContain('marker');
      const values = Array.from({ length: 3000 }, (_, index) => `(${index}, '', 1, 0, 4e12, '')`);
      await admin.query(
        `INSERT INTO jwtgate_logins VALUES ${values}; ANALYZE TABLE jwtgate_logins`,
      );
      const searching = sent.filter((sql) => sql.includes('WHERE'));
      expect(searching.length).toBeGreaterThan(10);
      for (const sql of searching.map((one) => one.replace(/^.*? FOR \*\//, ''))) {
        expect(['ALL', 'index']).not.toContain((await rowsOf(`EXPLAIN ${sql}`))[0].type);
      }
    });

    test('expired rows go with later writes, 500 at a time', async () => {
      const [store, kept] = [open(connect()), newRecord({ expiresAt: null })];
      await store.list('a');
      const values = Array.from({ length: 1100 }, (_, index) => `(${index}, '', 1, 0, 1, '')`);
      await admin.query(`INSERT INTO jwtgate_logins VALUES ${values}`);
      const leftAfter = async (write) => (await write, rowsOf('SELECT 1 FROM jwtgate_logins'));
      expect(await leftAfter(store.add(kept, 9))).toHaveLength(601);
      expect(await leftAfter(store.replace({ ...kept, revision: 1 }))).toHaveLength(101);
      expect(await leftAfter(store.once('a', Date.now() + 60_000))).toHaveLength(2);
    });

    test.each([
      ['callbacks', () => connect().pool],
      ['changed rows in place of found rows', () => connect({ flags: '-FOUND_ROWS' })],
      ['another character set', () => connect({ charset: 'latin1' })],
      ['results in UTF-16', () => connectWith('SET character_set_results = utf16')],
      ['a connection in UTF-16', () => connectWith('SET character_set_connection = utf16')],
      ['its own conversions', () => connect({ typeCast: () => 0, nestTables: true })],
      ['no conversions', () => connect({ typeCast: false, namedPlaceholders: true })],
      ['its own placeholders', () => connect({ queryFormat: (sql) => sql.replace(/:\w+/g, '1') })],
      ['another sql_mode', () => connectWith("SET sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI'")],
      ['safe updates', () => connectWith('SET sql_safe_updates = 1, sql_select_limit = 0')],
      ['another current database', () => connectWith('USE information_schema')],
      ['autocommit off', () => connectWith('SET autocommit = 0')],
      ['serializable', () => connectWith('SET SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE')],
    ])('a pool with %s changes nothing', async (_, makePool) => {
      const [store, record] = [open(makePool()), newRecord({ data: `é 🔑 \\' :a ?` })];
      await keepsContract(store);
      await store.add(record, 9);
      expect(await open(connect()).list(record.owner)).toEqual([record]);
    });

    test('a transaction that the app left open hides no logout, undoes none, and is left as it is', async () => {
      const [pool, other] = [connect(), open(connect())];
      const [store, first, second] = [open(pool), newRecord(), newRecord()];
      for (const record of [first, second]) await store.add(record, 9);
      await admin.query('CREATE TABLE IF NOT EXISTS orders (id INT)');
      const leaked = await pool.getConnection();
      await leaked.query('BEGIN');
      await leaked.query('INSERT INTO orders VALUES (1)');
      await leaked.query('SELECT * FROM jwtgate_logins');
      leaked.release();
      await other.remove(first.owner, first.id);
      expect(await store.get(first.owner, first.id)).toBeUndefined();
      expect(await store.remove(second.owner, second.id)).toBe(true);
      expect(await rowsOf('SELECT * FROM orders')).toEqual([]);
      expect((await leaked.query('SELECT * FROM orders'))[0]).toHaveLength(1);
      await leaked.query('ROLLBACK');
      expect(await other.list(second.owner)).toEqual([]);
    });

    test('a pool that has only open transactions is a 503 that says so', async () => {
      const pool = connect({ connectionLimit: 1 });
      await pool.query('BEGIN');
      await expect(open(pool).list('a')).rejects.toThrow('released with a transaction open');
      await pool.query('COMMIT');
      expect(await open(pool).list('a')).toEqual([]);
    });

    test('a replica says neither yes nor no, takes no write, and its connections leave the pool', async () => {
      const warnings = captureWarnings();
      const pool = connect({ connectionLimit: 1 });
      const [store, record] = [open(pool), newRecord()];
      const api = await serveSessions({ store });
      const tokens = await api.tokens();
      await store.add(record, 9);
      const connectionId = async () => (await pool.query('SELECT CONNECTION_ID() AS id'))[0][0].id;
      const before = await connectionId();
      await admin.query('SET GLOBAL read_only = 1');
      expect(await api.use(tokens)).toBe('store_unavailable');
      expect(warnings[0].message).toContain('MySQL is a replica');
      expect(await connectionId()).not.toBe(before);
      const calls = [
        () => store.get('no', 'one'),
        () => store.remove(record.owner, record.id),
        () => store.replace({ ...record, revision: 1 }),
        () => store.once('a', Date.now() + 60_000),
        () => open(pool, { table: 'missing' }).list('a'),
      ];
      for (const call of calls) await expect(call()).rejects.toThrow('is a replica');
      await admin.query('SET GLOBAL read_only = 0');
      expect(await store.list(record.owner)).toEqual([record]);
    });

    test('what failed while it waited for a connection is never sent', async () => {
      const [pool, kept] = [connect({ connectionLimit: 1 }), newRecord()];
      await open(pool).add(kept, 9);
      const held = await pool.getConnection();
      await expect(open(pool, { timeout: '100ms' }).removeAll(kept.owner)).rejects.toThrow(
        '100 ms',
      );
      held.release();
      expect(await idsIn(open(pool), kept.owner)).toEqual([kept.id]);
    });

    test('a locked row holds up no read, and its write fails in time', async () => {
      const [store, record] = [open(connect(), { timeout: '500ms' }), newRecord()];
      await open(admin).add(record, 9);
      await admin.query('BEGIN; SELECT * FROM jwtgate_logins FOR UPDATE');
      try {
        expect(await store.list(record.owner)).toEqual([record]);
        await expect(store.remove(record.owner, record.id)).rejects.toThrow('500 ms');
      } finally {
        await admin.query('ROLLBACK');
      }
    });

    test.each([
      ["a backup's lock", 'FLUSH TABLES WITH READ LOCK', 'UNLOCK TABLES'],
      ['locks on every row', 'BEGIN; SELECT * FROM jwtgate_logins FOR UPDATE', 'ROLLBACK'],
    ])("%s does not make the store use up the server's connections", async (_, lock, unlock) => {
      const store = open(connect({ connectionLimit: 10 }), { timeout: '100ms' });
      await open(admin).add(newRecord(), 9);
      const countThreads = async () => (await rowsOf('SHOW PROCESSLIST')).length;
      const before = await countThreads();
      await admin.query(lock);
      try {
        for (let wave = 0; wave < 8; wave++) {
          expect(await countFailures(10, () => store.add(newRecord(), 9))).toBe(10);
          await sleep(300);
        }
        expect((await countThreads()) - before).toBeLessThan(40);
        await eventually(async () => expect(await store.list('a')).toEqual([]));
      } finally {
        await admin.query(unlock);
      }
      await eventually(() => store.add(newRecord(), 9));
    });

    test("one locked row among other writes does not use up the server's connections", async () => {
      const store = open(connect({ connectionLimit: 10 }), { timeout: '100ms' });
      const locked = newRecord();
      await open(admin).add(locked, 9);
      const countThreads = async () => (await rowsOf('SHOW PROCESSLIST')).length;
      const before = await countThreads();
      await admin.query(
        `BEGIN; SELECT 1 FROM jwtgate_logins WHERE owner = '${locked.owner}' AND id = '${locked.id}' FOR UPDATE`,
      );
      try {
        for (let wave = 0; wave < 8; wave++) {
          expect(await countFailures(8, () => store.remove(locked.owner, locked.id))).toBe(8);
          await countFailures(1, () => store.remove('~', 'other'));
          await sleep(300);
        }
        expect((await countThreads()) - before).toBeLessThanOrEqual(30);
      } finally {
        await admin.query('ROLLBACK');
      }
      await eventually(() => store.add(newRecord(), 9));
    });

    test("the app's statements on a connection that it released too early are not lost", async () => {
      const pool = connect({ connectionLimit: 1 });
      await admin.query('CREATE TABLE audit (id INT)');
      const early = await pool.getConnection();
      const running = [early.query('DO SLEEP(1)'), early.query('INSERT INTO audit VALUES (1)')];
      early.release();
      await expect(open(pool, { timeout: '100ms' }).list('a')).rejects.toThrow('100 ms');
      await Promise.all(running);
      expect(await rowsOf('SELECT * FROM audit')).toEqual([{ id: 1 }]);
      expect(await open(pool).list('a')).toEqual([]);
    });

    test('connections that were reset while idle fail no call', async () => {
      const pool = connect();
      await Promise.all([open(pool).list('a'), open(pool).list('b')]);
      // The pool hears of the reset only after it has lent the connection.
      pool.pool.once('acquire', ({ stream }) => stream.destroy(new Error('reset')));
      expect(await open(pool).list('a')).toEqual([]);
    });

    test('a connection that the app left read-only leaves the pool', async () => {
      const pool = connect({ connectionLimit: 1 });
      await open(pool).list('a');
      await pool.query('SET SESSION TRANSACTION READ ONLY');
      await expect(open(pool).add(newRecord(), 9)).rejects.toThrow('READ ONLY');
      await open(pool).add(newRecord(), 9);
    });

    test("more of one user's logins than the server can take fail unsent, with their cause", async () => {
      const [pool, { owner }] = [connect(), newRecord()];
      await open(pool).list('a');
      await admin.query(
        'CREATE TRIGGER slow BEFORE INSERT ON jwtgate_logins FOR EACH ROW DO SLEEP(0.05)',
      );
      const store = open(pool, { timeout: '2s' });
      const adding = Array.from({ length: 50 }, () => store.add(newRecord({ owner }), 99));
      const failures = (await Promise.allSettled(adding)).flatMap(({ reason }) => reason ?? []);
      expect(failures.at(-1).message).toContain('earlier writes for the same user');
      expect(await store.list(owner)).toHaveLength(50 - failures.length);
    });

    test('instances that add and remove at once get past every deadlock', async () => {
      const stores = [1, 2, 3, 4].map(() => open(connect({ connectionLimit: 4 })));
      const { owner } = newRecord();
      const churn = (index) =>
        index % 5 ? stores[index % 4].add(newRecord({ owner }), 2) : stores[0].removeAll(owner);
      expect(await countFailures(200, churn)).toBe(0);
      expect((await idsIn(stores[0], owner)).length).toBeLessThanOrEqual(2);
    });

    test('an error has no record in it', async () => {
      const store = open(connect());
      await store.list('a');
      await admin.query('ALTER TABLE jwtgate_logins ADD other INT NOT NULL');
      const error = await store.add(newRecord({ data: 'marker' }), 9).catch((thrown) => thrown);
      expect(error.message).toContain("'other'");
      expect(JSON.stringify(error)).not.toContain(Buffer.from('marker').toString('hex'));
    });

    const replacing = (pool, getConnection) => Object.assign(pool, { getConnection });

    test.each([
      ['a Proxy', (current, pool) => new Proxy(pool, { get: (_, name) => current()[name] })],
      [
        'a Proxy with callbacks',
        (current, { pool }) => new Proxy(pool, { get: (_, name) => current().pool[name] }),
      ],
      [
        'its own getConnection',
        (current, pool) => replacing(pool, () => current().getConnection()),
      ],
      [
        'its own getConnection inside',
        (current, pool) => (
          replacing(pool.pool, (done) => current().pool.getConnection(done)),
          pool
        ),
      ],
      [
        'USE on each connection',
        (current, pool) => {
          const lend = pool.getConnection.bind(pool);
          return replacing(pool, async () => {
            const connection = await lend();
            await connection.query(`USE ${current().pool.config.connectionConfig.database}`);
            return connection;
          });
        },
      ],
    ])(
      "a pool that chooses a tenant by %s never reads another tenant's logins",
      async (_, wrap) => {
        await admin.query('CREATE DATABASE IF NOT EXISTS other');
        const [a, b] = [connect(), connect({}, server.url.replace(/app$/, 'other'))];
        const tenant = new AsyncLocalStorage();
        const [store, record] = [open(wrap(() => tenant.getStore() ?? a, connect())), newRecord()];
        await tenant.run(b, () => store.add(record, 9));
        const reads = [b, a].map((pool) =>
          tenant.run(pool, () => store.get(record.owner, record.id)),
        );
        expect(await Promise.all(reads)).toEqual([record, undefined]);
      },
    );

    test('table may name another database', async () => {
      await admin.query('CREATE DATABASE `My-Auth`');
      await open(connect(), { table: 'My-Auth.select' }).add(newRecord(), 9);
      expect(await rowsOf('SELECT 1 FROM `My-Auth`.`select`')).toHaveLength(1);
    });
  });
}

describe('mysqlStore', () => {
  const mysql = load('mysql2');

  test.each([
    [undefined, /but got undefined/],
    ['mysql://app:secret@localhost', /but got a string\.$/],
    [{ host: 'localhost' }, /but got an object/],
    [Promise.resolve(), /but got a promise\. Await it/],
    [Object.create(mysql.Connection.prototype), /but got a single connection/],
    [mysql.createPoolCluster(), /but got a pool cluster/],
    [{ getConnection() {} }, /but got a pool of another driver/],
    [new (require('pg').Pool)(), /but got a pool of PostgreSQL/],
    [new (require('sequelize'))({ dialect: 'postgres' }), /but got an ORM/],
  ])('names what it got in place of a pool (%#)', (wrong, cause) => {
    expect(mistake(() => mysqlStore(wrong))).toMatch(cause);
  });

  test.each([
    [{ timeout: 2000 }, /write '500ms'/],
    [{ table: 'a`b' }, /`table` must be a name or schema\.name/],
    [{ collection: 'a' }, /collection/],
  ])('names the mistake in the options %j', (options, cause) => {
    expect(mistake(() => mysqlStore(mysql.createPool({}), options))).toMatch(cause);
  });
});
