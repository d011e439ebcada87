// Socket.IO replays the events that a client has missed before any middleware runs.
const { jwtMiddleware } = require('jwtgate');
const { BASE, dpopClient } = require('../../binding/clients');
const { captureWarnings, craft, jwt } = require('../../support/tokens');
const { answering, connected, dataOf, LIFETIME, next, now, outcomeOf } = require('./socket-io-app');
const { pass, serveSockets, TRANSPORTS } = require('./socket-io-app');

/** Stores a socket's state as JSON, and answers in a later turn, as an adapter on a database does. */
const onDatabase = (Adapter) =>
  class extends Adapter {
    persistSession(session) {
      super.persistSession({ ...session, data: JSON.parse(JSON.stringify(session.data)) });
    }

    async restoreSession(...parameters) {
      await new Promise(setImmediate);
      return super.restoreSession(...parameters);
    }
  };

/** For each place, its namespace and what the app does after `guardSockets`. */
const PLACES = {
  'the main namespace': ['/', () => {}],
  'a later namespace': ['/room', (io) => answering(io.of('/room'))],
  'a dynamic namespace': ['/room', (io) => answering(io.of(/^\/ro+m$/))],
  'the main namespace after io.adapter()': ['/', (io) => io.adapter(onDatabase(io.adapter()))],
};

const CASES = TRANSPORTS.flatMap((transport) =>
  [true, false].flatMap((skip) => Object.keys(PLACES).map((place) => [transport, skip, place])),
);

// Each outage warns.
beforeEach(() => void captureWarnings());

