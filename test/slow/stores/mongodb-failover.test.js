const { mongoStore } = require('jwtgate/mongodb');
const { eventually } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { serveSessions } = require('../../support/sessions');
const { captureWarnings } = require('../../support/tokens');
const { MONGODB_CLIENTS, startReplicaSet } = require('../support/mongodb-server');
const { newRecord } = require('../support/records');

describeWith('mongod', 'a replica set of three', () => {
  let set;
  const closers = [];
  beforeAll(async () => {
    set = await startReplicaSet(3, '--setParameter', 'enableTestCommands=1');
  }, 120_000);
  afterEach(async () => {
    for (const close of closers.splice(0).reverse()) await close();
  });
  afterAll(() => set.remove());

  async function open(library, url, options) {
    const database = MONGODB_CLIENTS[library].connect({ url });
    closers.push(() => MONGODB_CLIENTS[library].close(database));
    await database.asPromise?.();
    return mongoStore(database, options);
  }

  async function secondaries() {
    const primary = await set.primary();
    return set.members.filter((member) => member !== primary);
  }

  async function stopCopying(members) {
    const setMode = (mode) =>
      Promise.all(
        members.map(({ command }) => command({ configureFailPoint: 'stopReplProducer', mode })),
      );
    closers.push(() => setMode('off'));
    await setMode('alwaysOn');
  }

  test('a secondary that lags is never read, whatever the URL says', async () => {
    const warnings = captureWarnings();
    const url = `${set.url}&readPreference=secondary`;
    const api = await serveSessions({ store: await open('mongodb 7', url, { timeout: '20s' }) });
    const [tokens, [lagging]] = [await api.tokens(), await secondaries()];
    await stopCopying([lagging]);
    await api.post('/logout', tokens).expect(204);
    for (let tries = 0; tries < 20; tries++) expect(await api.use(tokens)).toBe('token_revoked');
    const store = await open('mongodb 7', `${lagging.url}?directConnection=true`);
    expect(await (await serveSessions({ store })).use(tokens)).toBe('store_unavailable');
    expect(warnings.at(-1).message).toContain('MongoDB is not the primary');
  });

  test('a logout that only the primary has is not acknowledged, even at its second try', async () => {
    captureWarnings();
    const patient = await serveSessions({
      store: await open('mongodb 7', set.url, { timeout: '20s' }),
    });
    const [{ refresh_token }, other] = [await patient.tokens(), await patient.tokens('bo')];
    const store = await open('mongodb 7', `${set.url}&w=1`, { timeout: '500ms' });
    const api = await serveSessions({ store });
    await eventually(async () => expect(await api.use(other)).toBe('ok'));
    await stopCopying(await secondaries());
    await api.post('/logout', { refresh_token }).expect(503);
    await api.post('/logout', { refresh_token }).expect(503);
    expect(await api.use(other)).toBe('ok');
    await closers.pop()();
    await patient.post('/logout', { refresh_token }).expect(204);
  });

  test('a build of an index that waits for a member holds up no login', async () => {
    const database = MONGODB_CLIENTS['mongodb 7'].connect(set);
    closers.push(() => database.client.close());
    await database.collection('restored').insertOne({});
    await stopCopying((await secondaries()).slice(1));
    const [store, record] = [mongoStore(database, { collection: 'restored' }), newRecord()];
    await store.add(record, 9);
    expect(await store.get(record.owner, record.id)).toEqual(record);
  });

  test.each(['mongodb 7', 'Mongoose'])(
    'through %s, a step-down under load costs nobody a login, and undoes no logout',
    async (library) => {
      captureWarnings();
      const api = await serveSessions({ store: await open(library, set.url) });
      const [wrong, ended] = [[], []];
      let [rounds, isOver] = [0, false];
      /** Retries after each 503, as a client does. */
      async function insist(send, status) {
        const answer = await send();
        if (answer.status === 503) return insist(send, status);
        if (answer.status !== status) wrong.push(answer.text);
        return answer.body;
      }
      async function user(name) {
        let tokens = await insist(() => api.logIn(name), 200);
        for (; !isOver; rounds++) {
          tokens = await insist(() => api.refresh(tokens), 200);
          const brief = await insist(() => api.logIn(`${name}'s guest`), 200);
          await insist(() => api.post('/logout', brief), 204);
          ended.push(brief);
          const answers = [await api.use(tokens), await api.use(brief)];
          if (!/^(ok|store_unavailable),(token_revoked|store_unavailable)$/.test(answers)) {
            wrong.push(answers);
          }
        }
        return tokens;
      }
      const moreRounds = (from = rounds) =>
        eventually(() => expect(rounds).toBeGreaterThan(from + 8));
      const users = Promise.all(['ada', 'bo', 'cy', 'di'].map(user));
      try {
        await moreRounds();
        const old = await set.primary();
        await old.command({ replSetStepDown: 11 });
        expect(await set.primary()).not.toBe(old);
        await moreRounds();
      } finally {
        isOver = true;
      }
      for (const tokens of await users) expect(await api.use(tokens)).toBe('ok');
      for (const tokens of ended) expect(await api.use(tokens)).toBe('token_revoked');
      expect(wrong).toEqual([]);
    },
    90_000,
  );
});
