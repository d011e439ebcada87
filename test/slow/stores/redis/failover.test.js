const { createOneTimeTokens } = require('jwtgate');
const { redisStore } = require('jwtgate/redis');
const { eventually } = require('../../../support/http');
const { describeWith } = require('../../../support/installed');
const { serveSessions } = require('../../../support/sessions');
const { captureWarnings } = require('../../../support/tokens');
const { newRecord } = require('../../support/records');
const { REDIS_CLIENTS } = require('../../support/redis-clients');
const { freePort, startRedis, startSentinel } = require('../../support/redis-server');
const { startRelay } = require('../../support/relay');
const { runSetUp } = require('../../support/set-ups');

const closers = [];
afterEach(async () => {
  for (const close of closers.splice(0).reverse()) await close();
});

async function newRedis(...flags) {
  const redis = await startRedis('--repl-diskless-sync-delay', 0, ...flags);
  closers.push(redis.remove);
  return redis;
}

async function newRelay({ port }) {
  const relay = await startRelay(port);
  closers.push(relay.cut);
  return { ...relay, url: `redis://127.0.0.1:${relay.port}` };
}

async function connect(library, server) {
  const client = await REDIS_CLIENTS[library].connect(server);
  closers.push(() => REDIS_CLIENTS[library].close(client));
  return client;
}

const isRedis6 = async (redis) => (await redis.cli('info')).includes('redis_version:6.');

/** It follows a primary that never answers, so it keeps what it has. */
const demote = async (redis) => redis.cli('replicaof', '127.0.0.1', await freePort());

