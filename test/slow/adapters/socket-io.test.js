const { fromCookie, fromQuery, JwtError, jwtMiddleware } = require('jwtgate');
const { requireClaims, requireScopes } = require('jwtgate');
const { guardSockets } = require('jwtgate/socket.io');
const { BASE, dpopClient } = require('../../binding/clients');
const { whoIs } = require('../../support/cookies');
const { deferred, eventually } = require('../../support/http');
const { secret } = require('../../support/keys');
const { captureWarnings, craft, jwt, mistake } = require('../../support/tokens');
const { answering, dataOf, LIFETIME, next, now, outcomeOf, pass } = require('./socket-io-app');
const { serveSockets, TRANSPORTS } = require('./socket-io-app');

const WAYS = ['byAuth', 'byHeader', 'byCookies'];
const OTHER = 'https://other.test';

const plainGuard = (options) => jwtMiddleware({ ...jwt, now, ...options });
const tokenFor = (seconds, claims) =>
  craft({ sub: 'ada', exp: Math.floor(now() / 1000) + seconds, ...claims });
const withHeaders = (how, headers) => ({ ...how, headers: { ...how.headers, ...headers } });
const refusalOf = (connecting) => connecting.catch((error) => error);

// Each outage warns.
beforeEach(() => void captureWarnings());

