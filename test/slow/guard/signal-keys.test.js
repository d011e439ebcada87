const { randomBytes } = require('node:crypto');
const { once } = require('node:events');
const http = require('node:http');
const express = require('express');
const { jwtMiddleware } = require('jwtgate');
const { listen } = require('../../support/http');
const { captureWarnings } = require('../../support/tokens');
const { bearer, createApp, pass, sign, stateOf, timed, TRANSPORTS } = require('./signal-app');

const successor = randomBytes(32);

describe.each(TRANSPORTS)('%s, while the keys change', (name, open) => {
  async function setUp() {
    const keys = { get: () => timed.key };
    const guard = jwtMiddleware({ ...timed, key: () => keys.get() });
    return [keys, await open(guard, bearer(await sign({}, { expiresIn: '1y' })))];
  }

  test('stays open until its key is withdrawn', async () => {
    const [keys, connection] = await setUp();
    keys.get = () => [successor, timed.key];
    await pass(90);
    expect(stateOf(connection)).toBe('open');
    keys.get = () => [successor];
    await pass(30);
    expect(await connection.heard()).toBe('signature_invalid');
  });

  test('outlasts one failure of the key getter, but not two', async () => {
    captureWarnings();
    const [keys, connection] = await setUp();
    keys.get = () => Promise.reject(new Error('down'));
    await pass(30);
    expect(stateOf(connection)).toBe('open');
    await pass(30);
    expect(stateOf(connection)).toBe('keys_unavailable');
  });

  test('stays open by its refresh cookie', async () => {
    let { key } = timed;
    const app = createApp({ key: () => key });
    const connection = await open(app.sessions.middleware(), (await app.logIn()).asCookies);
    key = successor;
    await pass(90);
    expect(stateOf(connection)).toBe('open');
  });
});

const isTenant = (req) => req.params.tenant === 'a' && req.path === '/inner/events';

test.each([
  ['a key getter', { ...timed, key: (token, req) => isTenant(req) && timed.key }],
  ['opaque', { now: timed.now, opaque: (token, req) => isTenant(req) && { sub: 'ada' } }],
  ['isRevoked', { ...timed, isRevoked: (token, req) => !isTenant(req) }],
  ['loadUser', { ...timed, loadUser: (claims, req) => isTenant(req) && {} }],
])(
  '%s sees the path and params that it first saw, behind further routers',
  async (name, options) => {
    const [guard, opened] = [jwtMiddleware(options), {}];
    const inner = express.Router().get('/events', (req, res) => {
      opened.signal = guard.signal(req);
      res.flushHeaders();
    });
    const app = express().use('/:tenant', guard, express.Router().use('/inner', inner));
    const headers = bearer(await sign({}));
    const client = http.get(`${(await listen(app)).url}/a/inner/events`, { headers, agent: false });
    await once(client, 'response');
    await pass(90);
    expect(stateOf(opened)).toBe('open');
    client.destroy();
  },
);
