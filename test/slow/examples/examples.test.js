const { once } = require('node:events');
const { readdirSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const request = require('supertest');
const WebSocket = require('ws');
const { createVerifier } = require('jwtgate');
const { get, listen } = require('../../support/http');
const { describeUnless, describeWith, lackOf } = require('../../support/installed');
const { startMongod } = require('../support/mongodb-server');
const { MYSQL_SERVERS } = require('../support/mysql-server');
const { startPostgres } = require('../support/postgres-server');
const { ROOT } = require('../../support/root');
const { paste, startExample } = require('../support/programs');
const { freePort, startRedis } = require('../support/redis-server');
const { scratchFolder } = require('../../support/scratch');
const { SQLITE_DRIVERS } = require('../support/sql-drivers');
const { craft, jwt } = require('../../support/tokens');

const API = 'api/server.ts';
const admin = { email: 'admin@example.com', password: 'admin-demo' };
const logIn = (url, body = admin) => request(url).post('/login').send(body);

describeWith('curl', 'what the examples print works as pasted', () => {
  const short = readdirSync(join(ROOT, 'examples')).filter((name) => /(?<!^demo)\.ts$/.test(name));

  test.each(short)('%s', async (file) => {
    const { url, output } = await startExample(file);
    expect(JSON.parse(await paste(output)).sub).toBe('demo');
    await get(url, undefined, '/me').expect(401);
  });

  test('the API', async () => {
    const { output } = await startExample(API);
    expect(await paste(output)).toMatch(/"user@example.com".*"total":42.*"error":"forbidden"/);
  });
});

test('the WebSocket needs a token, and closes when the token expires', async () => {
  const { url } = await startExample('websocket.ts', { PORT: '0', JWT_SECRET: jwt.key });
  await expect(once(new WebSocket(url), 'open')).rejects.toThrow('401');
  const token = craft({ sub: 'ada', exp: Math.ceil(Date.now() / 1000) + 3 });
  const socket = new WebSocket(`${url}/?access_token=${token}`);
  const [[text], [code, reason]] = await Promise.all([
    once(socket, 'message'),
    once(socket, 'close'),
  ]);
  expect([JSON.parse(text).sub, code, `${reason}`]).toEqual(['ada', 1008, 'token_expired']);
});

test('the API refreshes and logs out bearer clients, and limits failed logins', async () => {
  const { url } = await startExample(API);
  const { body } = await request(url)
    .post('/refresh')
    .send((await logIn(url)).body);
  await get(url, body.access_token, '/admin').expect(200);
  await request(url).post('/logout').send(body).expect(204);
  await get(url, body.access_token, '/admin').expect(401);

  for (const email of [admin.email, 'nobody@example.com']) {
    await Promise.all([1, 2, 3, 4, 5].map(() => logIn(url, { email, password: 'x' }).expect(401)));
  }
  await logIn(url).expect(429);
});

test.each([
  ['UTF-8', (text) => text],
  ['UTF-16 with CRLF', (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
])('the API reads a copy of .env.example, saved as %s', async (_, save) => {
  const [cwd, port] = [scratchFolder(), await freePort()];
  const example = readFileSync(join(ROOT, '.env.example'), 'utf8');
  const filled = example.replace('3000', port).replace('JWT_SECRET=', `$&${jwt.key}`);
  writeFileSync(join(cwd, '.env'), save(filled));
  const { url } = await startExample(API, { TOKEN_EXPIRES_IN: '1h' }, cwd);
  const { body } = await logIn(url);
  expect([new URL(url).port, body.expires_in]).toEqual([`${port}`, 3600]);
  expect((await createVerifier(jwt)(body.access_token)).claims.sub).toBe('2');
});

test('.env.example lists every setting, and a wrong one is named', async () => {
  const namesIn = (file, pattern) => new Set(readFileSync(join(ROOT, file), 'utf8').match(pattern));
  expect(namesIn('.env.example', /^\w+(?==)/gm)).toEqual(
    namesIn('examples/api/settings.ts', /(?<=env\.)[A-Z_]+/g),
  );
  await expect(startExample(API, { PORT: 'x' })).rejects.toThrow('Cannot start: PORT must be');
  await expect(startExample(API, { JWT_SECRET: 'x' })).rejects.toThrow('is 1 bytes long');
  await expect(startExample(API, { REDIS_URL: 'a', SQLITE_FILE: 'b' })).rejects.toThrow(
    'only one of',
  );
});

test.each([API, 'two-factor/server.ts', 'mcp/server.ts'])(
  '%s says in one line that its port is in use',
  async (file) => {
    const env = { PORT: `${(await listen()).port}`, JWT_SECRET: jwt.key };
    await expect(startExample(file, env)).rejects.toThrow(/^Cannot start: .*already in use.*\n$/);
  },
);

const sqliteFile = () => ({ url: join(scratchFolder(), 'logins.db'), remove() {} });

describe.each([
  ['REDIS_URL', lackOf('redis-server'), startRedis, 'Redis'],
  ['DATABASE_URL', lackOf('initdb'), startPostgres, 'PostgreSQL'],
  ['DATABASE_URL', lackOf('mongod'), startMongod, 'MongoDB'],
  ['DATABASE_URL', MYSQL_SERVERS.MariaDB.lack, MYSQL_SERVERS.MariaDB.start, 'MariaDB'],
  ['SQLITE_FILE', SQLITE_DRIVERS['node:sqlite'].lack, sqliteFile, 'SQLite'],
])('the API', (setting, lack, start, name) => {
  describeUnless(lack, `with ${name} in ${setting}`, () => {
    test('shares its logins between processes', async () => {
      const store = await start();
      try {
        const env = { PORT: '0', JWT_SECRET: jwt.key, [setting]: store.url };
        const [one, other] = [await startExample(API, env), await startExample(API, env)];
        await get(other.url, (await logIn(one.url)).body.access_token, '/me').expect(200);
      } finally {
        await store.remove();
      }
    }, 90_000);
  });
});
