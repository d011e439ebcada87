// The guides to stores and testing. The database set-ups run in test/slow/stores/.
const express = require('express');
const { createOneTimeTokens, createSessions, jwtMiddleware, memoryStore } = require('jwtgate');
const { storeContract } = require('jwtgate/testing');
const { blocksOf, runAsyncCode, runCode } = require('../../support/docs');
const { get } = require('../../support/http');
const { secret } = require('../../support/keys');
const { breakableStore, serveSessions } = require('../../support/sessions');
const { captureWarnings, jwt, mistake } = require('../../support/tokens');
const { startPglite } = require('../support/sql-drivers');

const process = { env: { JWT_SECRET: secret } };

/** Runs TypeScript that may `await`, and gives its variable `name`. */
const valueIn = (code, name, given) => runAsyncCode(code, { process, ...given }, name);

const exampleOf = (page, heading) =>
  blocksOf(page, 'ts', heading).find((code) => code.startsWith('import '));

describe('the testing guide', () => {
  const createApp = (guard) => express().use(guard, (req, res) => res.end());
  for (const code of blocksOf('docs/guides/testing.md', 'ts')) runCode(code, { createApp, test });
});

describe('the store in "Write a store for another database"', () => {
  const [storeCode, contractCode] = blocksOf('docs/guides/databases/your-own.md', 'ts');
  const { createMyStore } = runCode(storeCode, { process });

  runCode(contractCode, { createMyStore, test });

  test('serves a login, a refresh and a revocation', async () => {
    const api = await serveSessions({ store: createMyStore() });
    const tokens = await api.refreshed(await api.tokens());
    expect(await api.use(tokens)).toBe('ok');
    await api.sessions.revokeAll('ada');
    expect(await api.use(tokens)).toBe('token_revoked');
  });
});

test('"Log out many users at once" ends their logins, and lists the calls to retry', async () => {
  captureWarnings();
  const [code] = blocksOf('docs/guides/revoke-many-logins.md', 'ts');
  const store = breakableStore();
  const { sessions, tokens, use } = await serveSessions({ store });
  const logins = [await tokens('ada'), await tokens('bo'), await tokens('cy')];
  store.broken = ['removeAll'];
  expect(await valueIn(code, 'toRetry', { sessions })).toEqual(['ada', 'bo']);
  store.broken = [];
  expect(await valueIn(code, 'toRetry', { sessions })).toEqual([]);
  expect(await Promise.all(logins.map(use))).toEqual(['token_revoked', 'token_revoked', 'ok']);
});

test('the SQL in "Move from your own refresh tokens" keeps the first new token', async () => {
  const [sql] = blocksOf('docs/guides/from-own-refresh-tokens.md', 'sql');
  const database = await startPglite();
  const move = async (...tokens) => (await database.query(sql, tokens)).rows[0]?.moved_to;
  try {
    await database.exec(`CREATE TABLE refresh_tokens (token text, moved_to text);
      INSERT INTO refresh_tokens VALUES ('old', NULL)`);
    const results = [await move('old', 'a'), await move('old', 'b'), await move('gone', 'c')];
    expect(results).toEqual(['a', 'a', undefined]);
  } finally {
    await database.close();
  }
}, 30_000);

describe("the reference's example", () => {
  test('of memoryStore makes sessions', async () => {
    const code = exampleOf('docs/reference/stores.md', '## memoryStore');
    expect(await (await valueIn(code, 'sessions')).list('ada')).toEqual([]);
  });

  test('of createTestIssuer makes a token that its guard accepts', async () => {
    const app = express();
    const code = exampleOf('docs/reference/testing.md', '## createTestIssuer');
    const token = await valueIn(code, 'token', { app });
    app.use((req, res) => res.json(req.user.sub));
    await get(app, token).expect(200, '"ada"');
  });

  test('of storeContract registers every check', () => {
    const names = [];
    const given = { createMyStore: memoryStore, test: (name) => names.push(name) };
    runCode(exampleOf('docs/reference/testing.md', '## storeContract'), given);
    expect(names).toEqual(storeContract(memoryStore).map(({ name }) => name));
  });
});

test.each([
  ['createSessions', () => createSessions({ ...jwt, store: {} })],
  ['createOneTimeTokens', () => createOneTimeTokens({ purpose: 'reset', store: {} })],
  ['dpop', () => jwtMiddleware({ ...jwt, dpop: { baseUrl: 'https://api.test', store: {} } })],
])('%s answers a wrong `store` with every built-in store and its import', (_, make) => {
  const offers = [...mistake(make).matchAll(/(\w+)\(\w*\) from '([\w/]+)'/g)];
  expect(offers.map(([, name, entry]) => [name, entry, typeof require(entry)[name]])).toEqual([
    ['memoryStore', 'jwtgate', 'function'],
    ['sqliteStore', 'jwtgate/sqlite', 'function'],
    ['postgresStore', 'jwtgate/postgres', 'function'],
    ['redisStore', 'jwtgate/redis', 'function'],
    ['mongoStore', 'jwtgate/mongodb', 'function'],
    ['mysqlStore', 'jwtgate/mysql', 'function'],
  ]);
});