describeWith('redis-server', 'a Redis that is no longer the primary', () => {
  test.each(Object.keys(REDIS_CLIENTS))('says neither yes nor no, through %s', async (library) => {
    const [warnings, redis] = [captureWarnings(), await newRedis()];
    const store = redisStore(await connect(library, redis));
    const api = await serveSessions({ store });
    const [known, unknown] = [await api.tokens(), await (await serveSessions()).tokens('bo')];
    await demote(redis);
    for (const tokens of [known, unknown]) {
      expect(await api.use(tokens)).toBe('store_unavailable');
      await api.refresh(tokens).expect(503);
      await api.post('/logout', { access_token: tokens.access_token }).expect(503);
    }
    await expect(api.sessions.list('ada')).rejects.toMatchObject({ status: 503 });
    await expect(store.replace(newRecord({ revision: 1 }))).rejects.toThrow('READONLY');
    expect(warnings[0].message).toContain('READONLY');
    await redis.cli('replicaof', 'no', 'one');
    expect(await api.use(known)).toBe('ok');
  });

  test('nor does a primary that is cut off from the replicas that it needs', async () => {
    captureWarnings();
    const redis = await newRedis();
    const api = await serveSessions({ store: redisStore(await connect('node-redis 6', redis)) });
    const tokens = await api.tokens();
    await redis.cli('config', 'set', 'min-replicas-to-write', 1);
    // Redis 6 does not apply that setting to scripts.
    expect(await api.use(tokens)).toBe((await isRedis6(redis)) ? 'ok' : 'store_unavailable');
  });

  test.each([
    ['node-redis 6', ['-@write']],
    ['ioredis 6', ['resetkeys', '%R~*', '(+eval ~*)']],
  ])('nor to a user who may only read: %s with %j', async (library, rules) => {
    const [warnings, redis] = [captureWarnings(), await newRedis()];
    const writer = await serveSessions({ store: redisStore(await connect(library, redis)) });
    const [tokens, client] = [await writer.tokens(), await connect(library, redis)];
    const api = await serveSessions({ store: redisStore(client) });
    if (await isRedis6(redis)) {
      await redis.cli('acl', 'setuser', 'default', '-@write');
      expect(await api.use(tokens)).toBe('store_unavailable');
      expect(warnings[0].message).toContain('may not run HDEL');
      return;
    }
    expect(await redis.cli('acl', 'setuser', 'default', ...rules)).toBe('OK');
    await redis.cli('config', 'set', 'maxmemory', 1);
    expect([await api.use(tokens), await api.use(tokens)]).toEqual(['ok', 'ok']);
    await demote(redis);
    const fresh = await serveSessions({ store: redisStore(client) });
    for (const { use } of [api, fresh]) expect(await use(tokens)).toBe('store_unavailable');
  });

  test('a primary that cannot save still answers the guard', async () => {
    const redis = await newRedis('--rdb-key-save-delay', 60_000_000);
    await redis.cli('config', 'set', 'save', '3600 1');
    const api = await serveSessions({ store: redisStore(await connect('node-redis 6', redis)) });
    const tokens = await api.tokens();
    await redis.cli('bgsave');
    redis.killChildren();
    await eventually(async () => expect(await redis.cli('set', 'a', 1)).toContain('MISCONF'));
    expect(await api.use(tokens)).toBe('ok');
  });

  test('finding out writes nothing to the append-only file', async () => {
    const redis = await newRedis('--appendonly', 'yes', '--appendfsync', 'always');
    const api = await serveSessions({ store: redisStore(await connect('node-redis 6', redis)) });
    const size = async () => /aof_current_size:(\d+)/.exec(await redis.cli('info'))[1];
    const [tokens, before] = [await api.tokens(), await size()];
    expect([await api.use(tokens), await size()]).toEqual(['ok', before]);
    await api.post('/logout', tokens).expect(204);
    expect(await size()).not.toBe(before);
  });

  test.each([
    ['is demoted', demote],
    ['hangs', (redis) => redis.freeze()],
  ])("the manual's ioredis set-up leaves one that %s, when its address moves", async (_, fail) => {
    captureWarnings();
    const old = await newRedis();
    const [next, relay] = [
      await newRedis('--replicaof', '127.0.0.1', old.port),
      await newRelay(old),
    ];
    const { client, store } = await runSetUp('READONLY', 'client', { REDIS_URL: relay.url });
    closers.push(() => client.disconnect());
    const api = await serveSessions({ store });
    const [kept, ended] = [await api.tokens(), await api.tokens('bo')];
    await eventually(async () => expect(await next.cli('dbsize')).toBe('2'));
    await next.cli('replicaof', 'no', 'one');
    await fail(old);
    relay.pointTo(next.port);
    const other = await serveSessions({ store: redisStore(await connect('node-redis 6', next)) });
    await other.post('/logout', ended).expect(204);
    expect(await api.use(ended)).toBe('store_unavailable');
    await eventually(async () => expect(await api.use(kept)).toBe('ok'));
    expect(await api.use(ended)).toBe('token_revoked');
  });
});

describeWith('redis-server', "a failover by Sentinel, with the manual's set-ups", () => {
  test.each([
    // If Sentinel could demote it, that would send even a client that does not listen elsewhere.
    ['that is planned', (old) => old.cli('acl', 'setuser', 'default', '-slaveof', '-replicaof')],
    ['from a primary that hangs', (old) => old.freeze()],
  ])(
    '%s is followed',
    async (_, fail) => {
      captureWarnings();
      const old = await newRedis();
      const next = await newRedis('--replicaof', '127.0.0.1', old.port);
      await eventually(async () => expect(await old.cli('info')).toContain('state=online'));
      const sentinel = await startSentinel(old.port, 'mymaster');
      closers.push(sentinel.remove);
      const nodes = [{ host: '127.0.0.1', port: sentinel.port }];
      const { client, store } = await runSetUp('mymaster', 'client', {
        SENTINELS: JSON.stringify(nodes),
      });
      const nodeRedis = require('redis').createSentinel({
        name: 'mymaster',
        sentinelRootNodes: nodes,
      });
      closers.push(() => (client.disconnect(), nodeRedis.destroy()));
      const stores = [store, redisStore(await nodeRedis.on('error', () => {}).connect())];
      const apps = await Promise.all(stores.map((one) => serveSessions({ store: one })));
      const [kept, ended] = [await apps[0].tokens(), await apps[1].tokens('bo')];
      await eventually(async () => expect(await next.cli('dbsize')).toBe('2'));
      await fail(old);
      await eventually(async () =>
        expect(await sentinel.cli('sentinel', 'failover', 'mymaster')).toBe('OK'),
      );
      await eventually(async () => expect(await next.cli('role')).toMatch(/^master/));
      const other = await serveSessions({ store: redisStore(await connect('node-redis 6', next)) });
      await other.post('/logout', ended).expect(204);
      for (const app of apps) {
        await eventually(async () => expect(await app.use(ended)).toBe('token_revoked'));
        expect(await app.use(kept)).toBe('ok');
      }
    },
    60_000,
  );
});

