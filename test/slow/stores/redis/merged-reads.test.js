const { AsyncLocalStorage } = require('node:async_hooks');
const { performance } = require('node:perf_hooks');
const { Redis } = require('ioredis');
const { redisStore } = require('jwtgate/redis');
const { eventually } = require('../../../support/http');
const { describeWith } = require('../../../support/installed');
const { newRecord } = require('../../support/records');
const { REDIS_CLIENTS } = require('../../support/redis-clients');
const { freePort, startRedis } = require('../../support/redis-server');

const readAll = (store, records) =>
  Promise.all(records.map(({ owner, id }) => store.get(owner, id)));

describeWith('redis-server', 'the reads of one turn on Redis', () => {
  const closers = [];
  afterEach(async () => {
    for (const close of closers.splice(0).reverse()) await close();
  });

  async function start(...flags) {
    const server = await startRedis(...flags);
    closers.push(server.remove);
    return server;
  }

  async function connect(server, library = 'node-redis 6') {
    const client = await REDIS_CLIENTS[library].connect(server);
    closers.push(() => REDIS_CLIENTS[library].close(client));
    return client;
  }

  async function fill(store, count) {
    const records = Array.from({ length: count }, (_, index) => newRecord({ data: `é ${index}` }));
    for (const record of records) await store.add(record, 9);
    return records;
  }

  async function scriptsToRead(server, store, records) {
    await server.cli('CONFIG', 'RESETSTAT');
    expect(await readAll(store, records)).toEqual(records);
    return Number(/cmdstat_eval:calls=(\d+)/.exec(await server.cli('INFO', 'commandstats'))[1]);
  }

  test.each(Object.keys(REDIS_CLIENTS))(
    'are one script through %s, and a key of another type fails alone',
    async (library) => {
      const server = await start();
      const client = await connect(server, library);
      const store = redisStore(client);
      const records = await fill(store, 4);
      expect(await scriptsToRead(server, store, records)).toBe(1);
      await store.remove(records[1].owner, records[1].id);
      for (const damaged of [2, 0]) {
        await server.cli('SET', `jwtgate:${records[damaged].owner}`, 'text');
        const results = await Promise.allSettled(records.map((one) => readAll(store, [one])));
        expect(results[damaged].reason.message).toContain('WRONGTYPE');
        expect([results[1].value, results[3].value]).toEqual([[undefined], [records[3]]]);
      }
    },
  );

  test('are refused by a replica, and merged again once it is a primary', async () => {
    const [primary, replica] = [await start('--repl-diskless-sync-delay', 0), await start()];
    const records = await fill(redisStore(await connect(primary)), 2);
    await replica.cli('REPLICAOF', '127.0.0.1', primary.port);
    await eventually(async () => expect(await replica.cli('DBSIZE')).toBe('2'));
    const store = redisStore(await connect(replica));
    await expect(readAll(store, records)).rejects.toThrow('READONLY');
    await replica.cli('REPLICAOF', 'NO', 'ONE');
    expect(await scriptsToRead(replica, store, records)).toBe(1);
  });

  test('go one by one to a single address that refuses keys of different slots', async () => {
    const server = await start('--cluster-enabled', 'yes', '--cluster-port', await freePort());
    await server.cli('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
    await eventually(async () => expect(await server.cli('CLUSTER', 'INFO')).toContain('state:ok'));
    const client = await connect(server);
    const store = redisStore(client);
    const records = await fill(store, 5);
    expect(await readAll(store, records)).toEqual(records);
    expect(await scriptsToRead(server, store, records)).toBe(5);
    expect(await server.cli('INFO', 'errorstats')).not.toContain('CROSSSLOT');
  });

  test("are not merged through the app's own class, which may choose a tenant", async () => {
    const tenants = [await connect(await start()), await connect(await start())];
    const tenant = new AsyncLocalStorage();
    class TenantRedis {
      eval(...call) {
        return tenant.getStore().eval(...call);
      }
      evalSha() {}
    }
    const store = redisStore(new TenantRedis());
    const records = await tenant.run(tenants[0], () => fill(store, 1));
    const reads = tenants.map((client) => tenant.run(client, () => readAll(store, records)));
    expect(await Promise.all(reads)).toEqual([records, [undefined]]);
  });

  test('are not merged through a subclass that sends each command to a tenant', async () => {
    const tenants = [
      await connect(await start(), 'ioredis 6'),
      await connect(await start(), 'ioredis 6'),
    ];
    const tenant = new AsyncLocalStorage();
    class TenantRedis extends Redis {
      sendCommand(command) {
        return tenant.getStore().sendCommand(command);
      }
    }
    const store = redisStore(new TenantRedis({ lazyConnect: true }));
    const records = await tenant.run(tenants[0], () => fill(store, 1));
    const reads = tenants.map((client) => tenant.run(client, () => readAll(store, records)));
    expect(await Promise.all(reads)).toEqual([records, [undefined]]);
  });

  test('go one by one through a proxy that runs a script on the shard of its first key', async () => {
    const shards = [await connect(await start()), await connect(await start())];
    // Stands for the driver's own client, connected to the proxy.
    const sent = jest.fn((script, call) => shards[call.keys[0].at(-1)].eval(script, call));
    const client = Object.create({ eval: sent, evalSha() {}, hIncrByFloat() {} });
    const store = redisStore(client);
    const records = ['a0', 'b1', 'c0'].map((owner) => newRecord({ owner }));
    for (const record of records) await store.add(record, 9);
    expect(await readAll(store, records)).toEqual(records);
    expect(sent.mock.calls.some(([, { keys }]) => keys.length === 3)).toBe(true);
    sent.mockClear();
    expect(await readAll(store, records)).toEqual(records);
    expect(sent.mock.calls.map(([, { keys }]) => keys.length)).toEqual([1, 1, 1]);
    sent.mockClear();
    jest.spyOn(performance, 'now').mockReturnValue(performance.now() + 60_000);
    expect(await readAll(store, records)).toEqual(records);
    expect(sent.mock.calls.map(([, { keys }]) => keys.length)).toEqual([3, 1]);
  });
});
