const { fork } = require('node:child_process');
const { randomUUID } = require('node:crypto');
const { once } = require('node:events');
const express = require('express');
const { SignJWT } = require('jose');
const request = require('supertest');
const { decodeUnverified } = require('jwtgate');
const { blocksOf, runAsyncCode, runCode } = require('../../support/docs');
const { eventually, get, listen, showError } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { jwk, keysFor } = require('../../support/keys');
const { captureWarnings, testClock } = require('../../support/tokens');
const { startRedis } = require('../support/redis-server');

const [appCode, listCode] = blocksOf('docs/guides/back-channel-logout.md', 'ts');
const LOGOUT = 'http://schemas.openid.net/event/backchannel-logout';
const [ISSUER_URL, CLIENT_ID, API] = ['https://id.test/', 'web', 'https://api.example.com'];
const quiet = { error() {} };

/** The two methods that the guide describes. */
function memoryList() {
  const times = new Map();
  const latest = async (names) => Math.max(...names.map((name) => times.get(name) ?? 0));
  const add = async (name, time) => times.set(name, Math.max(time, times.get(name) ?? 0));
  return { add, latest, times };
}

/** Runs the guide's first block. */
async function startInstance(
  logouts = memoryList(),
  env = { ISSUER_URL, CLIENT_ID },
  app = express(),
) {
  runCode(appCode, { app, logouts, process: { env }, console: quiet });
  const { url } = await listen(app.use((req, res) => res.end(), showError));
  const post = (body) => request(url).post('/backchannel-logout').type('form').send(body);
  return {
    post,
    url,
    /** The status of the answer to a logout token. */
    async logOut(token) {
      const answer = post({ logout_token: await token });
      return (await answer.expect('Cache-Control', 'no-store')).status;
    },
    /** 'ok', or the code with which the guard refuses the access token. */
    async use(token) {
      const { ok, body } = await get(url, await token);
      return ok ? 'ok' : body.error;
    },
  };
}

let clock;

/** Stops the clock, and answers every fetch as the provider at `ISSUER_URL`. */
function mockProvider() {
  clock = testClock();
  jest.spyOn(Date, 'now').mockImplementation(clock.now);
  const keys = [jwk(keysFor('RS256').publicKey, { kid: 'k' })];
  const document = { issuer: ISSUER_URL, jwks_uri: `${ISSUER_URL}keys`, keys };
  jest.spyOn(global, 'fetch').mockImplementation(async () => Response.json(document));
}

function signed(claims, typ, key = keysFor('RS256').privateKey) {
  const all = { iss: ISSUER_URL, iat: clock.seconds(), jti: randomUUID(), ...claims };
  return new SignJWT(all).setProtectedHeader({ alg: 'RS256', kid: 'k', typ }).sign(key);
}

const accessToken = (claims) =>
  signed({ sub: 'ada', aud: API, exp: clock.seconds() + 3600, ...claims }, 'JWT');

function logoutToken(claims, typ = 'logout+jwt', key = undefined) {
  const usual = { sub: 'ada', aud: CLIENT_ID, exp: clock.seconds() + 120 };
  return signed({ ...usual, events: { [LOGOUT]: {} }, ...claims }, typ, key);
}

/** What must hold for any list. `twoLists` gives two instances' views of the same list. */
function keepsCutOffs(twoLists) {
  const startBoth = async () => Promise.all((await twoLists()).map((list) => startInstance(list)));

  describe.each([
    ['sub', {}],
    ['sid', { sid: 'phone' }],
  ])('a cut-off by %s', (_, session) => {
    test('holds on another instance, for the same second but not the next', async () => {
      const [one, other] = await startBoth();
      const token = await accessToken(session);
      expect(await other.use(token)).toBe('ok');
      expect(await one.logOut(logoutToken(session))).toBe(200);
      expect(await other.use(token)).toBe('token_revoked');
      clock.advance(1);
      expect(await other.use(accessToken(session))).toBe('ok');
    });

    test('does not end a later login, however late or often its token comes', async () => {
      const [one, other] = await startBoth();
      const logout = await logoutToken(session);
      clock.advance(10);
      const later = await accessToken(session);
      clock.advance(10);
      expect([await one.logOut(logout), await other.logOut(logout)]).toEqual([200, 200]);
      expect(await one.use(later)).toBe('ok');
    });

    test('is not moved backwards by an older logout token', async () => {
      const [one, other] = await startBoth();
      const older = await logoutToken(session);
      clock.advance(10);
      const between = await accessToken(session);
      clock.advance(10);
      expect(await one.logOut(logoutToken(session))).toBe(200);
      expect(await other.logOut(older)).toBe(200);
      expect(await one.use(between)).toBe('token_revoked');
    });
  });
}

