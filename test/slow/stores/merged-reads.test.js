const { AsyncLocalStorage } = require('node:async_hooks');
const { fork } = require('node:child_process');
const { once } = require('node:events');
const request = require('supertest');
const { mongoStore } = require('jwtgate/mongodb');
const { mysqlStore } = require('jwtgate/mysql');
const { postgresStore } = require('jwtgate/postgres');
const { redisStore } = require('jwtgate/redis');
const { describeUnless, describeWith, lackOf } = require('../../support/installed');
const { claimsOf, serveSessions } = require('../../support/sessions');
const { captureWarnings, jwt } = require('../../support/tokens');
const { MONGODB_CLIENTS, startMongod } = require('../support/mongodb-server');
const { connectMysql, MYSQL_SERVERS } = require('../support/mysql-server');
const { startPostgres } = require('../support/postgres-server');
const { newRecord } = require('../support/records');
const { startRelay } = require('../support/relay');
const { REDIS_CLIENTS } = require('../support/redis-clients');
const { startRedis } = require('../support/redis-server');
const { POSTGRES_CLIENTS } = require('../support/sql-drivers');

const all = (times, call) => Promise.all(Array.from({ length: times }, (_, index) => call(index)));
const read = (store, { owner, id }) => store.get(owner, id);

/** `borrows` spies on what the store calls once for each trip to the server. */
const DATABASES = {
  PostgreSQL: {
    lack: lackOf('initdb'),
    start: () => startPostgres('fsync=off'),
    ...POSTGRES_CLIENTS.pg,
    storeOn: postgresStore,
    borrows: (pool) => jest.spyOn(pool, '_acquireClient'),
    damage: (pool, { owner, id }) =>
      pool.query(
        `UPDATE jwtgate_logins SET records = jsonb_set(records, ARRAY[$2, 'data'], '"{"') WHERE owner = $1`,
        [owner, id],
      ),
  },
  MongoDB: {
    lack: lackOf('mongod'),
    start: startMongod,
    ...MONGODB_CLIENTS['mongodb 7'],
    storeOn: mongoStore,
    borrows: (database) => jest.spyOn(Object.getPrototypeOf(database), 'collection'),
    damage: (database, { id }) =>
      database.collection('jwtgate_logins').updateOne({ id }, { $set: { data: { toString: 1 } } }),
  },
  MariaDB: {
    ...MYSQL_SERVERS.MariaDB,
    connect: connectMysql,
    // It fails if a test has cut a connection.
    close: (pool) => pool.end().catch(() => {}),
    storeOn: mysqlStore,
    borrows: ({ pool }) => jest.spyOn(pool, 'releaseConnection'),
    damage: (pool, { id }) =>
      pool.query("UPDATE jwtgate_logins SET data = X'FF' WHERE id = ?", [id]),
  },
};

const closers = [];
afterEach(async () => {
  jest.useRealTimers();
  for (const close of closers.splice(0).reverse()) await close();
});

const SEES_LOGOUT = 'see a logout in another process at the next request, under load';

async function seesLogout(store, server) {
  const other = fork(require.resolve('../support/session-process'));
  closers.push(() => other.kill());
  other.send({ jwt, url: server.url });
  const [url] = await once(other, 'message');
  const api = await serveSessions({ store: store, now: undefined });
  for (let round = 0; round < 20; round++) {
    const tokens = await api.tokens();
    const req = () => ({ headers: { authorization: `Bearer ${tokens.access_token}` } });
    // Reads of this very login are on their way all the time.
    const load = all(8, async () => {
      while (await api.guard.verifyRequest(req()).catch(() => false));
    });
    await request(url).post('/logout').send(tokens).expect(204);
    await expect(api.guard.verifyRequest(req())).rejects.toMatchObject({
      code: 'token_revoked',
    });
    await load;
  }
}

