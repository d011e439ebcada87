const { redisStore } = require('jwtgate/redis');
const { eventually } = require('../../../support/http');
const { describeWith } = require('../../../support/installed');
const { countFailures, idsIn, newRecord } = require('../../support/records');
const { REDIS_CLIENTS } = require('../../support/redis-clients');
const { startRedis } = require('../../support/redis-server');
const { startRelay } = require('../../support/relay');
const { serveSessions } = require('../../../support/sessions');
const { captureWarnings } = require('../../../support/tokens');

describeWith('redis-server', 'an outage of Redis', () => {
  let redis, relay, closeClient;
  beforeEach(async () => {
    redis = await startRedis('--appendonly', 'yes', '--appendfsync', 'always');
    relay = await startRelay(redis.port);
  });
  afterEach(async () => {
    await closeClient();
    relay.cut();
    await redis.remove();
  });

  /** A store that gives up soon, and one that does not, on the same client. */
  async function open(library, options) {
    const { connect, close } = REDIS_CLIENTS[library];
    const client = await connect({ url: `redis://127.0.0.1:${relay.port}` }, options);
    closeClient = () => close(client);
    const [hasty, patient] = ['100ms', '20s'].map((timeout) => redisStore(client, { timeout }));
    return { client, hasty, patient };
  }

  async function disconnect(client) {
    relay.cut();
    await eventually(() => expect(client.isReady ?? client.status === 'ready').toBe(false));
  }

  async function expectNoPileUp(library, options) {
    const { client, hasty } = await open(library, options);
    const { owner, id } = newRecord();
    const handedOver = jest.spyOn(client, 'eval');
    redis.freeze();
    for (let wave = 0; wave < 10; wave++) {
      expect(await countFailures(200, () => hasty.get(owner, id))).toBe(200);
    }
    // Nothing is overdue until the first wave has failed, so all of that is handed over.
    expect(handedOver.mock.calls.length).toBeGreaterThanOrEqual(200);
    expect(handedOver.mock.calls.length).toBeLessThan(250);
    redis.thaw();
    await eventually(() => hasty.get(owner, id));
    await eventually(async () => expect(await countFailures(9, () => hasty.list(owner))).toBe(0));
  }

  describe.each(Object.keys(REDIS_CLIENTS))('through %s', (library) => {
    test('is a 503, and every login outlasts it', async () => {
      const warnings = captureWarnings();
      const stores = await open(library);
      const patient = await serveSessions({ store: stores.patient });
      const api = await serveSessions({ store: stores.hasty });
      const kept = await patient.refreshed(await patient.tokens());
      const ended = await patient.tokens();
      await patient.post('/logout', ended);

      redis.freeze();
      expect(await api.use(kept)).toBe('store_unavailable');
      expect(warnings[0].message).toMatch(/no answer within 100 ms/);
      await redis.kill();
      expect(await api.use(kept)).toBe('store_unavailable');
      await api.refresh(kept).expect(503);
      await redis.start();
      await eventually(async () => expect(await api.use(kept)).toBe('ok'));
      expect(await patient.use(ended)).toBe('token_revoked');
      await patient.refresh(kept).expect(200);
    });

    test('piles up no commands, and ends by itself', () => expectNoPileUp(library));

    test('leaves undone each write that failed while the client was disconnected', async () => {
      const { client, hasty, patient } = await open(library);
      const kept = newRecord();
      await patient.add(kept, 9);
      await disconnect(client);
      const writes = [
        () => hasty.replace({ ...kept, revision: 1 }),
        () => hasty.remove(kept.owner, kept.id),
        () => hasty.removeAll(kept.owner),
        () => hasty.add(newRecord({ owner: kept.owner }), 9),
        () => hasty.once('id', kept.expiresAt),
      ];
      expect(await countFailures(writes.length, (index) => writes[index]())).toBe(writes.length);
      relay.mend();
      expect(await eventually(() => patient.list(kept.owner))).toMatchObject([kept]);
      expect(await patient.once('id', kept.expiresAt)).toBe(true);
    });

    test('is waited out if it is shorter than the timeout', async () => {
      const { client, patient } = await open(library);
      const record = newRecord();
      await disconnect(client);
      const adding = patient.add(record, 9);
      relay.mend();
      await adding;
      expect(await idsIn(patient, record.owner)).toEqual([record.id]);
    });
  });

  describe.each(['ioredis 5', 'ioredis 6'])('through %s, which resends commands,', (library) => {
    test('piles up none behind its own commandTimeout', () =>
      expectNoPileUp(library, { commandTimeout: 90 }));

    test('does not end a later login with a revokeAll whose answer was lost', async () => {
      const { client, hasty, patient } = await open(library);
      const later = newRecord();
      relay.loseAnswers();
      await expect(hasty.removeAll(later.owner)).rejects.toThrow(/no answer/);
      await disconnect(client);
      await redis.cli('hset', `jwtgate:${later.owner}`, later.id, '1 0 0 {}');
      relay.mend();
      expect(await idsIn(patient, later.owner)).toEqual([later.id]);
    });

    test('counts a login once if its answer was lost', async () => {
      const { client, patient } = await open(library);
      const first = newRecord();
      const second = newRecord({ owner: first.owner });
      await patient.add(first, 2);
      relay.loseAnswers();
      const adding = patient.add(second, 2);
      await eventually(async () =>
        expect(await redis.cli('hlen', `jwtgate:${first.owner}`)).toBe('2'),
      );
      await disconnect(client);
      relay.mend();
      await adding;
      expect(await idsIn(patient, first.owner)).toEqual([first.id, second.id]);
    });
  });

  test('ends by itself even if the client drops our commands without a word', async () => {
    const { client, hasty } = await open('ioredis 5', { autoResendUnfulfilledCommands: false });
    relay.loseAnswers();
    expect(await countFailures(200, () => hasty.list('a'))).toBe(200);
    await disconnect(client);
    relay.mend();
    await eventually(async () => expect(await countFailures(9, () => hasty.list('a'))).toBe(0));
  });
});