describe('on tokens shaped like those of providers', () => {
  beforeEach(mockProvider);

  keepsCutOffs(() => Array(2).fill(memoryList()));

  const keycloak = { typ: 'Logout', events: { [LOGOUT]: {}, revoke_offline_access: true } };
  const hydra = { sub: undefined, sid: 'phone', aud: [CLIENT_ID], exp: undefined };

  test.each([
    ['Keycloak', { ...keycloak, sid: 'phone' }, 'logout+jwt', ['phone', 'no sid']],
    ['Keycloak 23', { ...keycloak, sid: 'phone', exp: undefined }, 'JWT', ['phone', 'no sid']],
    ['Keycloak without sid', keycloak, 'logout+jwt', ['phone', 'laptop', 'no sid']],
    ['Auth0', { sid: 'phone', trace_id: 'a' }, 'JWT', ['phone', 'no sid']],
    ['Hydra', hydra, 'JWT', ['phone']],
  ])('a logout from %s ends the tokens that the guide lists', async (_, claims, typ, ended) => {
    const instance = await startInstance();
    const tokens = {
      phone: await accessToken({ sid: 'phone' }),
      laptop: await accessToken({ sid: 'laptop' }),
      'no sid': await accessToken(),
      'another user': await accessToken({ sub: 'bob' }),
      'a user named like the session': await accessToken({ sub: 'phone' }),
      "another user's session": await accessToken({ sub: 'bob', sid: 'ada' }),
    };
    clock.advance(5);
    expect(await instance.logOut(logoutToken(claims, typ))).toBe(200);
    for (const [name, token] of Object.entries(tokens)) {
      const expected = ended.includes(name) ? 'token_revoked' : 'ok';
      expect([name, await instance.use(token)]).toEqual([name, expected]);
    }
  });

  const ago = (seconds) => clock.seconds() - seconds;

  test.each([
    ['an ID token', () => logoutToken({ events: undefined, nonce: 'n' }, 'JWT')],
    ['an ID token without a nonce', () => logoutToken({ events: undefined, sid: 's' }, 'JWT')],
    ['an access token', () => accessToken()],
    ['a nonce', () => logoutToken({ nonce: 'n' })],
    ['an empty nonce', () => logoutToken({ nonce: '' })],
    ['another event', () => logoutToken({ events: { other: {} } })],
    ['null as the events', () => logoutToken({ events: null })],
    ['a list as the events', () => logoutToken({ events: [LOGOUT] })],
    ['true as the event', () => logoutToken({ events: { [LOGOUT]: true } })],
    ['null as the event', () => logoutToken({ events: { [LOGOUT]: null } })],
    ['a list as the event', () => logoutToken({ events: { [LOGOUT]: [] } })],
    ['neither sub nor sid', () => logoutToken({ sub: undefined })],
    ["the API's audience", () => logoutToken({ aud: API })],
    ['another issuer', () => logoutToken({ iss: 'https://other.test/' })],
    ['another type', () => logoutToken({}, 'at+jwt')],
    ['another key', () => logoutToken({}, 'JWT', keysFor('RS256', 'other').privateKey)],
    ['an expired token', () => logoutToken({ exp: ago(1) })],
    ['an old token without exp', () => logoutToken({ exp: undefined, iat: ago(600) })],
    ['no iat', () => logoutToken({ iat: undefined })],
    ['an iat in the future', () => logoutToken({ iat: ago(-3600) })],
    ['text that is no token', () => 'text'],
  ])('the route answers 400 to %s, and records nothing', async (_, make) => {
    const list = memoryList();
    expect(await (await startInstance(list)).logOut(make())).toBe(400);
    expect(list.times.size).toBe(0);
  });

  test.each(['express', 'express4'])('with %s, the route needs one token', async (name) => {
    const instance = await startInstance(undefined, undefined, require(name)());
    const field = `logout_token=${await logoutToken()}`;
    await request(instance.url).post('/backchannel-logout').expect(400);
    await instance.post(`${field}&${field}`).expect(400, { error: 'invalid_request' });
    await instance.post(field).expect(200);
  });

  test.each([
    ['a logout token', () => logoutToken()],
    ["a logout token typed JWT, with the API's audience", () => logoutToken({ aud: API }, 'JWT')],
    ['an ID token', () => accessToken({ aud: CLIENT_ID, nonce: 'n' })],
    ['a token without iat', () => accessToken({ iat: undefined })],
    ['a token without sub', () => accessToken({ sub: undefined })],
  ])('the guard refuses %s', async (_, make) => {
    expect(await (await startInstance()).use(make())).toBe('claim_invalid');
  });

  test('the route answers 400 if the keys are unreachable', async () => {
    captureWarnings();
    global.fetch.mockRejectedValue(new Error('down'));
    expect(await (await startInstance()).logOut(logoutToken())).toBe(400);
  });
});

