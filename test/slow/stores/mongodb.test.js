const { AsyncLocalStorage } = require('node:async_hooks');
const { createHash } = require('node:crypto');
const { performance } = require('node:perf_hooks');
const { mongoStore } = require('jwtgate/mongodb');
const { storeContract } = require('jwtgate/testing');
const { eventually } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { captureWarnings, mistake } = require('../../support/tokens');
const { MONGODB_CLIENTS, startReplicaSet } = require('../support/mongodb-server');
const { idsIn, newRecord } = require('../support/records');
const { startRelay } = require('../support/relay');
const { runSetUp } = require('../support/set-ups');
const { load } = require('../support/sql-drivers');
const { survivesOutages } = require('./survives-outages');

const [{ MongoClient }, { Mongoose }] = [load('mongodb'), load('mongoose')];
const GUIDE = 'docs/guides/databases/mongodb.md';

describeWith('mongod', 'a MongoDB server', () => {
  let set, server, admin, logins;
  const closers = [];
  beforeAll(async () => {
    set = await startReplicaSet(
      1,
      '--setParameter',
      'ttlMonitorSleepSecs=1',
      '--setParameter',
      'enableTestCommands=1',
    );
    [server] = set.members;
    admin = MONGODB_CLIENTS['mongodb 7'].connect(set, { heartbeatFrequencyMS: 500 });
    logins = admin.collection('jwtgate_logins');
  }, 120_000);
  afterEach(async () => {
    for (const close of closers.splice(0)) await close();
    await admin.dropDatabase();
  });
  afterAll(() => admin.client.close().finally(set.remove));

  const open = (database, options) => mongoStore(database, { timeout: '20s', ...options });
  const directTo = (port) => ({ url: `mongodb://127.0.0.1:${port}/app?directConnection=true` });

  function connect(library, options, to = set) {
    const database = MONGODB_CLIENTS[library].connect(to, options);
    closers.push(() => MONGODB_CLIENTS[library].close(database));
    return database;
  }

  describe.each(['mongodb 7', 'Mongoose'])('through %s', (library) => {
    survivesOutages(
      () => server,
      async (options, port) => {
        const database = connect(library, { maxPoolSize: 2 }, port ? directTo(port) : set);
        await open(database).list('a');
        return open(database, options);
      },
    );
  });

  test('the stored format and the indexes are as documented', async () => {
    const store = open(admin);
    await store.add({ owner: 'o', id: 'a', revision: 0, expiresAt: 4e12, data: '$data' }, 9);
    await store.add({ owner: 'o', id: 'b', revision: 0, expiresAt: null, data: '{}' }, 9);
    await store.once('é', 4e12);
    const hash = createHash('sha256').update('é', 'utf16le').digest('base64url');
    const owner = `once:${hash}`;
    const [expiresAt, revision] = [4e12, 0];
    const documents = await logins.find().sort('_id').toArray();
    expect(documents.map((one) => ({ ...one, expiresAt: one.expiresAt?.getTime() }))).toEqual([
      { _id: 'o 1', owner: 'o', id: 'a', position: 1, revision, expiresAt, data: '$data' },
      { _id: 'o 2', owner: 'o', id: 'b', position: 2, revision, data: '{}' },
      { _id: `${owner} 1`, owner, id: hash, position: 1, revision, expiresAt, data: '' },
    ]);
    expect(await logins.indexes()).toMatchObject([
      { key: { _id: 1 } },
      { key: { id: 1 } },
      { key: { expiresAt: 1 }, expireAfterSeconds: 300 },
    ]);
  });

  test('MongoDB removes a record some minutes after its expiry', async () => {
    const records = [-301_000, -1000].map((ago) => newRecord({ expiresAt: Date.now() + ago }));
    for (const record of [...records, newRecord({ expiresAt: null })]) {
      await open(admin).add(record, 9);
    }
    await eventually(async () => expect(await logins.findOne({ id: records[0].id })).toBeNull());
    expect(await logins.countDocuments()).toBe(2);
  });

  test("the indexes come back after a drop, and the app's own delay stays", async () => {
    const store = open(admin);
    await store.add(newRecord(), 9);
    await logins.drop();
    await logins.createIndex({ expiresAt: 1 }, { expireAfterSeconds: 0 });
    const now = performance.now.bind(performance);
    jest.spyOn(performance, 'now').mockImplementation(() => now() + 60_000);
    await store.add(newRecord(), 9);
    expect(await logins.indexes()).toMatchObject([
      {},
      { expireAfterSeconds: 0 },
      { key: { id: 1 } },
    ]);
  });

  test('an index that cannot be made is a warning, and races are decided without it', async () => {
    const warnings = captureWarnings();
    await logins.createIndex({ id: 1 }, { name: 'mine' });
    await logins.createIndex({ expiresAt: 1 });
    const { owner } = newRecord();
    await Promise.all([1, 2, 3, 4].map(() => open(admin).add(newRecord({ owner }), 9)));
    expect((await logins.distinct('position')).sort()).toEqual([1, 2, 3, 4]);
    expect(warnings[0]).toMatchObject({
      code: 'index_missing',
      message: expect.stringContaining('expiresAt'),
    });
  });

  test.each(Object.keys(MONGODB_CLIENTS).filter((name) => !MONGODB_CLIENTS[name].lack))(
    'whatever the URL says, %s reads from the primary and waits for a durable majority',
    async (library) => {
      const loose = 'w=0&journal=false&readPreference=nearest&readConcernLevel=available';
      const database = connect(library, { monitorCommands: true }, { url: `${set.url}&${loose}` });
      const [store, sent] = [open(database), []];
      await store.list('a');
      database.client.on('commandStarted', ({ command }) => sent.push(command));
      const checks = storeContract(() => store).filter(({ name }) => !/expired|until/.test(name));
      for (const { run } of checks) await run();
      const concerns = sent.map(({ readConcern, writeConcern, $readPreference }) =>
        JSON.stringify(writeConcern ?? { readConcern, $readPreference }),
      );
      expect(new Set(concerns)).toEqual(
        new Set([
          '{"w":"majority","wtimeout":20000,"j":true}',
          '{"readConcern":{"level":"majority"}}',
          '{}',
          '{"readConcern":{"level":"local"}}',
        ]),
      );
    },
  );

  test.each([
    { raw: true },
    { promoteValues: false },
    { useBigInt64: true, ignoreUndefined: true },
  ])("the app's conversions %j change nothing", async (options) => {
    const store = open(connect('mongodb 7', options, directTo(server.port)));
    for (const { run } of storeContract(() => store).slice(0, 6)) await run();
  });

  test.each([
    { alternate: 'shifted' },
    { alternate: 'shifted', strength: 1, numericOrdering: true },
    { locale: 'da', strength: 2 },
  ])("a collection's collation %j hides none of a user's logins", async (collation) => {
    await admin.createCollection('jwtgate_logins', { collation: { locale: 'en', ...collation } });
    const store = open(admin);
    for (const owner of ['-b_a', 'c_7', 'd-']) {
      const records = Array.from({ length: 11 }, () => newRecord({ owner }));
      for (const record of records) await store.add(record, 99);
      expect(await store.list(owner)).toEqual(records);
      await store.removeAll(owner);
      expect(await logins.countDocuments()).toBe(0);
    }
  });

  test('an index on id that the app has made unique stops no proof', async () => {
    await logins.createIndex({ id: 1 }, { unique: true });
    for (const id of ['a', 'b']) expect(await open(admin).once(id, 4e12)).toBe(true);
  });

  test('an election while an index is made is no warning, and the next login makes it', async () => {
    const [warnings, store] = [captureWarnings(), open(admin)];
    await admin.admin().command({
      configureFailPoint: 'failCommand',
      mode: { times: 1 },
      data: { failCommands: ['createIndexes'], errorCode: 189 },
    });
    await store.add(newRecord(), 9);
    expect(await logins.indexes()).toMatchObject([{}, { key: { expiresAt: 1 } }]);
    await store.add(newRecord(), 9);
    expect(await logins.indexes()).toMatchObject([{}, {}, { key: { id: 1 } }]);
    expect(warnings).toEqual([]);
  });

  test.each([
    [
      'a Proxy',
      (current, given) =>
        new Proxy(given, { get: (_, name) => (name === 'db' ? current() : given[name]) }),
    ],
    ['a getter', (current, given) => Object.create(given, { db: { get: current } })],
    [
      'its own db.collection',
      (current, given) => (
        (given.db.collection = (...call) => current().collection(...call)),
        given
      ),
    ],
  ])('Mongoose with %s gives each tenant its own logins and indexes', async (_, wrap) => {
    const [mongoose, tenant] = [new Mongoose(), new AsyncLocalStorage()];
    const [a, b] = ['a', 'b'].map((name) => admin.client.db(name));
    closers.push(() => Promise.all([mongoose.disconnect(), a.dropDatabase(), b.dropDatabase()]));
    await mongoose.connect(set.url);
    const store = open(wrap(() => tenant.getStore() ?? a, mongoose.connection));
    const record = newRecord();
    await tenant.run(a, () => store.add(record, 9));
    await tenant.run(b, () => store.add(newRecord(), 9));
    const reads = [a, b].map((db) => tenant.run(db, () => store.get(record.owner, record.id)));
    expect(await Promise.all(reads)).toEqual([record, undefined]);
    expect(await b.collection('jwtgate_logins').indexes()).toHaveLength(3);
  });

  test('reads are merged through Mongoose', async () => {
    const connection = connect('Mongoose', { monitorCommands: true });
    const [store, record, sent] = [open(connection), newRecord(), []];
    await store.add(record, 9);
    connection.client.on('commandStarted', ({ commandName }) => sent.push(commandName));
    await Promise.all([1, 2, 3].map(() => store.get(record.owner, record.id)));
    expect(sent).toEqual(['find']);
  });

  test('a key that is an object is no query', async () => {
    const [store, record] = [open(admin), newRecord()];
    await store.add(record, 9);
    const any = { $ne: null };
    expect([await store.get(any, any), await store.list(any)]).toEqual([undefined, []]);
    await store.removeAll(any);
    expect(await idsIn(store, record.owner)).toEqual([record.id]);
  });

  test('a damaged document stops no login of its owner', async () => {
    const [store, record] = [open(admin), newRecord()];
    await logins.insertOne({
      _id: `${record.owner} 1`,
      owner: record.owner,
      position: 1,
      expiresAt: 'soon',
    });
    await store.add(record, 9);
    expect(await store.list(record.owner)).toEqual([record]);
  });

  test('a client whose first connection failed recovers, and one that the app closed stays closed', async () => {
    const relay = await startRelay(server.port);
    relay.cut();
    const database = connect('mongodb 7', { serverSelectionTimeoutMS: 300 }, directTo(relay.port));
    const store = open(database);
    for (const tries of [1, 2])
      await expect(store.list(`${tries}`)).rejects.toThrow('ECONNREFUSED');
    relay.mend();
    closers.push(relay.cut);
    await eventually(async () => expect(await store.list('a')).toEqual([]));
    await database.client.close();
    await expect(store.list('a')).rejects.toThrow('must be connected');
  });

  test('a Mongoose connection may open later, and open again', async () => {
    const mongoose = new Mongoose();
    closers.push(() => mongoose.disconnect());
    const hasty = open(mongoose.connection, { timeout: '50ms' });
    await expect(hasty.list('a')).rejects.toThrow('Call mongoose.connect()');
    const [store, record] = [open(mongoose.connection), newRecord()];
    await Promise.all([store.add(record, 9), mongoose.connect(set.url)]);
    await mongoose.disconnect();
    await expect(hasty.list('a')).rejects.toThrow(/connect/);
    await mongoose.connect(set.url);
    expect(await store.list(record.owner)).toEqual([record]);
  });

  test.each([
    ['mongodb', 'client', GUIDE],
    ['mongoose', "require('mongoose').connection", GUIDE],
    ['mongodb', 'client', 'docs/reference/mongo-store.md'],
  ])("the manual's set-up for %s gives a working store (%#)", async (word, name, page) => {
    const { store, client } = await runSetUp(word, name, { DATABASE_URL: set.url }, [page]);
    closers.push(() => client.close());
    await storeContract(() => store)[0].run();
  });
});

