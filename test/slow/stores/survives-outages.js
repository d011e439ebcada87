const { eventually } = require('../../support/http');
const { serveSessions } = require('../../support/sessions');
const { captureWarnings } = require('../../support/tokens');
const { countFailures, idsIn, newRecord } = require('../support/records');
const { startRelay } = require('../support/relay');

/**
 * The tests of outages that MongoDB and MySQL share. `serverOf` gives the running server.
 * `open(options, port)` gives a store on a new client with two connections, by default a patient one.
 */
function survivesOutages(serverOf, open) {
  const HASTY = { timeout: '300ms' };

  // The relays outlast the clients, since closing a MongoClient needs its server.
  const relays = [];
  afterAll(() => relays.forEach((relay) => relay.cut()));

  async function relayed(body) {
    const relay = await startRelay(serverOf().port);
    relays.push(relay);
    await body(relay, await open(HASTY, relay.port)).finally(relay.reset);
  }

  test('a hung server is a 503, takes no write that was not sent, and is used again when it wakes', async () => {
    const warnings = captureWarnings();
    const [store, patient] = [await open(HASTY), await open()];
    const [api, kept] = [await serveSessions({ store }), newRecord()];
    const tokens = await (await serveSessions({ store: patient })).tokens();
    await patient.add(kept, 9);
    await eventually(async () => expect(await api.use(tokens)).toBe('ok'));
    serverOf().freeze();
    try {
      expect(await api.use(tokens)).toBe('store_unavailable');
      expect(warnings.at(-1).message).toMatch(/no answer within 300 ms/);
      await api.refresh(tokens).expect(503);
      await api.post('/logout', tokens).expect(503);
      expect(await countFailures(200, () => store.list('a'))).toBe(200);
      await expect(store.removeAll(kept.owner)).rejects.toThrow(/no answer/);
    } finally {
      serverOf().thaw();
    }
    await eventually(async () => expect(await api.use(tokens)).toBe('ok'));
    expect(await idsIn(patient, kept.owner)).toEqual([kept.id]);
  });

  test('connections that the network has dropped leave the pool', () =>
    relayed(async (relay, store) => {
      await eventually(async () => expect(await countFailures(9, () => store.list('a'))).toBe(0));
      relay.muteOpenConnections();
      expect(await countFailures(2, () => store.list('a'))).toBe(2);
      await eventually(async () => expect(await store.list('a')).toEqual([]));
    }));

  test('a refresh whose answer is lost is a 503, and the old token still works', () =>
    relayed(async (relay, store) => {
      captureWarnings();
      const patient = await serveSessions({ store: await open() });
      const tokens = await patient.tokens();
      const onRefresh = (claims) => (relay.loseAnswers(), claims);
      const api = await serveSessions({ store, onRefresh });
      await eventually(async () => expect(await api.use(tokens)).toBe('ok'));
      await api.refresh(tokens).expect(503);
      patient.clock.advance(600);
      expect(await patient.use(await patient.refreshed(tokens))).toBe('ok');
    }));

  test('a crash is a 503, and loses no acknowledged login or logout', async () => {
    captureWarnings();
    const [api, hasty] = [
      await serveSessions({ store: await open() }),
      await serveSessions({ store: await open(HASTY) }),
    ];
    const [kept, ended] = [await api.refreshed(await api.tokens()), await api.tokens()];
    await api.post('/logout', ended).expect(204);
    await serverOf().crash();
    try {
      expect(await hasty.use(kept)).toBe('store_unavailable');
      await hasty.logIn().expect(503);
    } finally {
      await serverOf().start();
    }
    await eventually(async () => expect(await api.use(kept)).toBe('ok'));
    expect(await api.use(ended)).toBe('token_revoked');
    await api.refresh(kept).expect(200);
  }, 90_000);
}

module.exports = { survivesOutages };
