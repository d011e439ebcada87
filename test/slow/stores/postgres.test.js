const { createHash } = require('node:crypto');
const express = require('express');
const { postgresStore } = require('jwtgate/postgres');
const { storeContract } = require('jwtgate/testing');
const { blocksOf } = require('../../support/docs');
const { eventually, listen } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { startPostgres } = require('../support/postgres-server');
const { countFailures, idsIn, newRecord } = require('../support/records');
const { serveSessions } = require('../../support/sessions');
const { runSetUp } = require('../support/set-ups');
const { POSTGRES_CLIENTS } = require('../support/sql-drivers');
const { captureWarnings, mistake } = require('../../support/tokens');

const [CREATE_SQL, CLOSE_SQL] = blocksOf('docs/guides/databases/postgresql.md', 'sql');

describeWith('initdb', 'a PostgreSQL server', () => {
  let server, admin;
  const closers = [];
  beforeAll(async () => {
    server = await startPostgres();
    admin = POSTGRES_CLIENTS.pg.connect(server, { max: 1 });
    await admin.query('CREATE ROLE my_app LOGIN');
  }, 120_000);
  afterEach(async () => {
    for (const close of closers.splice(0)) await close();
    await eventually(() => admin.query('DROP TABLE IF EXISTS jwtgate_logins'));
  });
  afterAll(() => admin.end().finally(server.remove));

  const rowsOf = async (text, values) => (await admin.query(text, values)).rows;
  const open = (client, options) => postgresStore(client, { timeout: '20s', ...options });

  function connect(library, options, user = 'app') {
    const { connect, close } = POSTGRES_CLIENTS[library];
    const client = connect({ url: server.url.replace('app', user) }, options);
    closers.push(() => close(client));
    return client;
  }

  /** A store that notes each statement which it sends. */
  function watchedStore() {
    const sent = [];
    const query = (text, values) => (sent.push([text, values]), admin.query(text, values));
    return { sent, store: open({ query }) };
  }

  const fill = (count, expiresAt) =>
    admin.query(
      `INSERT INTO jwtgate_logins SELECT gen_random_uuid(), '{}', $2 FROM generate_series(1, $1)`,
      [count, expiresAt],
    );

  test('a guarded request is one statement on an index, and no text of a user is in any', async () => {
    const { sent, store } = watchedStore();
    const api = await serveSessions({ store });
    const tokens = await api.refreshed(await api.tokens('marker'));
    expect(sent.map(([text]) => text).join()).not.toContain('marker');
    await fill(5000, Infinity);
    await admin.query('ANALYZE jwtgate_logins');
    for (const [text, values] of sent.splice(0).filter(([text]) => !text.includes('CREATE'))) {
      expect(JSON.stringify(await rowsOf(`EXPLAIN ${text}`, values))).not.toContain('Seq Scan');
    }
    expect(await api.use(tokens)).toBe('ok');
    expect(sent).toEqual([[expect.stringMatching(/^SELECT .* WHERE owner = /), expect.anything()]]);
  });

  test('expired rows go with later writes, 500 at a time, and then once a minute', async () => {
    const { store } = watchedStore();
    await store.list('a');
    const countExpired = async () =>
      (await rowsOf('SELECT 1 FROM jwtgate_logins WHERE expires_at = 1')).length;
    const leftAfter = async (write) => (await write, countExpired());
    const kept = newRecord({ expiresAt: null });
    await fill(1100, 1);
    expect(await leftAfter(store.add(kept, 9))).toBe(600);
    expect(await leftAfter(store.replace({ ...kept, revision: 1 }))).toBe(100);
    expect(await leftAfter(store.once('a', Date.now() + 600_000))).toBe(0);
    await fill(1, 1);
    expect(await leftAfter(store.add(newRecord(), 9))).toBe(1);
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 60_000);
    expect(await leftAfter(store.add(newRecord(), 9))).toBe(0);
    expect(await idsIn(store, kept.owner)).toEqual([kept.id]);
    expect(await store.once('a', Date.now() + 1000)).toBe(false);
  });

  test('the stored format is as documented, and a row ends with its last record', async () => {
    const store = open(admin);
    const row = async (owner) =>
      (await rowsOf('SELECT * FROM jwtgate_logins WHERE owner = $1', [owner]))[0];
    const [a, b] = [4e12, null].map((expiresAt) => ({ revision: 0, expiresAt, data: '{}' }));
    await store.add({ ...a, owner: 'o', id: 'a' }, 9);
    await store.add({ ...b, owner: 'o', id: 'b' }, 9);
    const records = { a: { ...a, order: 1 }, b: { ...b, order: 2 } };
    expect(await row('o')).toEqual({ owner: 'o', records, expires_at: Infinity });
    await store.remove('o', 'b');
    expect(await row('o')).toMatchObject({ expires_at: 4e12 });
    await store.remove('o', 'a');
    expect(await row('o')).toEqual({ owner: 'o', records: {}, expires_at: 0 });
    await store.once('é', 4e12);
    const owner = `once:${createHash('sha256').update('é', 'utf16le').digest('base64url')}`;
    expect(await row(owner)).toEqual({ owner, records: {}, expires_at: 4e12 });
  });

  test("a row's end follows each replace, and its expired records go within eight", async () => {
    const [store, soon] = [open(admin), Date.now() + 60_000];
    const record = { owner: 'o', id: 'a', revision: 0, expiresAt: 4e12, data: '{}' };
    await store.add(record, 9);
    await store.add({ ...record, id: 'b', expiresAt: soon }, 9);
    const replace = async (revision, expiresAt) => {
      expect(await store.replace({ ...record, revision, expiresAt })).toBe(true);
      expect(await store.replace({ ...record, revision, expiresAt })).toBe(false);
      const [row] = await rowsOf('SELECT * FROM jwtgate_logins');
      return [row.expires_at, Object.keys(row.records).join()];
    };
    expect(await replace(1, 4e12)).toEqual([4e12, 'a,b']);
    expect(await replace(2, null)).toEqual([Infinity, 'a,b']);
    expect(await replace(3, 3e12)).toEqual([3e12, 'a,b']);
    expect(await replace(4, soon - 1)).toEqual([soon, 'a,b']);
    expect(await replace(5, 5e12)).toEqual([5e12, 'a,b']);
    jest.spyOn(Date, 'now').mockReturnValue(soon);
    for (const revision of [6, 7, 8]) await replace(revision, 5e12);
    expect(await replace(9, 5e12)).toEqual([5e12, 'a']);
  });

  test("with the manual's SQL and createTable: false, it needs no right to create", async () => {
    const store = open(connect('pg', {}, 'my_app'), { createTable: false });
    await expect(store.list('a')).rejects.toThrow('"jwtgate_logins" does not exist');
    const shape = () =>
      rowsOf(`SELECT column_name, data_type, is_nullable, collation_name, indexdef
        FROM information_schema.columns, pg_indexes
        WHERE table_name = 'jwtgate_logins' AND tablename = table_name ORDER BY 1, 5`);
    await open(admin).list('a');
    const created = await shape();
    await admin.query(`DROP TABLE jwtgate_logins; ${CREATE_SQL} ${CLOSE_SQL}`);
    expect(await shape()).toEqual(created);
    for (const { run } of storeContract(() => store)) await run();
  });

  test("the reference's example gives a working store", async () => {
    const pages = ['docs/reference/postgres-store.md'];
    const { store, client } = await runSetUp('pg', 'pool', { DATABASE_URL: server.url }, pages);
    closers.push(() => client.end());
    await storeContract(() => store)[0].run();
  });

  describe('with default privileges like those of Supabase', () => {
    const OTHERS = ['anon', 'Signed In', 'stranger'];
    beforeAll(() =>
      admin.query(`CREATE ROLE anon; CREATE ROLE "Signed In"; CREATE ROLE stranger;
        CREATE ROLE maker LOGIN IN ROLE anon, "Signed In";
        GRANT CREATE ON SCHEMA public TO maker;
        ALTER DEFAULT PRIVILEGES FOR ROLE maker GRANT ALL ON TABLES TO anon, "Signed In", PUBLIC`),
    );
    const rolesWithAccess = async () =>
      (
        await rowsOf(
          `SELECT name FROM unnest($1::text[]) AS name WHERE has_table_privilege(name,
            'jwtgate_logins', 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE, REFERENCES, TRIGGER')`,
          [OTHERS],
        )
      ).map(({ name }) => name);

    test.each(Object.keys(POSTGRES_CLIENTS))(
      'a table that we create through %s is closed to other roles, and open to the app',
      async (library) => {
        const api = await serveSessions({ store: open(connect(library, {}, 'maker')) });
        const tokens = await api.refreshed(await api.tokens());
        expect(await rolesWithAccess()).toEqual([]);
        await api.post('/logout', tokens).expect(204);
      },
    );

    test("the manual's SQL closes a table that is there, and its logins go on", async () => {
      const maker = connect('pg', {}, 'maker');
      await maker.query(CREATE_SQL);
      const api = await serveSessions({ store: open(connect('pg', {}, 'my_app')) });
      const tokens = await api.tokens();
      expect(await rolesWithAccess()).toEqual(OTHERS);
      await expect(connect('pg', {}, 'my_app').query(CLOSE_SQL)).rejects.toThrow('Only the owner');
      await maker.query(CLOSE_SQL);
      expect(await rolesWithAccess()).toEqual([]);
      expect(await api.use(await api.refreshed(tokens))).toBe('ok');
    });
  });

  test("Neon's neon() keeps the contract, before a stand-in for its HTTP endpoint", async () => {
    const pool = connect('pg');
    const endpoint = express().use(express.json({ type: '*/*' }), ({ body }, res) =>
      pool.query({ text: body.query, values: body.params, rowMode: 'array' }).then(
        ({ fields, rows }) => res.json({ fields, rows }),
        ({ message, code }) => res.status(400).json({ message, code }),
      ),
    );
    const { neon, neonConfig } = require('@neondatabase/serverless');
    neonConfig.fetchEndpoint = (await listen(endpoint)).url;
    const store = open(neon('postgres://app:x@127.0.0.1/postgres'));
    for (const { run } of storeContract(() => store)) await run();
  });

  test('a creation that failed is tried again, in the schema and case that table names', async () => {
    const store = open(admin, { table: 'My-Auth.select' });
    await expect(store.add(newRecord(), 9)).rejects.toThrow('schema "My-Auth" does not exist');
    await admin.query('CREATE SCHEMA "My-Auth"');
    await store.add(newRecord(), 9);
    expect(await rowsOf('SELECT 1 FROM "My-Auth"."select"')).toHaveLength(1);
  });

  test("a burst of one subject's logins takes one connection of the pool", async () => {
    const pool = connect('pg');
    const [store, { owner }] = [open(pool), newRecord()];
    expect(await countFailures(20, () => store.add(newRecord({ owner }), 9))).toBe(0);
    expect(pool.totalCount).toBe(1);
  });

  test('races are won in turn where transactions are serializable by default', async () => {
    const options = '-c default_transaction_isolation=serializable';
    const [pool, { owner }] = [connect('pg', { options }), newRecord()];
    expect(await countFailures(20, () => open(pool).add(newRecord({ owner }), 99))).toBe(0);
    expect(await idsIn(open(pool), owner)).toHaveLength(20);
  });

  test.each([
    ['pg', { types: { getTypeParser: (oid) => (oid === 25 ? String : () => 'parsed') } }],
    ['postgres 4', { transform: { column: (name) => name.toUpperCase() } }],
  ])("the app's own conversions in %s change nothing", async (library, options) => {
    const [store, record] = [open(connect(library, options)), newRecord()];
    await store.add(record, 9);
    expect([await store.get(record.owner, record.id)]).toEqual([record]);
    expect(await store.list(record.owner)).toEqual([record]);
  });

  test.each(['pg', 'postgres 4'])(
    'through %s, what failed while it waited for a connection is never sent',
    async (library) => {
      const client = connect(library, { max: 1 });
      const [hasty, patient] = [open(client, { timeout: '100ms' }), open(client)];
      const kept = newRecord();
      await patient.add(kept, 9);
      const held = await (client.reserve ? client.reserve() : client.connect());
      await expect(hasty.removeAll(kept.owner)).rejects.toThrow('no answer within 100 ms');
      await expect(hasty.add(newRecord({ owner: kept.owner }), 9)).rejects.toThrow('no answer');
      held.release();
      expect(await patient.list(kept.owner)).toEqual([kept]);
    },
  );

  describe.each(Object.keys(POSTGRES_CLIENTS))('through %s', (library) => {
    test('a hung server is a 503, piles up no calls, and is used again when it wakes', async () => {
      const warnings = captureWarnings();
      const client = connect(library, { max: 2 });
      const store = open(client, { timeout: '100ms' });
      const api = await serveSessions({ store });
      const tokens = await (await serveSessions({ store: open(client) })).tokens();
      const handedOver = jest.spyOn(
        client,
        { pg: 'connect', 'postgres 3': 'unsafe', 'postgres 4': 'reserve' }[library],
      );
      server.freeze();
      try {
        expect(await api.use(tokens)).toBe('store_unavailable');
        expect(warnings[0].message).toMatch(/no answer within 100 ms/);
        for (let wave = 0; wave < 5; wave++) {
          expect(await countFailures(200, () => store.list('a'))).toBe(200);
        }
        // Nothing is overdue until the first wave has failed, so all of that is handed over.
        expect(handedOver.mock.calls.length).toBeGreaterThanOrEqual(200);
        // Version 4 takes back what it has not sent, so nothing counts as overdue.
        if (library === 'postgres 4') expect(client.stats.waiting).toBe(0);
        else expect(handedOver.mock.calls.length).toBeLessThan(250);
      } finally {
        server.thaw();
      }
      await eventually(async () => expect(await api.use(tokens)).toBe('ok'));
    });

    test('a server with no connection left is a 503', async () => {
      captureWarnings();
      const tokens = await (await serveSessions({ store: open(admin) })).tokens();
      const user = library.replace(' ', '_') + 'user';
      await admin.query(`CREATE ROLE ${user} LOGIN CONNECTION LIMIT 0 IN ROLE pg_read_all_data`);
      const store = open(connect(library, { backoff: 0.05 }, user), { timeout: '200ms' });
      const api = await serveSessions({ store });
      expect(await api.use(tokens)).toBe('store_unavailable');
      await admin.query(`ALTER ROLE ${user} CONNECTION LIMIT 9`);
      await eventually(async () => expect(await api.use(tokens)).toBe('ok'));
    });
  });

  test('a crash in the middle of statements is a 503, and loses no acknowledged login or logout', async () => {
    captureWarnings();
    const apps = [];
    for (const library of Object.keys(POSTGRES_CLIENTS)) {
      const client = connect(library, { backoff: 0.05 });
      const api = await serveSessions({ store: open(client) });
      const hasty = await serveSessions({ store: open(client, { timeout: '200ms' }) });
      const [kept, ended] = [await api.refreshed(await api.tokens()), await api.tokens()];
      await api.post('/logout', ended).expect(204);
      apps.push({ api, hasty, kept, ended });
    }
    const askAll = () => Promise.all(apps.map(({ hasty, kept }) => hasty.use(kept)));
    await admin.query('BEGIN; LOCK jwtgate_logins');
    const whileLocked = await askAll();
    await server.crash();
    expect([...whileLocked, ...(await askAll())]).toEqual(Array(6).fill('store_unavailable'));
    await server.start();
    for (const { api, kept, ended } of apps) {
      await eventually(async () => expect(await api.use(kept)).toBe('ok'));
      await eventually(async () => expect(await api.use(ended)).toBe('token_revoked'));
      await eventually(() => api.refresh(kept).expect(200));
    }
  });
});