describeWith('redis-server', "with the guide's list in Redis", () => {
  let redis;
  const clients = [];

  async function connect() {
    const given = { process: { env: { REDIS_URL: redis.url } }, console: quiet };
    const result = await runAsyncCode(listCode, given, '{ redis, logouts }');
    clients.push(result.redis);
    return result.logouts;
  }

  beforeEach(async () => {
    redis = await startRedis();
    mockProvider();
  });
  afterEach(async () => {
    for (const client of clients.splice(0)) client.destroy();
    await redis.remove();
  });

  keepsCutOffs(async () => [await connect(), await connect()]);

  test('a cut-off is kept for 30 days, and then dropped', async () => {
    const [list, start, day] = [await connect(), clock.seconds(), 24 * 3600];
    await list.add('old', start);
    await list.add('new', start + 30 * day);
    expect(await list.latest(['unknown', 'old'])).toBe(start);
    await list.add('new', start + 32 * day);
    expect(await list.latest(['old'])).toBe(0);
  });

  test('while Redis hangs, the route answers 400 and the guard 503', async () => {
    const [instance, token] = [await startInstance(await connect()), await accessToken()];
    await clients.at(-1).sendCommand(['CLIENT', 'PAUSE', '60000']);
    const answers = [instance.logOut(logoutToken()), get(instance.url, token)];
    expect(await Promise.all(answers)).toMatchObject([400, { status: 503 }]);
  }, 20_000);

  test('in an outage, the route answers 400 and the guard 503', async () => {
    const instance = await startInstance(await connect());
    await redis.kill();
    expect(await instance.logOut(logoutToken())).toBe(400);
    await get(instance.url, await accessToken()).expect(503);
  });
});

describe('with a real oidc-provider', () => {
  let child, provider;
  beforeAll(async () => {
    child = fork(require.resolve('../support/logout-provider.mjs'), { stdio: 'ignore' });
    [provider] = await once(child, 'message');
  }, 60_000);
  afterAll(() => child.kill());

  /** Goes through the provider's login and consent pages in a new browser. */
  async function logIn(clientId, login) {
    const { issuer, clientSecret, redirectUri: redirect_uri } = provider;
    const browser = request.agent(issuer);
    const next = ({ headers }) => headers.location.replace(issuer, '');
    const query = { client_id: clientId, response_type: 'code', scope: 'openid read' };
    let response = await browser.get('/auth').query({ ...query, redirect_uri });
    for (const prompt of ['login', 'consent']) {
      response = await browser.post(next(response)).type('form').send({ prompt, login });
      response = await browser.get(next(response));
    }
    const code = new URL(next(response)).searchParams.get('code');
    const { body } = await request(issuer)
      .post('/token')
      .auth(clientId, clientSecret)
      .type('form')
      .send({ grant_type: 'authorization_code', code, redirect_uri })
      .expect(200);
    return { ...body, browser };
  }

  /** Logs out at the provider, and delivers the provider's request to the instance. */
  async function logOut({ browser }, instance) {
    const [, xsrf] = /name="xsrf" value="(.*?)"/.exec((await browser.get('/session/end')).text);
    const delivered = once(child, 'message').then(async ([{ path, type, body }]) => {
      const { status } = await request(instance.url).post(path).type(type).send(body);
      child.send({ status });
      return { status, token: new URLSearchParams(body).get('logout_token') };
    });
    await browser.post('/session/end/confirm').type('form').send({ xsrf, logout: 'yes' });
    return delivered;
  }

  test.each(['with-sid', 'without-sid'])('a logout of the client %s works', async (clientId) => {
    const instance = await startInstance(memoryList(), {
      ISSUER_URL: provider.issuer,
      CLIENT_ID: clientId,
    });
    const [ada, bob] = [await logIn(clientId, 'ada'), await logIn(clientId, 'bob')];
    expect(decodeUnverified(ada.access_token).claims.sid).toBeUndefined();
    expect(await instance.logOut(ada.id_token)).toBe(400);
    expect(await instance.logOut(ada.access_token)).toBe(400);
    expect(await instance.use(ada.id_token)).toBe('claim_invalid');
    expect(await instance.use(ada.access_token)).toBe('ok');

    const { status, token } = await logOut(ada, instance);
    const { claims } = decodeUnverified(token);
    expect([status, 'sid' in claims]).toEqual([200, clientId === 'with-sid']);
    expect(await instance.use(ada.access_token)).toBe('token_revoked');
    expect(await instance.use(bob.access_token)).toBe('ok');
    expect(await instance.use(token)).toBe('claim_invalid');

    await eventually(() => expect(Date.now() / 1000).toBeGreaterThan(claims.iat + 1));
    const again = await logIn(clientId, 'ada');
    expect(await instance.logOut(token)).toBe(200);
    expect(await instance.use(again.access_token)).toBe('ok');
  });
});