describe.each([4, 3].flatMap((version) => TRANSPORTS.map((transport) => [version, transport])))(
  'Socket.IO %i by %s',
  (version, transport) => {
    const serve = (options) => serveSockets(version, transport, options);

    describe('a new socket', () => {
      test.each(WAYS)('is let in %s, until the logout', async (way) => {
        const app = await serve();
        const ada = await app.logIn();
        const data = await dataOf(await app.connect(ada[way]));
        expect([data.claims.sub, data.claims.scope, data.user]).toEqual(['ada', 'chat', undefined]);
        expect(JSON.stringify(data)).not.toContain(ada.token);
        await app.logOut(ada);
        expect(await app.try(ada[way])).toBe('token_revoked');
      });

      test('is refused with the code, the status and the challenge', async () => {
        const app = await serve();
        const reached = jest.fn();
        app.io.on('connection', reached);
        const { message, data } = await refusalOf(app.connect());
        expect(message).toBe('token_missing');
        expect(data).toEqual({
          error: 'token_missing',
          message: new JwtError('token_missing').message,
          status: 401,
          headers: expect.objectContaining({ 'WWW-Authenticate': 'Bearer realm="api"' }),
        });
        expect(reached).not.toHaveBeenCalled();
      });

      test('is refused with a bad token, or with what is no token', async () => {
        const app = await serve({ guard: plainGuard() });
        for (const [token, code] of [
          [tokenFor(-1), 'token_expired'],
          [tokenFor(60).replace(/[^.]+$/, 'A'.repeat(43)), 'signature_invalid'],
          ['text', 'token_malformed'],
          [{ sub: 'ada' }, 'token_malformed'],
          [[tokenFor(60)], 'token_malformed'],
          [1, 'token_malformed'],
          [null, 'token_missing'],
          ['', 'token_missing'],
        ]) {
          expect([token, await app.try({ auth: { token } })]).toEqual([token, code]);
        }
      });

      test('is judged by auth.token alone, if it has one', async () => {
        const app = await serve();
        const [ada, bo] = [await app.logIn(), await app.logIn('bo')];
        for (const way of ['byHeader', 'byCookies']) {
          expect(await app.try({ ...ada[way], ...bo.byAuth })).toBe('bo');
          expect(await app.try({ ...ada[way], auth: { token: 'text' } })).toBe('token_malformed');
          expect(await app.try({ ...ada[way], auth: { token: null } })).toBe('ada');
        }
      });

      test("is read by the guard's extractors", async () => {
        const extractor = [fromQuery(), fromCookie('jwt')];
        const app = await serve({ guard: plainGuard({ extractor }) });
        const token = tokenFor(60);
        expect(await app.try({ query: { access_token: token } })).toBe('ada');
        expect(await app.try({ auth: { token } })).toBe('ada');
        const cookie = `jwt=${token}`;
        expect(await app.try({ headers: { cookie } })).toBe('ada');
        expect(await app.try({ headers: { cookie, origin: OTHER } })).toBe('cross_origin');
        expect(await app.try({ headers: { authorization: `Bearer ${token}` } })).toBe(
          'token_missing',
        );
      });

      test('may use cookies only from its own origin or a trusted one', async () => {
        const trusted = 'https://app.test';
        const app = await serve({ sessions: { cookies: { trustedOrigins: [trusted] } } });
        const ada = await app.logIn();
        const from = (way, headers) => app.try(withHeaders(ada[way], headers));
        expect(await from('byCookies', { origin: trusted })).toBe('ada');
        expect(await from('byCookies', { origin: OTHER })).toBe('cross_origin');
        expect(await from('byCookies', { origin: 'null' })).toBe('cross_origin');
        expect(await from('byCookies', { 'sec-fetch-site': 'same-site' })).toBe('cross_origin');
        expect(await from('byAuth', { origin: OTHER })).toBe('ada');
        await pass(LIFETIME);
        expect(await from('byCookies', { origin: OTHER })).toBe('cross_origin');
      });

      test('is let in by the refresh cookie, which is not rotated', async () => {
        const app = await serve();
        const ada = await app.logIn();
        await pass(LIFETIME);
        expect(await app.try(ada.byAuth)).toBe('token_expired');
        expect(await app.try(ada.byCookies)).toBe('ada');
        await pass(LIFETIME);
        expect(await app.try(withHeaders(ada.byCookies, { cookie: ada.jar[1] }))).toBe('ada');
        await pass(LIFETIME);
        expect(await whoIs(app.api, (await app.refresh(ada)).jar)).toBe('ada');
      });

      test('is not let in by a refresh cookie that was replaced long ago', async () => {
        const app = await serve();
        const ada = await app.logIn();
        await app.refresh(await app.refresh(ada));
        await pass(LIFETIME);
        expect((await refusalOf(app.connect(ada.byCookies))).data.status).toBe(401);
      });

      test('may be anonymous with credentialsOptional, but may not have a bad token', async () => {
        const app = await serve({ guard: { credentialsOptional: true, loadUser: () => ({}) } });
        const ada = await app.logIn();
        const { claims, user } = await dataOf(await app.connect());
        expect([claims, user]).toEqual([undefined, undefined]);
        expect(await app.try(ada.byAuth)).toBe('ada');
        await app.logOut(ada);
        expect(await app.try(ada.byAuth)).toBe('token_revoked');
        expect(await app.try(ada.byCookies)).toBe('anonymous');
      });

      test("is anonymous with a bad token under 'ignoreInvalid'", async () => {
        const app = await serve({ guard: plainGuard({ credentialsOptional: 'ignoreInvalid' }) });
        expect(await app.try({ auth: { token: tokenFor(-1) } })).toBe('anonymous');
      });

      test('is refused in spite of except, pages and errorHandler', async () => {
        const errorHandler = jest.fn();
        const app = await serve({
          sessions: { pages: { login: '/sign-in' } },
          guard: { except: () => true, errorHandler },
        });
        expect(await app.try({ headers: { accept: 'text/html' } })).toBe('token_missing');
        expect(await app.try((await app.logIn()).byAuth)).toBe('ada');
        expect(errorHandler).not.toHaveBeenCalled();
      });

      test.each(WAYS)('must satisfy each route rule %s', async (way) => {
        const rules = [requireScopes('chat'), requireClaims(async ({ sub }) => sub === 'ada')];
        const claims = (user, { body }) => ({
          sub: body.email,
          scope: body.email === 'bo' ? '' : 'chat',
        });
        const app = await serve({ rules, sessions: { claims } });
        expect(await app.try((await app.logIn())[way])).toBe('ada');
        expect(await app.try((await app.logIn('cy'))[way])).toBe('forbidden');
        const { data } = await refusalOf(app.connect((await app.logIn('bo'))[way]));
        expect(data).toMatchObject({ error: 'insufficient_scope', status: 403 });
      });

      test('is refused by a route rule if it is anonymous', async () => {
        const app = await serve({
          guard: { credentialsOptional: true },
          rules: [requireScopes('chat')],
        });
        expect(await app.try()).toBe('token_missing');
      });

      test("has the user of loadUser, which gets the handshake's request", async () => {
        const loadUser = async ({ sub }, req) => sub === 'ada' && { room: req.headers['x-room'] };
        const app = await serve({ guard: { loadUser } });
        const how = withHeaders((await app.logIn()).byAuth, { 'x-room': 'a' });
        expect((await dataOf(await app.connect(how))).user).toEqual({ room: 'a' });
        expect((await refusalOf(app.connect((await app.logIn('bo')).byAuth))).data.status).toBe(
          401,
        );
      });

      test.each([new Error('A secret.'), 'A secret.', undefined])(
        'learns only server_error when a callback throws %p',
        async (thrown) => {
          const fail = () => Promise.reject(thrown);
          for (const options of [{ guard: { loadUser: fail } }, { rules: [requireClaims(fail)] }]) {
            const app = await serve(options);
            const { message, data } = await refusalOf(app.connect((await app.logIn()).byAuth));
            expect(message).toBe('server_error');
            expect(JSON.stringify({ data })).not.toContain('secret');
          }
        },
      );

      test('gets a 503 while the store is down, which logs nobody out', async () => {
        const app = await serve({ guard: { credentialsOptional: true } });
        const ada = await app.logIn();
        app.store.isDown = true;
        for (const way of WAYS) {
          const { data } = await refusalOf(app.connect(ada[way]));
          expect(data).toMatchObject({ error: 'store_unavailable', status: 503 });
        }
        app.store.isDown = false;
        expect(await app.try(ada.byCookies)).toBe('ada');
      });
    });

    describe('DPoP', () => {
      const htu = `${BASE}/socket.io/`;
      const serveDpop = (dpop) =>
        serve({ guard: plainGuard({ dpop: { baseUrl: BASE, ...dpop } }) });
      const proving = (client, claims) => ({
        headers: client.headers(client.proof({ htu, ...claims })),
      });

      test('needs a new proof for the handshake, with the right key and URL', async () => {
        const [app, client] = [await serveDpop(), dpopClient({ now })];
        const how = proving(client);
        expect(await app.try(how)).toBe('ada');
        expect(await app.try(how)).toBe('proof_invalid');
        expect(await app.try(proving(client, { htu: `${BASE}/` }))).toBe('proof_invalid');
        const otherKey = dpopClient({ now, alg: 'ES384' }).proof({ htu });
        expect(await app.try({ headers: client.headers(otherKey) })).toBe('proof_invalid');
        expect(await app.try({ auth: { token: client.token } })).toBe('proof_invalid');
      });

      test('tells the client its nonce', async () => {
        const [app, client] = [await serveDpop({ nonceKey: `${secret}!` }), dpopClient({ now })];
        const { message, data } = await refusalOf(app.connect(proving(client)));
        expect(message).toBe('nonce_required');
        expect(await app.try(proving(client, { nonce: data.headers['DPoP-Nonce'] }))).toBe('ada');
      });

      test('keeps a connection whose proof has grown old, also for a later namespace', async () => {
        const [app, client] = [await serveDpop(), dpopClient({ now })];
        answering(app.io.of('/later'));
        const socket = await app.connect(proving(client));
        await pass(3600);
        expect(await outcomeOf(socket)).toBe('ada');
        expect(await outcomeOf(app.join(socket.io, '/later'))).toBe('ada');
      });

      test("does not let one token's proof vouch for another token on the connection", async () => {
        const [app, client] = [await serveDpop(), dpopClient({ now })];
        answering(app.io.of('/later'));
        const socket = await app.connect(proving(client));
        const { token } = dpopClient({ now, alg: 'ES384', claims: { sub: 'bo' } });
        expect(await outcomeOf(app.join(socket.io, '/later', { token }))).toBe('proof_invalid');
      });

      test('refuses a bound auth.token at a guard that checks no binding', async () => {
        const app = await serve({ guard: plainGuard() });
        expect(await app.try({ auth: { token: dpopClient().token } })).toBe('proof_invalid');
      });
    });

    describe('namespaces', () => {
      const KINDS = [
        ['the main one', '/'],
        ['a named one', '/room-1'],
        ['a dynamic one by a pattern', /^\/room-\d$/],
        ['a dynamic one by a function', (name, auth, answer) => answer(null, true)],
      ];

      describe.each(['before', 'after'])('made %s guardSockets', (when) => {
        test.each(KINDS)("%s is guarded, before the app's own middleware", async (_, name) => {
          const seen = [];
          function make(io) {
            const namespace = io.of(name).use((socket, next) => {
              seen.push(socket.data?.claims?.sub);
              next();
            });
            if (name !== '/') answering(namespace);
          }
          const isRevoked = jest.fn();
          const app = await serve({
            guard: { isRevoked },
            before: when === 'before' ? make : undefined,
          });
          if (when === 'after') make(app.io);
          const [ada, namespace] = [await app.logIn(), name === '/' ? '/' : '/room-1'];

          expect(await app.try({ namespace })).toBe('token_missing');
          const socket = await app.connect({ ...ada.byAuth, namespace });
          expect([await outcomeOf(socket), seen]).toEqual(['ada', ['ada']]);
          expect(isRevoked).toHaveBeenCalledTimes(1);
          await app.logOut(ada);
          expect(await outcomeOf(socket)).toBe('dropped: token_revoked');
        });
      });

      test('the first socket of a dynamic one is guarded too', async () => {
        const app = await serve();
        answering(app.io.of(/^\/room-\d$/));
        expect(await app.try({ ...(await app.logIn()).byCookies, namespace: '/room-1' })).toBe(
          'ada',
        );
        expect(await app.try({ namespace: '/room-2' })).toBe('token_missing');
      });

      test('each one on a connection has its own token, and ends by itself', async () => {
        const app = await serve({ rules: [requireClaims(({ sub }) => sub !== 'cy')] });
        answering(app.io.of(/^\/room-\d$/));
        const [ada, bo, cy] = [await app.logIn(), await app.logIn('bo'), await app.logIn('cy')];
        const first = await app.connect(ada.byAuth);
        const joining = [bo.byAuth.auth, cy.byAuth.auth, undefined].map((auth, index) =>
          app.join(first.io, `/room-${index}`, auth),
        );
        const outcomes = () => Promise.all([first, ...joining].map(outcomeOf));
        expect(await outcomes()).toEqual(['ada', 'bo', 'forbidden', 'token_missing']);
        await app.logOut(bo);
        expect((await outcomes()).slice(0, 2)).toEqual(['ada', 'dropped: token_revoked']);
      });

      test.each([0, LIFETIME])(
        'a later one neither fails nor ends the login, on a connection with cookies %i s old',
        async (age) => {
          const app = await serve();
          answering(app.io.of(/^\/room-\d$/));
          let ada = await app.logIn();
          await pass(age);
          const socket = await app.connect(ada.byCookies);
          for (let count = 0; count < 3; count++) {
            ada = await app.refresh(ada);
            await pass(LIFETIME);
          }
          const later = await app.join(socket.io, '/room-1');
          await pass(LIFETIME);
          expect([await outcomeOf(socket), await outcomeOf(later)]).toEqual(['ada', 'ada']);
          ada = await app.refresh(ada);

          await app.logOutElsewhere(ada);
          expect(await outcomeOf(app.join(socket.io, '/room-2'))).toMatch(
            /^(token_revoked|refresh_invalid)$/,
          );
        },
      );

      test("a later one does not end the login by showing the handshake's replaced cookies", async () => {
        const app = await serve();
        answering(app.io.of('/later'));
        const ada = await app.logIn();
        await pass(LIFETIME / 2);
        // The connection begins with a token, so its cookies are first read after they are replaced.
        const socket = await app.connect({ ...ada.byCookies, ...(await app.logIn('bo')).byAuth });
        const latest = await app.refresh(await app.refresh(ada));
        await pass(LIFETIME / 2);
        expect(await outcomeOf(app.join(socket.io, '/later'))).toBe('refresh_invalid');
        expect(await whoIs(app.api, (await app.refresh(latest)).jar)).toBe('ada');
      });

      test('a later one gets the user as loadUser finds it then', async () => {
        let loads = 0;
        const app = await serve({ guard: { loadUser: () => ({ loads: ++loads }) } });
        answering(app.io.of('/later'));
        const socket = await app.connect((await app.logIn()).byCookies);
        expect((await dataOf(await app.join(socket.io, '/later'))).user).toEqual({ loads: 2 });
      });

      test('a later one is refused once the header of the connection has expired', async () => {
        const app = await serve({ guard: plainGuard() });
        answering(app.io.of('/later'));
        const headers = { authorization: `Bearer ${tokenFor(60)}` };
        const socket = await app.connect({ headers, auth: { token: tokenFor(3600) } });
        await pass(60);
        expect(await outcomeOf(app.join(socket.io, '/later'))).toBe('token_expired');
      });
    });

    describe('an open socket', () => {
      test.each(['byAuth', 'byHeader'])('%s is dropped when its token expires', async (way) => {
        const app = await serve();
        const socket = await app.connect((await app.logIn())[way]);
        const reason = next(socket, 'disconnect');
        await pass(LIFETIME - 60);
        expect(await outcomeOf(socket)).toBe('ada');
        await pass(60);
        expect(await outcomeOf(socket)).toBe('dropped: token_expired');
        expect(await reason).toBe('io server disconnect');
      });

      test('with cookies outlives its access token, but not its login', async () => {
        const app = await serve({ sessions: { maxLifetime: '2h' } });
        const ada = await app.logIn();
        const socket = await app.connect(ada.byCookies);
        const onlyAccess = await app.connect(withHeaders(ada.byCookies, { cookie: ada.jar[0] }));
        await pass(3600);
        expect(await outcomeOf(socket)).toBe('ada');
        expect(await outcomeOf(onlyAccess)).toBe('dropped: token_expired');
        await pass(3600 + 30);
        expect(await outcomeOf(socket)).toMatch(/^dropped: token_(revoked|expired)$/);
      });

      test("is not kept past its token's expiry by another login's refresh cookie", async () => {
        const app = await serve();
        const [ada, bo] = [await app.logIn(), await app.logIn('bo')];
        const socket = await app.connect({ ...bo.byCookies, ...ada.byAuth });
        await pass(LIFETIME);
        expect(await outcomeOf(socket)).toBe('dropped: token_expired');
      });

      test.each(WAYS)('%s hears nothing after a logout in this process', async (way) => {
        const app = await serve();
        const [ada, other] = [await app.logIn(), await app.logIn()];
        const sockets = [await app.connect(ada[way]), await app.connect(other[way])];
        const heard = sockets.map(() => jest.fn());
        sockets.forEach((socket, index) => socket.on('news', heard[index]));
        await app.logOut(ada);
        app.io.emit('news');
        expect(await Promise.all(sockets.map(outcomeOf))).toEqual([
          'dropped: token_revoked',
          'ada',
        ]);
        expect(heard.map(({ mock }) => mock.calls.length)).toEqual([0, 1]);
      });

      test('hears nothing once revokeAll has resolved, however slowly the store reads', async () => {
        const app = await serve();
        const socket = await app.connect((await app.logIn()).byCookies);
        const heard = jest.fn();
        await dataOf(socket.on('news', heard));
        app.store.isSlow = true;
        await app.sessions.revokeAll('ada');
        app.io.emit('news');
        expect(await outcomeOf(socket)).toBe('dropped: token_revoked');
        expect(heard).not.toHaveBeenCalled();
      });

      test("is dropped by revokeAll, and another user's is not", async () => {
        const app = await serve();
        const sockets = [];
        for (const name of ['ada', 'bo'])
          sockets.push(await app.connect((await app.logIn(name)).byCookies));
        await app.sessions.revokeAll('ada');
        expect(await Promise.all(sockets.map(outcomeOf))).toEqual(['dropped: token_revoked', 'bo']);
      });

      test.each(WAYS)('%s is dropped within 30 s of a logout in another process', async (way) => {
        const app = await serve();
        const ada = await app.logIn();
        const socket = await app.connect(ada[way]);
        await pass(100);
        await app.logOutElsewhere(ada);
        await pass(30);
        expect(await outcomeOf(socket)).toBe('dropped: token_revoked');
      });

      test("is dropped if its login ends during the app's own middleware", async () => {
        const app = await serve();
        app.io.use((socket, next) => app.sessions.revokeAll('ada').then(() => next()));
        expect(await app.try((await app.logIn()).byAuth)).toMatch(/token_revoked$/);
        expect(app.io.of('/').sockets.size).toBe(0);
      });

      test("gets nothing from the app's handler if its login ends during the middleware", async () => {
        const app = await serve();
        app.io.of('/room').use((socket, next) => app.sessions.revokeAll('ada').then(() => next()));
        const events = [];
        app.io.of('/room').on('connection', (socket) => {
          events.push('connection');
          socket.on('disconnect', () => events.push('disconnect')).emit('news', 'private');
        });
        const [first, { token }] = [
          await app.connect((await app.logIn('bo')).byAuth),
          await app.logIn(),
        ];
        const onWire = [];
        first.io.engine.on('data', (packet) => onWire.push(packet));
        expect(await outcomeOf(app.join(first.io, '/room', { token }))).toMatch(/token_revoked$/);
        await dataOf(first);
        expect([events, onWire.filter((packet) => packet.includes('private'))]).toEqual([[], []]);
      });

      test("is dropped when a refresh changes its login's claims", async () => {
        const onRefresh = (claims) => ({ ...claims, scope: 'less' });
        const app = await serve({ sessions: { onRefresh } });
        const ada = await app.logIn();
        const socket = await app.connect(ada.byCookies);
        const renewed = await app.refresh(ada);
        expect(await outcomeOf(socket)).toBe('dropped: token_expired');
        expect((await dataOf(await app.connect(renewed.byCookies))).claims.scope).toBe('less');
      });

      test.each([
        ['isRevoked', (isBlocked) => isBlocked],
        ['loadUser', (isBlocked) => !isBlocked && {}],
      ])('is dropped within 30 s when %s refuses it', async (option, answer) => {
        let isBlocked = false;
        const app = await serve({ guard: plainGuard({ [option]: () => answer(isBlocked) }) });
        const how = { auth: { token: tokenFor(3600) } };
        const socket = await app.connect(how);
        await pass(100);
        expect(await outcomeOf(socket)).toBe('ada');
        isBlocked = true;
        await pass(30);
        expect(await outcomeOf(socket)).toBe(`dropped: ${await app.try(how)}`);
      });

      test('outlives one failed check, but not two in a row', async () => {
        const app = await serve();
        const ada = await app.logIn();
        const socket = await app.connect(ada.byCookies);
        for (const isDown of [true, false, true]) {
          app.store.isDown = isDown;
          await pass(30);
          expect(await outcomeOf(socket)).toBe('ada');
        }
        await pass(30);
        expect(await outcomeOf(socket)).toBe('dropped: store_unavailable');
        app.store.isDown = false;
        expect(await app.try(ada.byCookies)).toBe('ada');
      });

      test('stays open if it is anonymous, or if its token outlasts the longest timer', async () => {
        const app = await serve({ guard: plainGuard({ credentialsOptional: true }) });
        const sockets = [
          await app.connect(),
          await app.connect({ auth: { token: tokenFor(1e8) } }),
        ];
        await pass(3600);
        expect(await Promise.all(sockets.map(outcomeOf))).toEqual(['anonymous', 'ada']);
      });
    });

    describe('a closed connection leaves no timer and reads no store', () => {
      // Jest runs the source, and Stryker the build.
      const OWN_CODE = /[\\/]src[\\/].*\.ts|^(?!.*node_modules).*[\\/]dist[\\/]/;

      /** Runs `work`, and expects that every timer which jwtgate has set meanwhile is cleared. */
      async function expectNothingLeft(app, work) {
        const pending = new Set();
        const fakes = { setTimeout, setInterval, clearTimeout, clearInterval };
        for (const kind of ['Timeout', 'Interval']) {
          global[`set${kind}`] = (run, delay, ...rest) => {
            const timer = fakes[`set${kind}`](run, delay, ...rest);
            if (OWN_CODE.test(new Error().stack.split('\n')[2])) pending.add(timer);
            return timer;
          };
          global[`clear${kind}`] = (timer) => (pending.delete(timer), fakes[`clear${kind}`](timer));
        }
        try {
          await work(pending);
          await eventually(() => expect(pending.size).toBe(0));
        } finally {
          Object.assign(global, fakes);
        }
        const { calls } = app.store;
        await pass(LIFETIME);
        expect(app.store.calls).toBe(calls);
      }

      test.each([
        ['the client leaves', (socket) => socket.close()],
        ['the connection is lost', (socket) => socket.io.engine.close()],
        [
          'the server disconnects it',
          (socket, app) => app.io.of('/').sockets.get(socket.id).disconnect(),
        ],
        ['it is dropped', (socket, app) => app.sessions.revokeAll('ada')],
      ])('after %s', async (_, end) => {
        const app = await serve();
        const ada = await app.logIn();
        await expectNothingLeft(app, async (pending) => {
          const socket = await app.connect(ada.byAuth);
          await dataOf(socket);
          expect(pending.size).toBeGreaterThan(0);
          await end(socket, app);
        });
      });

      test("after the app's own middleware refuses it, and the client then leaves", async () => {
        const app = await serve({ guard: { credentialsOptional: true } });
        app.io.of('/closed').use((socket, next) => next(new Error('closed')));
        const [{ token }, first] = [await app.logIn(), await app.connect()];
        await expectNothingLeft(app, async () => {
          expect(await outcomeOf(app.join(first.io, '/closed', { token }))).toBe('closed');
          first.io.engine.close();
        });
      });

      test('after it leaves one namespace, and then the other', async () => {
        const app = await serve({ guard: { credentialsOptional: true } });
        app.io.of('/room');
        const [{ token }, first] = [await app.logIn(), await app.connect()];
        await expectNothingLeft(app, async () => {
          const socket = await app.join(first.io, '/room', { token });
          const gone = next(app.io.of('/room').sockets.get(socket.id), 'disconnect');
          socket.close();
          await gone;
          first.close();
        });
      });

      test('after it hangs up while the guard is at work', async () => {
        const [asked, answer] = [deferred(), deferred()];
        const loadUser = () => (asked.resolve(), answer.promise);
        const app = await serve({ guard: { loadUser } });
        const ada = await app.logIn();
        await expectNothingLeft(app, async () => {
          app.connect(ada.byAuth).catch(() => {});
          await asked.promise;
          const [connection] = Object.values(app.io.engine.clients);
          connection.close(true);
          answer.resolve({});
          await new Promise(setImmediate);
        });
      });
    });
  },
);

