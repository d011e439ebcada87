const { fork } = require('node:child_process');
const { randomUUID } = require('node:crypto');
const { once } = require('node:events');
const { Cluster, Redis } = require('ioredis');
const { createClient, createCluster } = require('redis');
const request = require('supertest');
const { redisStore } = require('jwtgate/redis');
const { storeContract } = require('jwtgate/testing');
const { eventually, get } = require('../support/http');
const { describeWith } = require('../support/installed');
const { startCluster, startRedis } = require('../support/redis-server');
const { claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings, jwt, mistake } = require('../support/tokens');

const quiet = (client) => client.on('error', () => {});
const CLIENTS = {
  'node-redis': ({ url }) => quiet(createClient({ url })).connect(),
  ioredis: ({ url }) => quiet(new Redis(url)),
};
const CLUSTER_CLIENTS = {
  'node-redis': ({ url }) => createCluster({ rootNodes: [{ url }] }).connect(),
  ioredis: ({ url }) => new Cluster([url]),
};
const close = (client) => (client.destroy ? client.destroy() : client.disconnect());

function keepsTheContract(clients, server) {
  describe.each(Object.keys(clients))('through %s', (library) => {
    let client;
    beforeAll(async () => (client = await clients[library](server())));
    afterAll(() => close(client));
    for (const { name, run } of storeContract(() => redisStore(client))) test(name, run);
  });
}

describeWith('redis-server', 'a Redis Cluster', () => {
  let nodes;
  beforeAll(async () => (nodes = await startCluster()));
  afterAll(() => Promise.all(nodes.map((node) => node.remove())));
  keepsTheContract(CLUSTER_CLIENTS, () => nodes[0]);
});

describeWith('redis-server', 'a Redis server', () => {
  let redis, client;
  beforeAll(async () => {
    redis = await startRedis();
    client = await CLIENTS['node-redis'](redis);
  });
  afterAll(() => (close(client), redis.remove()));
  keepsTheContract(CLIENTS, () => redis);

  test('a key expires with its last login', async () => {
    const owner = randomUUID();
    const store = redisStore(client, { prefix: 'own:' });
    const add = (id, minutes) =>
      store.add(
        { owner, id, revision: 0, data: '', expiresAt: minutes && Date.now() + minutes * 60_000 },
        9,
      );
    const minutesLeft = async () => {
      const seconds = await client.ttl(`own:${owner}`);
      return { [-1]: 'never', [-2]: 'gone' }[seconds] ?? Math.round(seconds / 60);
    };
    const steps = [
      [() => add('long', 20), 20],
      [() => add('short', 10), 20],
      [() => add('endless', null), 'never'],
      [() => store.remove(owner, 'endless'), 20],
      [() => store.remove(owner, 'long'), 10],
      [() => store.remove(owner, 'short'), 'gone'],
    ];
    for (const [step, expected] of steps) expect(await step().then(minutesLeft)).toBe(expected);
  });

  test('the stored format is read and written as documented, and junk is an error', async () => {
    const [store, owner] = [redisStore(client), randomUUID()];
    await client.hSet(`jwtgate:${owner}`, {
      b: '12 10 0 {"x": 1}',
      a: '9 0 4000000000000 y',
      c: '1 0 1 z',
    });
    const records = await store.list(owner);
    expect(records).toMatchObject([
      { id: 'a', revision: 0, expiresAt: 4e12, data: 'y' },
      { id: 'b', revision: 10, expiresAt: null, data: '{"x": 1}' },
    ]);
    await store.replace({ ...records[1], revision: 11 });
    expect(await client.hGet(`jwtgate:${owner}`, 'b')).toBe('12 11 0 {"x": 1}');
    await client.hSet(`jwtgate:${owner}`, 'd', 'junk 1 2 3 x');
    await expect(store.get(owner, 'd')).rejects.toThrow('not a login record');
  });

  test('a guarded request is one round trip, and nothing scans', async () => {
    const api = await serveSessions({ store: redisStore(client) });
    const tokens = await api.refreshed(await api.tokens());
    await api.sessions.list('ada');
    expect(await client.info('commandstats')).not.toMatch(/cmdstat_(keys|h?scan)/);
    await client.configResetStat();
    expect(await api.use(tokens)).toBe('ok');
    const commands = (await client.info('commandstats')).match(/(?<=cmdstat_)\w+:calls=\d+/g);
    expect(commands.sort()).toEqual(['eval:calls=1', 'hget:calls=1']);
  });

  test('two processes share fifty parallel refreshes, and a revocation', async () => {
    const child = fork(require.resolve('../support/session-process'));
    try {
      child.send({ jwt, url: redis.url });
      const [otherUrl] = await once(child, 'message');
      const api = await serveSessions({ store: redisStore(client), now: undefined });
      const first = await api.tokens();
      const refreshAt = (url) => request(url).post('/refresh').send(first).expect(200);
      const urls = Array.from({ length: 50 }, (_, index) => (index % 2 ? api.url : otherUrl));
      const answers = await Promise.all(urls.map(refreshAt));
      expect(new Set(answers.map(({ body }) => body.refresh_token)).size).toBe(1);
      const next = await api.refreshed(answers[0].body);
      await get(otherUrl, next.access_token).expect(200);
      await api.sessions.revoke(claimsOf(next).sid);
      await get(otherUrl, next.access_token).expect(401);
    } finally {
      child.kill();
    }
  });
});

describeWith('redis-server', 'an outage of Redis', () => {
  test.each(Object.keys(CLIENTS))(
    'through %s is a 503, and every login outlasts it',
    async (library) => {
      const warnings = captureWarnings();
      const redis = await startRedis('--appendonly', 'yes', '--appendfsync', 'always');
      const client = await CLIENTS[library](redis);
      try {
        const patient = await serveSessions({ store: redisStore(client) });
        const api = await serveSessions({ store: redisStore(client, { timeout: '200ms' }) });
        const [kept, ended] = [
          await patient.refreshed(await patient.tokens()),
          await patient.tokens(),
        ];
        await patient.post('/logout', ended);

        redis.signal('SIGSTOP');
        expect(await api.use(kept)).toBe('store_unavailable');
        expect(warnings[0].message).toMatch(/no answer within 200 ms/);
        await redis.kill();
        expect(await api.use(kept)).toBe('store_unavailable');
        await api.refresh(kept).expect(503);
        await redis.start();
        await eventually(async () => expect(await api.use(kept)).toBe('ok'));
        expect(await patient.use(ended)).toBe('token_revoked');
        await patient.refresh(kept).expect(200);
      } finally {
        close(client);
        await redis.remove();
      }
    },
  );
});

test('redisStore checks what it is given', () => {
  for (const wrong of [undefined, 'redis://localhost', Promise.resolve()]) {
    expect(mistake(() => redisStore(wrong))).toMatch(/takes a client of node-redis or ioredis/);
  }
  expect(mistake(() => redisStore(createClient(), { timeout: 2000 }))).toMatch(/write '500ms'/);
});
