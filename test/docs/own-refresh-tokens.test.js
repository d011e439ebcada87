// The guide to moving from an app's own refresh tokens, as printed.
const jsonwebtoken = require('jsonwebtoken');
const request = require('supertest');
const { blocksOf } = require('../support/docs');
const { deferred, get } = require('../support/http');
const { secret } = require('../support/keys');
const { breakableStore } = require('../support/sessions');
const { captureWarnings } = require('../support/tokens');
const { ADA, EXPRESSES, serveFile } = require('./recipes');

const DAY = 86_400;
const OLD = { refreshToken: 'old' };

describe.each(EXPRESSES)('on Express %i', (version, express) => {
  async function serve(OLD_JWT_SECRET = `old ${secret}`) {
    const rows = new Map();
    const oldTokens = {
      find: async (token) => rows.get(token) && { ...rows.get(token) },
      move: async (token, newToken) => rows.get(token) && (rows.get(token).movedTo ??= newToken),
    };
    const blocks = blocksOf('docs/guides/from-own-refresh-tokens.md', 'ts');
    const process = { env: { JWT_SECRET: secret, OLD_JWT_SECRET } };
    const api = await serveFile(express, blocks, { oldTokens, process, store: breakableStore() });
    const expiresAt = new Date(Date.now() + 7 * DAY * 1000);
    rows.set('old', { userId: '1', expiresAt, movedTo: null });
    const post = (path, body) => request(api.url).post(path).send(body);
    return {
      ...api,
      rows,
      post,
      refreshed: async (tokens) => (await post('/refresh', tokens).expect(200)).body,
      me: ({ accessToken }) => get(api.url, accessToken, '/me'),
      recent: ({ accessToken }) => post('/recent').auth(accessToken, { type: 'bearer' }),
    };
  }

  test('a new login keeps the field names', async () => {
    const { me, post, recent, refreshed } = await serve();
    await post('/login', { ...ADA, password: 'x' }).expect(401);
    const { body } = await post('/login', ADA).expect('Cache-Control', 'no-store');
    const next = await refreshed(body);
    expect(Object.keys(next)).toEqual(['accessToken', 'refreshToken']);
    await recent(next).expect(200);
    await post('/logout', next).expect(204);
    await me(next).expect(401);
  });

  test('an old token that never expires is moved', async () => {
    const { me, refreshed, rows } = await serve();
    rows.get('old').expiresAt = new Date('9999-12-31');
    await me(await refreshed({ refreshToken: 'old' })).expect(200);
  });

  test('a moved login is not recent, and ends when the old token would have', async () => {
    const { advance, me, post, recent, refreshed } = await serve();
    advance(DAY);
    const moved = await refreshed(OLD);
    await recent(moved).expect(401, /authentication_insufficient/);
    advance(6 * DAY - 60);
    const last = await refreshed(moved);
    await me(last).expect(200, /"sub":"1"/);
    advance(60);
    await me(last).expect(401);
    for (const tokens of [last, OLD]) await post('/refresh', tokens).expect(401);
  });

  test('two racing requests get one login', async () => {
    const { advance, oldTokens, refreshed, sessions } = await serve();
    const [{ move }, bothStarted] = [oldTokens, deferred()];
    let arrived = 0;
    oldTokens.move = (...given) => {
      if (++arrived === 2) bothStarted.resolve();
      return bothStarted.promise.then(() => move(...given));
    };
    const [first, second] = await Promise.all([refreshed(OLD), refreshed(OLD)]);
    expect(first.refreshToken).toBe(second.refreshToken);
    expect(await sessions.list('1')).toHaveLength(1);
    advance(DAY);
    await refreshed(first);
  });

  test('a lost response costs nothing, and a later replay ends the login', async () => {
    const { advance, me, post, refreshed, sessions } = await serve();
    await refreshed(OLD);
    advance(DAY);
    const moved = await refreshed(OLD);
    await me(moved).expect(200);
    expect(await sessions.list('1')).toHaveLength(1);
    advance(60);
    await post('/refresh', OLD).expect(401);
    await me(moved).expect(401);
  });

  test.each([
    ['before the move', async () => OLD],
    ['with the old token after the move', ({ refreshed }) => refreshed(OLD).then(() => OLD)],
    ['with the new token', ({ refreshed }) => refreshed(OLD)],
  ])('a logout %s ends the old token too', async (name, tokensOf) => {
    const api = await serve();
    await api.post('/logout', await tokensOf(api)).expect(204);
    await api.post('/refresh', OLD).expect(401);
    expect(await api.sessions.list('1')).toEqual([]);
  });

  test.each(['find', 'move'])('a password change just after %s leaves no login', async (step) => {
    const { oldTokens, post, rows, sessions } = await serve();
    const original = oldTokens[step];
    oldTokens[step] = async (...given) => {
      const result = await original(...given);
      rows.clear();
      await sessions.revokeAll('1');
      return result;
    };
    await post('/refresh', OLD).expect(401);
    expect(await sessions.list('1')).toEqual([]);
  });

  test.each(['add', 'get', 'replace'])('the move can be repeated after %s fails', async (call) => {
    captureWarnings();
    const { advance, post, refreshed, store } = await serve();
    store.broken = [call];
    await post('/refresh', OLD).expect(503);
    store.broken = [];
    advance(3600);
    await refreshed(OLD);
  });

  test('a malformed, unknown or expired token, or a deleted user, gets no login', async () => {
    const { advance, post, rows, sessions } = await serve();
    for (const body of [undefined, { refreshToken: { not: '' } }, { refreshToken: '' }]) {
      await post('/refresh', body).expect(400);
    }
    await post('/login').expect(400);
    rows.set('deleted', { ...rows.get('old'), userId: '2' });
    for (const refreshToken of ['unknown', 'deleted']) {
      await post('/refresh', { refreshToken }).expect(401);
    }
    advance(7 * DAY);
    await post('/refresh', OLD).expect(401);
    expect([await sessions.list('1'), await sessions.list('2')]).toEqual([[], []]);
  });

  test.each([
    ['another', `old ${secret}`],
    ['the same', secret],
  ])('with %s secret, old access tokens pass, and ended logins do not', async (name, key) => {
    const warnings = captureWarnings();
    const { advance, me, post, refreshed } = await serve(key);
    const old = { accessToken: jsonwebtoken.sign({ sub: '1' }, key, { expiresIn: 60 }) };
    const moved = await refreshed(OLD);
    for (const tokens of [old, moved]) await me(tokens).expect(200, /"sub":"1"/);
    await post('/logout', moved).expect(204);
    advance(60);
    for (const tokens of [old, moved, {}, { accessToken: 'x' }]) await me(tokens).expect(401);
    expect(warnings).toEqual([]);
  });
});