describe('postgresStore', () => {
  const client = { query() {} };

  test.each([
    [undefined, /but got undefined/],
    ['postgres://app:secret@localhost', /but got a string\.$/],
    [{ host: 'localhost' }, /but got an object/],
    [require('pg').Pool, /but got a function/],
    [new (require('pg').Client)(), /but got a single connection/],
    [require('mysql2/promise').createPool({}), /but got a pool of MySQL/],
    [new (require('sequelize'))({ dialect: 'postgres' }), /but got Sequelize/],
    [Promise.resolve(), /but got a promise\. Await it/],
  ])('names what it got in place of a client (%#)', (wrong, cause) => {
    expect(mistake(() => postgresStore(wrong))).toMatch(cause);
  });

  test.each([
    ['logins', /takes an object of options, but got a string/],
    [{ createTable: 'no' }, /`createTable` must be true or false/],
    [{ timeout: 2000 }, /write '500ms'/],
    [{ table: 1 }, /`table` must be a non-empty string/],
    ...['a"b', 'a;b', 'a b', 'a$$', 'a.b.c', '.a', 'a\n', 'x'.repeat(64)].map((table) => [
      { table },
      /`table` must be a name or schema\.name/,
    ]),
  ])('names the mistake in the options %j', (options, cause) => {
    expect(mistake(() => postgresStore(client, options))).toMatch(cause);
  });

  test.each([
    ['nothing', undefined],
    ["an ORM's rows and count", [[], 0]],
  ])('never reports a logout as done through a client that gives %s', async (_, result) => {
    const removing = postgresStore({ query: () => result }).remove('a', 'b');
    await expect(removing).rejects.toThrow(/must resolve to { rows }/);
  });
});