describe.each([4, 3])('Socket.IO %i', (version) => {
  test('a socket is still watched after its upgrade from polling to WebSocket', async () => {
    const app = await serveSockets(version, TRANSPORTS);
    const ada = await app.logIn();
    const socket = await app.connect(ada.byCookies);
    await eventually(() => expect(socket.io.engine.transport.name).toBe('websocket'));
    await pass(2 * LIFETIME);
    expect(await outcomeOf(socket)).toBe('ada');
    await app.logOutElsewhere(ada);
    await pass(30);
    expect(await outcomeOf(socket)).toBe('dropped: token_revoked');
  });

  test("cookies are refused in JSONP polling, which any page's script tag can start", async () => {
    const app = await serveSockets(version, 'polling');
    const headers = { cookie: (await app.logIn()).jar.join('; ') };
    const polling = `${app.api.url}/socket.io/?EIO=4&transport=polling&j=0`;
    const poll = async (url) => (await fetch(url, { headers })).text();
    const [, sid] = /sid\\":\\"([\w-]+)/.exec(await poll(polling));
    await fetch(`${polling}&sid=${sid}`, {
      method: 'POST',
      body: new URLSearchParams({ d: '40' }),
    });
    expect(await poll(`${polling}&sid=${sid}`)).toContain('cross_origin');
  });

  test('200 sockets cost at most one store read each for 30 s, whatever they send', async () => {
    const app = await serveSockets(version, 'websocket');
    const sockets = [];
    let login;
    for (let count = 0; count < 100; count++) {
      login = await app.logIn(`user ${count}`);
      sockets.push(await app.connect(login.byCookies), await app.connect(login.byAuth));
    }
    const [{ calls }, start] = [app.store, now()];
    for (let round = 0; round < 10; round++) {
      await Promise.all(sockets.map(dataOf));
      await pass(30);
    }
    const periods = Math.ceil((now() - start) / 30_000);
    expect(app.store.calls - calls).toBeGreaterThan(0);
    expect(app.store.calls - calls).toBeLessThanOrEqual(sockets.length * periods);

    await app.logOutElsewhere(login);
    await pass(30);
    const outcomes = await Promise.all(sockets.map(outcomeOf));
    expect(outcomes.filter((outcome) => outcome.startsWith('dropped'))).toHaveLength(2);
  });

  test('wrong arguments stop the start-up', async () => {
    const app = await serveSockets(version, 'websocket');
    const [io, guard] = [new app.io.constructor(), app.sessions.middleware()];
    for (const given of [
      [undefined, guard],
      [guard, io],
      [io.of('/'), guard],
      [app.io, guard],
      [io],
      [io, requireScopes('chat')],
      [io, guard, (req, res, next) => next()],
    ]) {
      expect(mistake(() => guardSockets(...given))).toContain('guardSockets');
    }
  });
});

test('a second guardSockets for one server is a ConfigError', async () => {
  const { io } = await serveSockets(4, 'websocket');
  expect(mistake(() => guardSockets(io, plainGuard()))).toContain('has this server already');
});

test('the code of a dropped socket does not wait for an adapter that delivers later', async () => {
  const app = await serveSockets(4, 'websocket', { server: { connectionStateRecovery: {} } });
  const { adapter } = app.io.of('/');
  const broadcast = adapter.broadcast.bind(adapter);
  adapter.broadcast = (...parameters) => setImmediate(broadcast, ...parameters);
  const socket = await app.connect((await app.logIn()).byAuth);
  await Promise.all([next(socket, 'disconnect'), app.sessions.revokeAll('ada')]);
  expect(socket.refusals).toEqual(['token_revoked']);
});
