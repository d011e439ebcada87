const { Pool } = require('pg');
const { deferred } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { serveSessions } = require('../../support/sessions');
const { startPostgres } = require('../support/postgres-server');

describeWith('initdb', "with pg's pool, whose connection `auth` has opened", () => {
  let server, pool;
  beforeAll(async () => (server = await startPostgres()), 120_000);
  beforeEach(() => (pool = new Pool({ connectionString: server.url, max: 1 })));
  afterEach(() => pool.end());
  afterAll(() => server.remove());

  test("revokeAll from another request's callback refuses the login", async () => {
    const [hasRead, hashed] = [deferred(), deferred()];
    const auth = async () => (await pool.query('SELECT 1'), hasRead.resolve(), hashed.promise);
    const api = await serveSessions({ auth });
    const answer = api.logIn().then(({ status }) => status);
    await hasRead.promise;
    await new Promise((resolve) =>
      pool.query('SELECT 2', () => resolve(api.sessions.revokeAll('ada'))),
    );
    hashed.resolve(true);
    expect(await answer).toBe(401);
  });

  test('so does one from a request that has waited for that connection', async () => {
    const [holds, mayRelease, hashed] = [deferred(), deferred(), deferred()];
    async function auth() {
      const client = await pool.connect();
      holds.resolve();
      await mayRelease.promise;
      client.release();
      return hashed.promise;
    }
    const api = await serveSessions({ auth });
    const answer = api.logIn().then(({ status }) => status);
    await holds.promise;
    pool.connect(async (error, client, release) => {
      await client.query('SELECT 1');
      release();
      await api.sessions.revokeAll('ada');
      hashed.resolve(true);
    });
    mayRelease.resolve();
    expect(await answer).toBe(401);
  });

  test('revokeAll from `auth` itself, after a query, spares it', async () => {
    const auth = async () => (
      await pool.query('SELECT 1'),
      await api.sessions.revokeAll('ada'),
      true
    );
    const api = await serveSessions({ auth });
    expect(await api.use(await api.tokens())).toBe('ok');
  });
});