async function throughSentinel(relay, connectTo) {
  const sentinel = await startSentinel(relay.port, 'main');
  closers.push(sentinel.remove);
  return connectTo([{ host: '127.0.0.1', port: sentinel.port }]);
}

const RESENDERS = {
  'ioredis 5': (relay) => connect('ioredis 5', relay),
  'ioredis 6': (relay) => connect('ioredis 6', relay),
  'ioredis 6 with Sentinel': (relay) =>
    throughSentinel(relay, (sentinels) => {
      const client = new (require('ioredis').Redis)({ name: 'main', sentinels });
      closers.push(() => client.disconnect());
      return client.on('error', () => {});
    }),
  'node-redis 6 with Sentinel': (relay) =>
    throughSentinel(relay, (sentinelRootNodes) => {
      const client = require('redis').createSentinel({ name: 'main', sentinelRootNodes });
      closers.push(() => client.destroy());
      return client.on('error', () => {}).connect();
    }),
};

describeWith('redis-server', 'a write whose answer is lost, and that is sent again', () => {
  describe.each(Object.entries(RESENDERS))('by %s', (_, connectThrough) => {
    let redis, relay, store;
    beforeEach(async () => {
      redis = await newRedis();
      relay = await newRelay(redis);
      store = redisStore(await connectThrough(relay), { timeout: '20s' });
      await store.list('a');
    });

    /** Cuts the connection after Redis has run the next call of this method. */
    function loseAnswerOf(method, meanwhile) {
      const original = store[method];
      const changes = async () => /changes_since_last_save:\d+/.exec(await redis.cli('info'))[0];
      jest.spyOn(store, method).mockImplementationOnce(async (...parameters) => {
        const before = await changes();
        relay.loseAnswers();
        const answer = original(...parameters);
        await eventually(async () => expect(await changes()).not.toBe(before));
        await meanwhile?.();
        relay.reset();
        return answer;
      });
    }

    test('never tells the only holder of a one-time token that another has used it', async () => {
      captureWarnings();
      const links = createOneTimeTokens({ purpose: 'reset', store });
      const token = await links.issue({ sub: 'ada' });
      loseAnswerOf('remove');
      await expect(links.redeem(token)).rejects.toMatchObject({ code: 'store_unavailable' });
    });

    test('never tells the only caller of once that it is the second', async () => {
      const once = () => store.once('proof', Date.now() + 60_000);
      loseAnswerOf('once');
      await expect(once()).rejects.toThrow('a connection was lost during a write');
      expect(await once()).toBe(false);
    });

    test('raises no alarm of reuse at a refresh, even with no grace', async () => {
      captureWarnings();
      const onReuse = jest.fn();
      const api = await serveSessions({ store, reuseGrace: 0, onReuse });
      const tokens = await api.tokens();
      loseAnswerOf('replace');
      await api.refresh(tokens).expect(503);
      expect(onReuse).not.toHaveBeenCalled();
    });

    test('does not undo what another process has written since', async () => {
      const [other, record] = [redisStore(await connect('node-redis 6', redis)), newRecord()];
      loseAnswerOf('add', () => other.replace({ ...record, revision: 1 }));
      await store.add(record, 9);
      expect(await other.list(record.owner)).toMatchObject([{ revision: 1 }]);
    });
  });
});
