const { postgresStore } = require('jwtgate/postgres');
const { eventually } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { serveSessions } = require('../../support/sessions');
const { captureWarnings } = require('../../support/tokens');
const { startPostgres, startStandby } = require('../support/postgres-server');
const { startRelay } = require('../support/relay');
const { runSetUp } = require('../support/set-ups');
const { POSTGRES_CLIENTS } = require('../support/sql-drivers');

describeWith('initdb', 'PostgreSQL with a standby', () => {
  let primary, standby, relay, url, kept, ended;
  const closers = [];

  function connect(library, server) {
    const client = POSTGRES_CLIENTS[library].connect(server);
    closers.push(() => POSTGRES_CLIENTS[library].close(client));
    return client;
  }
  const serveOn = (library, server) =>
    serveSessions({ store: postgresStore(connect(library, server)) });

  beforeEach(async () => {
    primary = await startPostgres('fsync=off');
    const api = await serveOn('pg', primary);
    [kept, ended] = [await api.tokens(), await api.tokens()];
    [standby, relay] = [await startStandby(primary), await startRelay(primary.port)];
    url = primary.url.replace(primary.port, relay.port);
  }, 120_000);
  afterEach(async () => {
    relay.cut();
    primary.thaw();
    for (const close of closers.splice(0)) await close();
    await Promise.all([primary.remove(), standby.remove()]);
  });

  test('the standby says neither yes nor no, and pg leaves it when the address moves', async () => {
    const warnings = captureWarnings();
    await connect('pg', standby).query('SELECT pg_wal_replay_pause()');
    const api = await serveOn('pg', primary);
    await api.post('/logout', ended).expect(204);
    const recent = await api.tokens('bo');
    relay.pointTo(standby.port);
    const apps = await Promise.all(
      Object.keys(POSTGRES_CLIENTS).map((one) => serveOn(one, { url })),
    );
    for (const app of apps) {
      for (const tokens of [ended, recent]) expect(await app.use(tokens)).toBe('store_unavailable');
      await expect(app.sessions.list('bo')).rejects.toMatchObject({ status: 503 });
    }
    expect(warnings.map(({ message }) => message)).toEqual(
      apps.map(() => expect.stringContaining('PostgreSQL is a standby')),
    );
    relay.pointTo(primary.port);
    expect([await apps[0].use(ended), await apps[0].use(recent)]).toEqual(['token_revoked', 'ok']);
  });

  test("the manual's set-up of postgres keeps no connection to a standby", async () => {
    captureWarnings();
    relay.pointTo(standby.port);
    const { store, client } = await runSetUp('postgres', 'sql', { DATABASE_URL: url });
    closers.push(() => client.end());
    const api = await serveSessions({ store });
    expect(await api.use(kept)).toBe('store_unavailable');
    relay.pointTo(primary.port);
    await eventually(async () => expect(await api.use(kept)).toBe('ok'));
  });

  test("with the manual's set-ups, service resumes after a failover from a frozen primary", async () => {
    captureWarnings();
    const env = { DATABASE_URL: url };
    const setUps = [await runSetUp('pg', 'pool', env), await runSetUp('postgres', 'sql', env)];
    closers.push(
      ...setUps.map(
        ({ client }) =>
          () =>
            client.end(),
      ),
    );
    const apps = await Promise.all(setUps.map(({ store }) => serveSessions({ store })));
    // More requests than a pool has connections.
    const askAll = async () =>
      new Set(
        await Promise.all(Array.from({ length: 60 }, (_, index) => apps[index % 2].use(kept))),
      );
    expect(await askAll()).toEqual(new Set(['ok']));
    primary.freeze();
    // Until the old connections have timed out, and new ones hang in their place.
    for (let round = 0; round < 4; round++) {
      expect(await askAll()).toEqual(new Set(['store_unavailable']));
    }
    await connect('pg', standby).query('SELECT pg_promote()');
    relay.pointTo(standby.port);
    await eventually(async () => expect(await askAll()).toEqual(new Set(['ok'])));
    for (const app of apps) await app.refresh(kept).expect(200);
  }, 60_000);
});
