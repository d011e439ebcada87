const { fork, spawn } = require('node:child_process');
const { createHash } = require('node:crypto');
const { once } = require('node:events');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const request = require('supertest');
const { sqliteStore } = require('jwtgate/sqlite');
const { storeContract } = require('jwtgate/testing');
const { blocksOf, runCode } = require('../../support/docs');
const { describeUnless } = require('../../support/installed');
const { secret } = require('../../support/keys');
const { ROOT } = require('../../support/root');
const { setUpCode } = require('../support/set-ups');
const { idsIn, newRecord } = require('../support/records');
const { scratchFolder } = require('../../support/scratch');
const { claimsOf, serveSessions } = require('../../support/sessions');
const { load, SQLITE_DRIVERS } = require('../support/sql-drivers');
const { captureWarnings, jwt, mistake } = require('../../support/tokens');

for (const [driver, { lack, connect }] of Object.entries(SQLITE_DRIVERS)) {
  describeUnless(lack, `a database of ${driver}`, () => {
    let file, db, store;
    const closers = [];
    function open(options) {
      const database = connect(file, options);
      closers.push(() => database.close());
      return database;
    }
    beforeEach(() => {
      file = join(scratchFolder(), 'logins.db');
      db = open();
      store = sqliteStore(db);
    });
    afterEach(() => closers.splice(0).forEach((close) => close()));
    const rowsOf = (sql) => JSON.parse(JSON.stringify(db.prepare(sql).all()));

    async function startProcess() {
      const child = fork(require.resolve('../support/session-process'), {
        execArgv: ['--no-warnings'],
      });
      closers.push(() => child.kill());
      child.send({ jwt, driver, file });
      const [url] = await once(child, 'message');
      const post = (path, body) => request(url).post(path).send(body);
      return { child, post, logIn: () => post('/login', { email: 'ada', password: 'x' }) };
    }

    test('two processes share a file, and a kill loses nothing that was acknowledged', async () => {
      db.exec('PRAGMA journal_mode = WAL');
      const apps = await Promise.all([startProcess(), startProcess()]);
      const inBoth = (times, call) =>
        Promise.all(Array.from({ length: times }, (_, index) => call(apps[index % 2])));
      const [kept, ended] = (await inBoth(10, (app) => app.logIn().expect(200))).map((r) => r.body);
      const answers = await inBoth(20, (app) => app.post('/refresh', kept).expect(200));
      expect(new Set(answers.map(({ body }) => body.refresh_token)).size).toBe(1);
      await apps[1].post('/logout', ended).expect(204);

      const acknowledged = [answers[0].body];
      await inBoth(40, async ({ child, logIn }) => {
        const answer = await logIn().catch(() => undefined);
        if (answer?.ok && acknowledged.push(answer.body) > 5) child.kill('SIGKILL');
      });
      expect(acknowledged.length).toBeGreaterThan(5);
      const api = await serveSessions({ store: sqliteStore(open()), now: undefined });
      for (const tokens of acknowledged) expect(await api.use(tokens)).toBe('ok');
      expect(await api.use(ended)).toBe('token_revoked');
    });

    test("a lock is waited for while the event loop runs, and the app's busy_timeout stays", async () => {
      db.exec('PRAGMA busy_timeout = 60000');
      const [other, record] = [open(), newRecord()];
      other.exec('BEGIN EXCLUSIVE');
      const calls = [store.add(record, 9), store.list('a')];
      await sleep(50);
      other.exec('COMMIT');
      await Promise.all(calls);
      expect(await idsIn(store, record.owner)).toEqual([record.id]);
      db.exec('PRAGMA busy_timeout = 7');
      await store.list('a');
      expect(rowsOf('PRAGMA busy_timeout')).toEqual([{ timeout: 7 }]);
    });

    test('a lock that lasts is a 503, and the failed write stays undone', async () => {
      const warnings = captureWarnings();
      const api = await serveSessions({ store });
      const tokens = await api.tokens();
      const other = open();
      // Without WAL, a reader lets a write begin, but not commit.
      other.exec('BEGIN; SELECT * FROM jwtgate_logins');
      await api.post('/logout', tokens).expect(503);
      expect(warnings[0].message).toMatch(/busy for 2000 ms: database is locked/);
      other.exec('COMMIT');
      expect(await api.use(tokens)).toBe('ok');
    });

    test.each([
      ['WAL', 'remove'],
      ['DELETE', 'remove'],
      ['DELETE', 'get'],
    ])("in %s mode, the app's writes are committed after %s met a lock", async (mode, method) => {
      db.exec(`PRAGMA journal_mode = ${mode}; CREATE TABLE orders (id)`);
      const [other, record] = [open(), newRecord()];
      await store.add(record, 9);
      await store.get(record.owner, record.id);
      other.exec('BEGIN EXCLUSIVE');
      const waiting = store[method](record.owner, record.id);
      other.exec('COMMIT');
      const countOrders = () => other.prepare('SELECT * FROM orders').all().length;
      db.exec('INSERT INTO orders VALUES (1)');
      expect(countOrders()).toBe(1);
      expect(await waiting).toBeTruthy();
      db.exec('INSERT INTO orders VALUES (2)');
      expect(countOrders()).toBe(2);
    });

    test("a logout waits for the app's own transaction, whose rollback would undo it", async () => {
      const record = newRecord();
      await store.add(record, 9);
      db.exec('BEGIN');
      const removing = store.remove(record.owner, record.id);
      db.exec('ROLLBACK');
      expect([await removing, await store.list(record.owner)]).toEqual([true, []]);
    });

    test.each([
      [
        'transaction',
        () => (db.exec('BEGIN; SELECT * FROM jwtgate_logins'), () => db.exec('COMMIT')),
      ],
      [
        'iterator',
        () => {
          const rows = db.prepare('SELECT * FROM jwtgate_logins').iterate();
          rows.next();
          return () => [...rows];
        },
      ],
    ])("the app's open %s does not hide another process's logout", async (_, begin) => {
      db.exec('PRAGMA journal_mode = WAL');
      const [ended, kept] = [newRecord(), newRecord()];
      for (const record of [ended, kept]) await store.add(record, 9);
      const finish = begin();
      await sqliteStore(open()).remove(ended.owner, ended.id);
      const reads = [ended, kept].map(({ owner, id }) => store.get(owner, id));
      finish();
      expect(await Promise.all(reads)).toEqual([undefined, kept]);
    });

    test("with WAL, a read does not wait for another process's write", async () => {
      db.exec('PRAGMA journal_mode = WAL');
      const record = newRecord();
      await store.add(record, 9);
      open().exec('BEGIN IMMEDIATE');
      expect(store.get(record.owner, record.id)).toEqual(record);
    });

    describe('the guards of one turn', () => {
      let api, logins;
      beforeEach(async () => {
        db.exec('PRAGMA journal_mode = WAL');
        api = await serveSessions({ store });
        logins = [];
        for (const name of ['ada', 'bo', 'cy', 'di']) logins.push(await api.tokens(name));
      });
      const checkAll = (answers = []) => [
        answers,
        ...logins.map(({ access_token }, index) => {
          const req = { headers: { authorization: `Bearer ${access_token}` } };
          return new Promise((done) =>
            api.guard(req, undefined, (error) =>
              done((answers[index] = error?.code ?? req.user.sub)),
            ),
          );
        }),
      ];

      test('share a statement, but the first is answered at once, and so is a direct get', async () => {
        captureWarnings();
        const [damaged, ended] = [logins[1], logins[2]].map((tokens) => claimsOf(tokens).sid);
        db.prepare("UPDATE jwtgate_logins SET data = '{' WHERE id = ?").run(damaged);
        open().prepare('DELETE FROM jwtgate_logins WHERE id = ?').run(ended);
        const [answers, ...pending] = checkAll();
        expect(answers).toEqual(['ada']);
        expect(store.get(damaged.slice(0, 16), damaged)).toMatchObject({ data: '{' });
        await Promise.all(pending);
        expect(answers).toEqual(['ada', 'store_unavailable', 'token_revoked', 'di']);
      });

      test('use the index, even if ANALYZE has seen only one row', async () => {
        db.exec('DELETE FROM jwtgate_logins WHERE position > 1; ANALYZE');
        const prepare = jest.spyOn(Object.getPrototypeOf(db), 'prepare');
        await Promise.all(checkAll());
        const sql = prepare.mock.calls.flat().find((text) => text.includes('json_each'));
        const plan = db.prepare(`EXPLAIN QUERY PLAN ${sql}`).all('[]', 0);
        expect(plan.at(-1).detail).toMatch(/^SEARCH stored USING INDEX sqlite_autoindex/);
      });

      test("see another process's logout behind the app's open transaction", async () => {
        db.exec('BEGIN; SELECT * FROM jwtgate_logins');
        open().exec('DELETE FROM jwtgate_logins');
        const [, ...pending] = checkAll();
        await sleep(20);
        db.exec('COMMIT');
        expect(await Promise.all(pending)).toEqual(Array(4).fill('token_revoked'));
      });

      test("go through the app's own get, if it has replaced the store's", async () => {
        const get = jest.spyOn(store, 'get');
        await Promise.all(checkAll());
        expect(get).toHaveBeenCalledTimes(4);
      });
    });

    test('a full database refuses, and keeps what it has', async () => {
      const first = newRecord();
      await store.add(first, 1);
      db.exec('PRAGMA max_page_count = 1');
      const large = newRecord({ owner: first.owner, data: 'x'.repeat(100_000) });
      expect(() => store.add(large, 1)).toThrow(/full/);
      db.exec('BEGIN');
      const adding = store.add(large, 1);
      db.exec('COMMIT');
      await expect(adding).rejects.toMatchObject({ message: expect.stringContaining('full') });
      expect(await store.list(first.owner)).toEqual([first]);
    });

    test('expired rows go with later writes, 500 at a time', async () => {
      await store.list('a');
      db.exec(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1100)
        INSERT INTO jwtgate_logins SELECT i, i, i, 0, 1, '' FROM n`);
      const leftAfter = async (write) => (
        await write,
        rowsOf('SELECT 1 FROM jwtgate_logins').length
      );
      const kept = newRecord({ expiresAt: null });
      expect(await leftAfter(store.add(kept, 9))).toBe(601);
      expect(await leftAfter(store.replace({ ...kept, revision: 1 }))).toBe(101);
      expect(await leftAfter(store.once('a', Date.now() + 60_000))).toBe(2);
    });

    test("the manual's SQL makes the same table, whose format is as documented", async () => {
      const shape = () =>
        rowsOf(`SELECT sql FROM sqlite_schema WHERE sql NOT NULL ORDER BY name`).map(({ sql }) =>
          sql.replace(/["\s]/g, ''),
        );
      const migrated = sqliteStore(db, { createTable: false });
      expect(() => migrated.list('a')).toThrow('no such table: jwtgate_logins');
      await store.list('a');
      const created = shape();
      const [createSql] = blocksOf('docs/guides/databases/sqlite.md', 'sql');
      db.exec(`DROP TABLE jwtgate_logins; ${createSql}`);
      expect(shape()).toEqual(created);
      await migrated.add({ owner: 'o', id: 'a', revision: 0, expiresAt: null, data: '{}' }, 9);
      await migrated.once('é', 4e12);
      const hash = createHash('sha256').update('é', 'utf16le').digest('base64url');
      expect(rowsOf('SELECT * FROM jwtgate_logins')).toEqual([
        { position: 1, owner: 'o', id: 'a', revision: 0, expires_at: null, data: '{}' },
        { position: 2, owner: 'once', id: hash, revision: 0, expires_at: 4e12, data: '' },
      ]);
    });

    test('table may name an attached database, and a failed creation is tried again', async () => {
      const attached = sqliteStore(db, { table: 'my-auth.select' });
      expect(() => attached.list('a')).toThrow(/unknown database/);
      db.exec(`ATTACH ':memory:' AS "my-auth"`);
      await attached.add(newRecord(), 9);
      expect(rowsOf('SELECT 1 FROM "my-auth"."select"')).toHaveLength(1);
    });

    test('integers come back as numbers where the app asks for bigint', async () => {
      const big =
        driver === 'node:sqlite' ? open({ readBigInts: true }) : open().defaultSafeIntegers();
      const [own, record] = [sqliteStore(big), newRecord()];
      await own.add(record, 9);
      expect(await own.list(record.owner)).toEqual([record]);
      expect(await own.remove(record.owner, record.id)).toBe(true);
    });
  });
}

describeUnless(SQLITE_DRIVERS['node:sqlite'].lack, "the manual's set-up", () => {
  test('in the reference gives a working store', async () => {
    const [code] = blocksOf('docs/reference/sqlite-store.md', 'ts').filter((one) =>
      one.includes('import '),
    );
    const file = JSON.stringify(join(scratchFolder(), 'logins.db'));
    const { store } = runCode(`${code.replace("'logins.db'", file)}; export { store }`, {});
    await storeContract(() => store)[0].run();
  });

  test('comes up in four processes that start together on a new file', async () => {
    const program = `process.on('message', async ({ folder, at }) => {
      process.chdir(folder);
      while (Date.now() < at);
      try {
        ${setUpCode('node:sqlite')}
        await sessions.start({ sub: 'ada' }, {}, { setHeader() {} });
        process.send(database.prepare('PRAGMA journal_mode').get().journal_mode);
      } catch (error) {
        process.send(error.message);
      }
    })`;
    const options = {
      cwd: ROOT,
      env: { JWT_SECRET: secret },
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    };
    const children = [1, 2, 3, 4].map(() => spawn(process.execPath, ['-e', program], options));
    try {
      for (let round = 0; round < 60; round++) {
        const start = { folder: scratchFolder(), at: Date.now() + 10 };
        const answers = children.map((child) => (child.send(start), once(child, 'message')));
        expect((await Promise.all(answers)).map(([text]) => text)).toEqual(Array(4).fill('wal'));
      }
    } finally {
      for (const child of children) child.kill();
    }
  });
});

describe('sqliteStore', () => {
  const database = { exec() {}, prepare() {} };

  test.each([
    [undefined, /but got undefined/],
    ['logins.db', /but got a string/],
    [{ exec() {} }, /but got an object/],
    [Promise.resolve(), /but got a promise\. Await it/],
    [{ ...database, serialize() {}, parallelize() {} }, /sqlite3, which uses callbacks/],
  ])('names what it got in place of a database (%#)', (wrong, cause) => {
    expect(mistake(() => sqliteStore(wrong))).toMatch(cause);
  });

  test.each([
    ['libsql/promise', (Database) => new Database(':memory:')],
    ['@libsql/client', ({ createClient }) => createClient({ url: ':memory:' })],
  ])('refuses the asynchronous %s, and names the driver that works', (name, connect) => {
    expect(mistake(() => sqliteStore(connect(load(name))))).toMatch(/from 'libsql'/);
  });

  test.each([
    [{ table: 'a"b' }, /`table` must be a name or schema\.name/],
    [{ timeout: 1 }, /has no option "timeout"/],
  ])('names the mistake in the options %j', (options, cause) => {
    expect(mistake(() => sqliteStore(database, options))).toMatch(cause);
  });
});
