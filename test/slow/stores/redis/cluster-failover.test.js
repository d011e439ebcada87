const { redisStore } = require('jwtgate/redis');
const { eventually } = require('../../../support/http');
const { describeWith } = require('../../../support/installed');
const { serveSessions } = require('../../../support/sessions');
const { captureWarnings } = require('../../../support/tokens');
const { REDIS_CLIENTS } = require('../../support/redis-clients');
const { startCluster } = require('../../support/redis-server');
const { startRelay } = require('../../support/relay');

describeWith('redis-server', 'a Redis Cluster', () => {
  let nodes;
  const closers = [];
  beforeEach(async () => (nodes = await startCluster({ withReplicas: true })), 60_000);
  afterEach(async () => {
    await Promise.all(nodes.map((node) => node.remove()));
    for (const close of closers.splice(0)) await close();
  });

  async function connect(library, options) {
    const { connectCluster, close } = REDIS_CLIENTS[library];
    const client = await connectCluster(nodes[0], options);
    closers.push(() => close(client));
    return client;
  }

  test('is used again by every client, with no setting, once it has replaced a hung primary', async () => {
    captureWarnings();
    const apps = [];
    // The tag puts every key on the first primary, so no other node's answer can tell a client.
    for (const library of Object.keys(REDIS_CLIENTS)) {
      const store = redisStore(await connect(library), { prefix: '{b}:' });
      const api = await serveSessions({ store });
      apps.push({ api, tokens: await api.tokens() });
    }
    const askAll = () => Promise.all(apps.map(({ api, tokens }) => api.use(tokens)));
    for (const node of nodes) {
      await node.cli('config', 'set', 'cluster-node-timeout', 2000);
      await node.cli('config', 'set', 'cluster-replica-no-failover', 'no');
    }
    const sizes = () => Promise.all(nodes.map((node) => node.cli('dbsize')));
    await eventually(async () => expect((await sizes()).filter(Number)).toHaveLength(2));
    nodes[0].freeze();
    expect(await askAll()).toEqual(apps.map(() => 'store_unavailable'));
    await eventually(async () => expect(await askAll()).toEqual(apps.map(() => 'ok')));
    for (const { api, tokens } of apps) await api.refresh(tokens).expect(200);
  }, 60_000);

  test.each(['ioredis 5', 'ioredis 6'])(
    'through %s, never tells the only caller of once that it is the second',
    async (library) => {
      const relay = await startRelay(nodes[0].port);
      closers.push(relay.cut);
      const natMap = { [`127.0.0.1:${nodes[0].port}`]: { host: '127.0.0.1', port: relay.port } };
      const store = redisStore(await connect(library, { natMap }), { prefix: '{b}:', timeout: 20 });
      // The second round has a connection that was made after the store.
      for (const count of ['1', '2']) {
        await store.list('a');
        relay.loseAnswers();
        const answer = store.once(count, Date.now() + 60_000);
        await eventually(async () => expect(await nodes[0].cli('dbsize')).toBe(count));
        relay.reset();
        await expect(answer).rejects.toThrow('a connection was lost during a write');
      }
    },
  );
});