for (const [name, database] of Object.entries(DATABASES)) {
  describeUnless(database.lack, `the reads of a store on ${name}`, () => {
    let server;
    beforeAll(async () => (server = await database.start()), 120_000);
    afterAll(() => server.remove());

    function open(url = server.url, timeout = '20s') {
      const client = database.connect({ url });
      closers.push(() => database.close(client));
      return { client, store: database.storeOn(client, { timeout }) };
    }

    test('go in batches of 100, and each caller gets a copy of its own record', async () => {
      const { client, store } = open();
      const [first, second] = [newRecord({ data: '1' }), newRecord({ data: '2' })];
      const sibling = newRecord({ owner: first.owner, data: '3' });
      for (const record of [first, second, sibling]) await store.add(record, 9);
      const records = [first, second, sibling];
      const trips = database.borrows(client);
      const found = await all(201, (index) => read(store, records[index % 3]));
      expect(trips).toHaveBeenCalledTimes(3);
      expect(found).toEqual(found.map((_, index) => records[index % 3]));
      expect(found[0]).not.toBe(found[3]);
      const keys = [first, newRecord(), second, { owner: first.owner, id: second.id }];
      expect(await all(4, (index) => read(store, keys[index]))).toEqual([
        first,
        undefined,
        second,
        undefined,
      ]);
    });

    test('wait for no timer', async () => {
      const [{ store }, record] = [open(), newRecord()];
      await store.add(record, 9);
      jest.useFakeTimers();
      expect(await read(store, record)).toEqual(record);
    });

    test(SEES_LOGOUT, () => seesLogout(open().store, server));

    test('neither join a batch that hangs, nor wait for it', async () => {
      const relay = await startRelay(server.port);
      const [{ store }, record] = [
        open(server.url.replace(server.port, relay.port), '2s'),
        newRecord(),
      ];
      closers.push(relay.cut);
      await open().store.add(record, 9);
      expect(await read(store, record)).toEqual(record);
      relay.muteOpenConnections();
      const order = [];
      const hung = all(3, () => read(store, record).catch(({ message }) => order.push(message)));
      await open().store.remove(record.owner, record.id);
      order.push(await read(store, record));
      await hung;
      expect(order).toEqual([undefined, ...Array(3).fill('no answer within 2000 ms')]);
    });

    test('fail only the request whose record is damaged', async () => {
      captureWarnings();
      const { client, store } = open();
      const { guard, tokens } = await serveSessions({ store });
      const logins = [await tokens('ada'), await tokens('bo'), await tokens('cy')];
      const { sid } = claimsOf(logins[1]);
      await database.damage(client, { owner: sid.slice(0, 16), id: sid });
      const answers = logins.map(({ access_token }) =>
        guard.verifyRequest({ headers: { authorization: `Bearer ${access_token}` } }).then(
          ({ claims }) => claims.sub,
          ({ status }) => status,
        ),
      );
      expect(await Promise.all(answers)).toEqual(['ada', 503, 'cy']);
    });

    test("go on in each caller's own async context", async () => {
      const [{ store }, context] = [open(), new AsyncLocalStorage()];
      const after = () => read(store, newRecord()).then(() => context.getStore());
      expect(await all(3, (index) => context.run(index, after))).toEqual([0, 1, 2]);
    });
  });
}

describeWith('redis-server', 'the reads of a store on Redis', () => {
  test(SEES_LOGOUT, async () => {
    const server = await startRedis();
    const client = await REDIS_CLIENTS['node-redis 6'].connect(server);
    closers.push(server.remove, () => client.destroy());
    await seesLogout(redisStore(client, { timeout: '20s' }), server);
  });
});

