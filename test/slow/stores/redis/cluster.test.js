const { setTimeout: sleep } = require('node:timers/promises');
const { redisStore } = require('jwtgate/redis');
const { storeContract } = require('jwtgate/testing');
const { eventually } = require('../../../support/http');
const { describeWith } = require('../../../support/installed');
const { countFailures, newRecord } = require('../../support/records');
const { REDIS_CLIENTS } = require('../../support/redis-clients');
const { freePort, startCluster } = require('../../support/redis-server');
const { serveSessions } = require('../../../support/sessions');

describeWith('redis-server', 'a Redis Cluster with replicas', () => {
  let nodes, firstNode;
  beforeAll(async () => {
    nodes = await startCluster({ withReplicas: true });
    firstNode = await REDIS_CLIENTS['node-redis 6'].connect(nodes[0]);
  }, 60_000);
  afterAll(() => (firstNode.destroy(), Promise.all(nodes.map((node) => node.remove()))));
  const askAll = (some, ...command) => Promise.all(some.map((node) => node.cli(...command)));

  /** Twelve owners whose keys are on the first primary, and twelve whose keys are not. */
  async function ownersByNode(prefix) {
    const [here, elsewhere] = [[], []];
    while (here.length < 12 || elsewhere.length < 12) {
      const { owner } = newRecord();
      await firstNode.exists(prefix + owner).then(
        () => here.push(owner),
        () => elsewhere.push(owner),
      );
    }
    return [here, elsewhere];
  }

  async function expectOnlyHungNodeFails(client, keyPrefix = '') {
    const [hung, healthy] = await ownersByNode(`${keyPrefix}jwtgate:`);
    const store = redisStore(client, { timeout: '300ms' });
    const listAll = (owners, times = 12) =>
      countFailures(times, (index) => store.list(owners[index % 12]));
    const countSpared = async (owners) => {
      const answers = await Promise.all(owners.map((owner) => store.list(owner).catch(String)));
      return answers.filter((answer) => /earlier calls have had no answer/.test(answer)).length;
    };
    await eventually(async () => expect((await listAll(hung)) + (await listAll(healthy))).toBe(0));
    nodes[0].freeze();
    try {
      expect(await listAll(hung, 120)).toBe(120);
      expect(await countSpared(healthy)).toBe(0);
      // A call may be let through, to see whether the node is back.
      expect(await countSpared(hung)).toBeGreaterThan(9);
    } finally {
      nodes[0].thaw();
    }
    await eventually(async () => expect(await listAll(hung)).toBe(0));
  }

  describe.each(Object.entries(REDIS_CLIENTS))('through %s', (_, { connectCluster, close }) => {
    let client;
    beforeAll(async () => (client = await connectCluster(nodes[0])));
    afterAll(() => close(client));
    for (const { name, run } of storeContract(() => redisStore(client))) test(name, run);

    test('each command goes straight to its primary, and none to a replica, which may lag', async () => {
      await askAll(nodes, 'config', 'resetstat');
      const api = await serveSessions({ store: redisStore(client) });
      for (const subject of 'abcdefgh') {
        const tokens = await api.refreshed(await api.tokens(subject));
        expect(await api.use(tokens)).toBe('ok');
        await api.sessions.revokeAll(subject);
        expect(await api.use(tokens)).toBe('token_revoked');
      }
      expect(`${await askAll(nodes, 'info', 'errorstats')}`).not.toMatch(/MOVED|READONLY/);
      const evaluates = (await askAll(nodes, 'info', 'commandstats')).map((text) =>
        text.includes('cmdstat_eval'),
      );
      expect(evaluates).toEqual([true, true, true, false, false, false]);
    });

    test('a node that hangs is spared further commands, and the others are not', () =>
      expectOnlyHungNodeFails(client));

    test('a write that failed while its node was out of reach stays undone', async () => {
      const [[owner]] = await ownersByNode('jwtgate:');
      const [hasty, patient] = ['100ms', '20s'].map((timeout) => redisStore(client, { timeout }));
      const kept = newRecord({ owner });
      await patient.add(kept, 9);
      // The node drops its clients, and stops listening where they look for it.
      await firstNode.configSet('cluster-announce-port', `${nodes[0].port}`);
      try {
        await firstNode.configSet('port', `${await freePort()}`);
        await firstNode.sendCommand(['CLIENT', 'KILL', 'TYPE', 'normal']);
        await expect(hasty.removeAll(owner)).rejects.toThrow();
        await expect(hasty.add(newRecord({ owner }), 9)).rejects.toThrow();
      } finally {
        await firstNode.configSet('port', `${nodes[0].port}`);
      }
      await eventually(() => patient.list(owner));
      // ioredis tries each command again after a pause of its own.
      await sleep(200);
      expect(await patient.list(owner)).toMatchObject([kept]);
    });
  });

  test.each(['node-redis 6', 'ioredis 6'])(
    'the nodes are told apart behind a keyPrefix of %s',
    async (library) => {
      const { connectCluster, close } = REDIS_CLIENTS[library];
      const client = await connectCluster(nodes[0], { keyPrefix: 'café:' });
      await expectOnlyHungNodeFails(client, 'café:').finally(() => close(client));
    },
  );
});