describe('mongoStore', () => {
  const [client, mongoose] = [new MongoClient('mongodb://127.0.0.1:1'), new Mongoose()];

  test.each([
    [mongoose.connection.db, /but got undefined\. With Mongoose, pass mongoose\.connection/],
    ['mongodb://app:secret@localhost', /but got a string\.$/],
    [{ collection() {} }, /but got an object/],
    [Promise.resolve(), /but got a promise\. Await it/],
    [client, /but got a MongoClient\. Pass client\.db\(\)/],
    [client.db().collection('a'), /but got a collection/],
    [mongoose, /but got Mongoose itself/],
    [mongoose.model('User', new mongoose.Schema({}, { autoCreate: false })), /a Mongoose model/],
  ])('names what it got in place of a database (%#)', (wrong, cause) => {
    expect(mistake(() => mongoStore(wrong))).toMatch(cause);
  });

  test.each([
    [{ timeout: 2000 }, /write '500ms'/],
    [{ table: 'a' }, /table/],
    ...['a$', 'a b', '.a', 'a..b', 'system.a', 'a\n', 'x'.repeat(121)].map((collection) => [
      { collection },
      /`collection` must have up to 120/,
    ]),
  ])('names the mistake in the options %j', (options, cause) => {
    expect(mistake(() => mongoStore(client.db(), options))).toMatch(cause);
  });
});