describe.each(CASES)(
  'by %s, with skipMiddlewares: %s, in %s',
  (transport, skipMiddlewares, place) => {
    const [namespace, prepare] = PLACES[place];

    async function serve(options) {
      const server = { connectionStateRecovery: { skipMiddlewares } };
      const app = await serveSockets(4, transport, { ...options, server });
      prepare(app.io);
      return app;
    }

    /**
     * A client has been in a room, has lost its connection, and has missed a message to the room.
     * `comeBack` resolves to how the server takes it, and to every message that has reached it since.
     */
    async function dropOut(app, how, change = (socket) => (socket.data.note = 'private')) {
      const socket = await app.connect({ ...how, namespace });
      const onServer = app.io.of(namespace).sockets.get(socket.id);
      const tell = (news) => app.io.of(namespace).to('room').emit('news', news);
      change(onServer);
      onServer.join('room');
      tell('heard');
      await next(socket, 'news');
      const gone = next(onServer, 'disconnect');
      socket.io.engine.close();
      await gone;
      tell('missed');

      // A client holds packets back until it is connected, so look at what is on the wire.
      const news = [];
      socket.io.on('packet', ({ data }) => data?.[0] === 'news' && news.push(data[1]));

      async function comeBack({ auth, headers } = how) {
        socket.auth = auth;
        socket.io.opts.extraHeaders = { ...headers };
        const connecting = connected(socket.connect());
        await connecting.catch(() => {});
        tell('later');
        const outcome = await outcomeOf(connecting);
        return [socket.connected && socket.recovered ? `${outcome}, recovered` : outcome, ...news];
      }
      return { comeBack, socket };
    }

    const RECOVERED = ['ada, recovered', 'missed', 'later'];

    test.each(['byAuth', 'byCookies'])(
      'a live login recovers %s, and is still watched',
      async (way) => {
        const app = await serve();
        const ada = await app.logIn();
        const { comeBack, socket } = await dropOut(app, ada[way]);
        expect(await comeBack()).toEqual(RECOVERED);
        expect((await dataOf(socket)).note).toBe('private');
        await app.logOut(ada);
        expect(await outcomeOf(socket)).toBe('dropped: token_revoked');
      },
    );

    test('the user of loadUser is loaded again, and never stored', async () => {
      let loads = 0;
      const app = await serve({ guard: { loadUser: () => ({ hash: 'a hash', loads: ++loads }) } });
      const { comeBack, socket } = await dropOut(app, (await app.logIn()).byAuth);
      const stored = JSON.stringify([...app.io.of(namespace).adapter.sessions.values()]);
      expect([stored.includes('private'), stored.includes('a hash')]).toEqual([true, false]);
      expect(await comeBack()).toEqual(RECOVERED);
      expect((await dataOf(socket)).user.loads).toBe(2);
    });

    test('a refreshed token recovers, and then its own expiry counts', async () => {
      const app = await serve();
      const ada = await app.logIn();
      const { comeBack, socket } = await dropOut(app, ada.byAuth);
      const start = now() / 1000;
      await pass(LIFETIME);
      expect(await comeBack((await app.refresh(ada)).byAuth)).toEqual(RECOVERED);
      expect((await dataOf(socket)).claims.exp).toBeGreaterThan(start + LIFETIME + 60);
      await pass(LIFETIME);
      expect(await outcomeOf(socket)).toBe('dropped: token_expired');
    });

    test('a browser recovers after its access cookie has expired', async () => {
      const app = await serve();
      const { comeBack } = await dropOut(app, (await app.logIn()).byCookies);
      await pass(LIFETIME);
      expect(await comeBack()).toEqual(RECOVERED);
    });

    test('a DPoP client recovers with one new proof, and not with the old one', async () => {
      const app = await serve({ guard: jwtMiddleware({ ...jwt, now, dpop: { baseUrl: BASE } }) });
      const client = dpopClient({ now });
      const proving = () => ({
        headers: client.headers(client.proof({ htu: `${BASE}/socket.io/` })),
      });
      expect(await (await dropOut(app, proving())).comeBack()).toEqual(['proof_invalid']);
      expect(await (await dropOut(app, proving())).comeBack(proving())).toEqual(RECOVERED);
    });

    test.each([
      ['after a logout', 'token_revoked', (app, ada) => app.logOut(ada)],
      [
        'after a logout in another process',
        'token_revoked',
        (app, ada) => app.logOutElsewhere(ada),
      ],
      ['after the token has expired', 'token_expired', () => pass(LIFETIME)],
      ['while the store is down', 'store_unavailable', (app) => (app.store.isDown = true)],
    ])('nothing is replayed %s', async (_, code, happen) => {
      const app = await serve();
      const ada = await app.logIn();
      const { comeBack } = await dropOut(app, ada.byAuth);
      await happen(app, ada);
      expect(await comeBack()).toEqual([code]);
    });

    test('nothing is replayed without a token, or to another origin', async () => {
      const app = await serve();
      const { byCookies } = await app.logIn();
      expect(await (await dropOut(app, byCookies)).comeBack({})).toEqual(['token_missing']);
      const headers = { ...byCookies.headers, origin: 'https://other.test' };
      expect(await (await dropOut(app, byCookies)).comeBack({ headers })).toEqual(['cross_origin']);
    });

    test.each(['bo', 'ada'])('a new login of %s gets no event, room or data', async (name) => {
      const app = await serve();
      const { comeBack, socket } = await dropOut(app, (await app.logIn()).byAuth);
      expect(await comeBack((await app.logIn(name)).byAuth)).toEqual([name]);
      expect(Object.keys(await dataOf(socket))).not.toContain('note');
    });

    test('a token with other claims starts afresh', async () => {
      const app = await serve({ guard: jwtMiddleware({ ...jwt, now }) });
      const withRoles = (...roles) => ({ auth: { token: craft({ sub: 'ada', exp: 4e9, roles }) } });
      const { comeBack } = await dropOut(app, withRoles('user', 'admin'));
      expect(await comeBack(withRoles('user'))).toEqual(['ada']);
    });

    describe('with credentialsOptional', () => {
      const guard = { credentialsOptional: true };

      test('an anonymous socket recovers', async () => {
        const { comeBack } = await dropOut(await serve({ guard }), {});
        expect(await comeBack()).toEqual(['anonymous, recovered', 'missed', 'later']);
      });

      test.each([
        ['kept', undefined],
        ['replaced', (socket) => (socket.data = { note: 'private' })],
      ])(
        'a browser that has logged out starts afresh, if the app has %s socket.data',
        async (_, change) => {
          const app = await serve({ guard });
          const ada = await app.logIn();
          const { comeBack } = await dropOut(app, ada.byCookies, change);
          await app.logOut(ada);
          expect(await comeBack({})).toEqual(['anonymous']);
        },
      );
    });
  },
);