describeWith('initdb', 'on PostgreSQL', () => {
  let server;
  beforeAll(async () => (server = await startPostgres('fsync=off')), 120_000);
  afterAll(() => server.remove());

  function connect(library, options) {
    const client = POSTGRES_CLIENTS[library].connect(server, options);
    closers.push(() => POSTGRES_CLIENTS[library].close(client));
    return client;
  }

  test.each(Object.keys(POSTGRES_CLIENTS))(
    'a key that the server refuses fails alone, through %s',
    async (library) => {
      const [store, record] = [postgresStore(connect(library)), newRecord()];
      await store.add(record, 9);
      const results = await Promise.allSettled([read(store, record), store.get('\0', '"')]);
      expect(results).toMatchObject([{ value: record }, { status: 'rejected' }]);
    },
  );

  class Router {
    constructor(current) {
      this.query = (...call) => current().query(...call);
    }
  }

  class PoolRouter {
    idleCount = 0;
    constructor(current) {
      this.current = current;
    }
    connect() {
      return this.current().connect();
    }
  }

  test.each(Object.keys(POSTGRES_CLIENTS))('reads are merged through %s', async (library) => {
    const sent = [];
    const client = connect(library, { debug: (_, text) => sent.push(text) });
    client.on?.('acquire', () => sent.push('jwtgate_logins'));
    const store = postgresStore(client);
    await store.list('a');
    sent.length = 0;
    await all(9, () => read(store, newRecord()));
    expect(sent.filter((text) => text.includes('jwtgate_logins'))).toHaveLength(1);
  });

  test("a pool that is patched after the store was made reads in each request's own context", async () => {
    const [pool, context, seen] = [connect('pg'), new AsyncLocalStorage(), new Set()];
    const [store, lend] = [postgresStore(pool), pool.connect.bind(pool)];
    pool.connect = () => (seen.add(context.getStore()), lend());
    await all(2, (index) => context.run(index, () => read(store, newRecord())));
    expect(seen).toEqual(new Set([0, 1]));
  });

  test.each([
    ['postgres 3', 'unsafe'],
    ['postgres 4', 'reserve'],
  ])(
    "a copy of %s with the app's own %s reads in each request's own context",
    async (library, name) => {
      const [sql, context, seen] = [connect(library), new AsyncLocalStorage(), new Set()];
      const own = (...call) => (seen.add(context.getStore()), sql[name](...call));
      const store = postgresStore(Object.assign((...call) => sql(...call), sql, { [name]: own }));
      seen.clear();
      await all(2, (index) => context.run(index, () => read(store, newRecord())));
      expect(seen).toEqual(new Set([0, 1]));
    },
  );

  test("a table may have the name of a statement's alias", async () => {
    const [store, record] = [postgresStore(connect('pg'), { table: 'wanted' }), newRecord()];
    await store.add(record, 9);
    expect(await all(2, () => read(store, record))).toEqual([record, record]);
  });

  test("a user's write may wait for its turn for nearly all of its time", async () => {
    const [pool, { owner }] = [connect('pg', { max: 1 }), newRecord()];
    const store = postgresStore(pool, { timeout: '5s' });
    await store.list(owner);
    const held = await pool.connect();
    setTimeout(() => held.release(), 3900);
    await all(2, () => store.add(newRecord({ owner }), 9));
    expect(await store.list(owner)).toHaveLength(2);
  });

  test.each([
    ['an object', (current) => ({ query: (...call) => current().query(...call) })],
    ['a class', (current) => new Router(current)],
    ['a class that looks like a pool', (current) => new PoolRouter(current)],
    [
      'an heir of a pool',
      (current, pool) => ({ __proto__: pool, connect: () => current().connect() }),
    ],
    ['a Proxy', (current, pool) => new Proxy(pool, { get: (_, name) => current()[name] })],
  ])(
    "%s that chooses each request's tenant never reads another tenant's logins",
    async (_, wrap) => {
      await connect('pg').query('CREATE SCHEMA IF NOT EXISTS a; CREATE SCHEMA IF NOT EXISTS b');
      const [a, b] = ['a', 'b'].map((name) => connect('pg', { options: `-c search_path=${name}` }));
      const tenant = new AsyncLocalStorage();
      const [store, record] = [postgresStore(wrap(() => tenant.getStore() ?? a, a)), newRecord()];
      await tenant.run(a, () => store.add(record, 9));
      const reads = [a, b].map((pool) => tenant.run(pool, () => read(store, record)));
      expect(await Promise.all(reads)).toEqual([record, undefined]);
    },
  );
});
