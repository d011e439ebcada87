// A socket must not keep the claims that its login no longer has.
const express = require('express');
const request = require('supertest');
const { jarOf } = require('../../support/cookies');
const { listen } = require('../../support/http');
const {
  dataOf,
  LIFETIME,
  next,
  outcomeOf,
  pass,
  serveSockets,
  TRANSPORTS,
} = require('./socket-io-app');

const DROPPED = 'dropped: token_expired';

describe.each(TRANSPORTS)('by %s', (transport) => {
  async function serve(guard) {
    const user = { scope: 'chat' };
    const onRefresh = (claims) => ({ ...claims, ...user });
    const app = await serveSockets(4, transport, { guard, sessions: { onRefresh } });

    /** Calls a member of the sessions in a request with the login's cookies. Gives the new token. */
    async function call(member, claims, { jar }) {
      const { sessions } = app;
      const { url } = await listen(
        express().use(sessions.middleware(), async (req, res) =>
          res.json(await sessions[member](claims, req, res)),
        ),
      );
      const answer = await request(url).post('/').set('Cookie', jar.join('; ')).expect(200);
      return { auth: { token: jarOf(answer)[0].split('=')[1] } };
    }
    return { ...app, call, user };
  }

  const claimsAt = async (app, how) => (await dataOf(await app.connect(how))).claims;

  test.each(['byAuth', 'byCookies'])('update drops a socket that came %s', async (way) => {
    const app = await serve();
    const [ada, other] = [await app.logIn(), await app.logIn()];
    const [socket, kept] = [await app.connect(ada[way]), await app.connect(other[way])];
    const gone = next(socket, 'disconnect');
    const updated = await app.call('update', { org: 'second' }, ada);
    await gone;
    expect([await outcomeOf(socket), await outcomeOf(kept)]).toEqual([DROPPED, 'ada']);
    expect(await app.try(ada.byAuth)).toBe('token_expired');
    for (const how of [updated, ada.byCookies]) {
      expect((await claimsAt(app, how)).org).toBe('second');
    }
  });

  test.each(['byAuth', 'byCookies'])('refreshAll drops a socket that came %s', async (way) => {
    const app = await serve();
    const [ada, bo] = [await app.logIn(), await app.logIn('bo')];
    const [socket, kept] = [await app.connect(ada[way]), await app.connect(bo[way])];
    const gone = next(socket, 'disconnect');
    app.user.scope = 'read';
    await app.sessions.refreshAll('ada');
    await gone;
    expect([await outcomeOf(socket), await outcomeOf(kept)]).toEqual([DROPPED, 'bo']);
    const again = await app.connect(ada.byCookies);
    await pass(60);
    expect((await dataOf(again)).claims.scope).toBe('read');
  });

  test('a socket whose outdated cookie has passed checkStore: false does not outlast it', async () => {
    const app = await serve({ checkStore: false });
    const ada = await app.logIn();
    app.user.scope = 'read';
    await app.sessions.refreshAll('ada');
    const socket = await app.connect(ada.byCookies);
    expect((await dataOf(socket)).claims.scope).toBe('chat');
    await pass(LIFETIME + 1);
    expect(await outcomeOf(socket)).toBe(DROPPED);
  });

  test('refreshAll drops an open socket behind checkStore: false too', async () => {
    const app = await serve({ checkStore: false });
    const socket = await app.connect((await app.logIn()).byCookies);
    await app.sessions.refreshAll('ada');
    await pass(30);
    expect(await outcomeOf(socket)).toBe(DROPPED);
  });

  test('refreshAll counts if it comes just after the guard has read the login', async () => {
    const loadUser = jest.fn(() => ({}));
    const app = await serve({ loadUser });
    loadUser.mockImplementationOnce(() => app.sessions.refreshAll('ada').then(() => ({})));
    const connecting = app.connect((await app.logIn()).byAuth);
    await outcomeOf(connecting);
    await pass(30);
    expect(await outcomeOf(connecting)).toContain('token_expired');
  });

  test('a socket closes at a maxLifetime that was set after its login began', async () => {
    const app = await serveSockets(4, transport, { sessions: { maxLifetime: '1h' } });
    const { byCookies, record } = await app.logIn();
    const data = JSON.stringify({ ...JSON.parse(record.data), expiresAt: null });
    await app.store.replace({ ...record, revision: record.revision + 1, expiresAt: null, data });
    const socket = await app.connect(byCookies);
    await pass(3500);
    expect(await outcomeOf(socket)).toBe('ada');
    await pass(130);
    expect(await outcomeOf(socket)).toBe('dropped: token_revoked');
  });

  test('a change in another process drops the socket within 30 seconds', async () => {
    const app = await serve();
    const { byCookies, record } = await app.logIn();
    const socket = await app.connect(byCookies);
    const data = JSON.stringify({ ...JSON.parse(record.data), tokenVersion: 1 });
    await app.store.replace({ ...record, revision: record.revision + 1, data });
    expect(await outcomeOf(socket)).toBe('ada');
    await pass(30);
    expect(await outcomeOf(socket)).toBe(DROPPED);
  });

  test('the socket of an impersonation has both people, and closes when the time is up', async () => {
    const app = await serve();
    const ada = await app.logIn();
    await app.call('impersonate', { sub: 'bo' }, ada);
    const socket = await app.connect(ada.byCookies);
    await pass(3500);
    expect((await dataOf(socket)).claims).toMatchObject({ sub: 'bo', act: { sub: 'ada' } });
    await pass(130);
    expect(await outcomeOf(socket)).toBe('dropped: token_revoked');
  });
});
