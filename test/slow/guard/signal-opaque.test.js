const { jwtMiddleware } = require('jwtgate');
const { captureWarnings } = require('../../support/tokens');
const { bearer, createApp, pass, stateOf, TRANSPORTS } = require('./signal-app');

const now = () => jest.now();

describe.each(TRANSPORTS)('%s with an opaque token', (name, open) => {
  async function setUp(claims, makeGuard = (options) => jwtMiddleware({ now, ...options })) {
    const key = { answer: () => ({ sub: 'ada', scope: 'read', ...claims }), isRevoked: false };
    const opaque = (token) => token === 'api-key' && key.answer();
    const guard = makeGuard({ opaque, isRevoked: () => key.isRevoked });
    return [key, await open(guard, bearer('api-key'))];
  }

  test.each([
    ['is deleted', { answer: () => null }, 'token_revoked'],
    ['is revoked', { isRevoked: true }, 'token_revoked'],
    ['loses a scope', { answer: () => ({ sub: 'ada', scope: '' }) }, 'token_expired'],
  ])('stays open until the key %s', async (what, change, code) => {
    const [key, connection] = await setUp();
    await pass(3600);
    expect(stateOf(connection)).toBe('open');
    Object.assign(key, change);
    await pass(30);
    expect(await connection.heard()).toBe(code);
  });

  test('ends at the latest exp that the lookup has given', async () => {
    const start = now() / 1000;
    const [key, connection] = await setUp({ exp: start + 40 });
    key.answer = () => ({ sub: 'ada', scope: 'read', exp: start + 70, expires_in: 40 });
    await pass(69);
    expect(stateOf(connection)).toBe('open');
    await pass(1);
    expect(stateOf(connection)).toBe('token_expired');
  });

  test('outlasts one failed lookup, but not two', async () => {
    captureWarnings();
    const [key, connection] = await setUp();
    key.answer = () => Promise.reject(new Error('down'));
    await pass(30);
    expect(stateOf(connection)).toBe('open');
    await pass(30);
    expect(stateOf(connection)).toBe('lookup_unavailable');
  });

  test('follows no login, even if its claims name one', async () => {
    const app = createApp();
    const login = await app.logIn();
    const [key, connection] = await setUp({ sid: login.sid }, app.sessions.middleware);
    await app.logOut(login);
    await pass(60);
    expect(stateOf(connection)).toBe('open');
    key.isRevoked = true;
    await pass(30);
    expect(stateOf(connection)).toBe('token_revoked');
  });
});
