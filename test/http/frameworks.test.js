const { once } = require('node:events');
const connect = require('connect');
const cors = require('cors');
const express5 = require('express');
const express4 = require('express4');
const request = require('supertest');
const { WebSocket, WebSocketServer } = require('ws');
const {
  authenticate,
  fromAuthHeader,
  fromCookie,
  jwksEndpoint,
  jwtMiddleware,
} = require('jwtgate');
const { createSessions, JwtError, requireClaims, requireScopes } = require('jwtgate');
const { get, listen, showError } = require('../support/http');
const { captureWarnings, jwt, mistake, refusal, sign } = require('../support/tokens');

const showUser = (req, res) => res.end(JSON.stringify(req.user ?? null));
const auth = (email, password) => password === 'right';

describe.each([
  ['Express 5', express5],
  ['Express 4', express4],
  ['Connect', connect],
])('on %s', (_, framework) => {
  test('a login gives a token that reaches a protected route', async () => {
    const app = framework()
      .use('/login', authenticate({ ...jwt, auth }))
      .use(jwtMiddleware(jwt))
      .use('/admin', requireScopes('admin'))
      .use(showUser);
    const { body } = await request(app).post('/login').send({ email: 'ada', password: 'right' });
    await get(app, body.access_token).expect(200, /"sub":"ada"/);
    await get(app, body.access_token, '/admin').expect(403);
    await get(app).expect(401);
  });

  test.each([undefined, null, false, '', 'route', 'router'])(
    'a callback that rejects with %j lets nobody in',
    async (value) => {
      const fail = () => Promise.reject(value);
      const guards = [
        ...['extractor', 'except', 'issuer', 'verifyClaims', 'isRevoked', 'debug'].map((name) => [
          jwtMiddleware({ ...jwt, credentialsOptional: 'ignoreInvalid', [name]: fail }),
        ]),
        [jwtMiddleware({ ...jwt, audience: 'other', errorHandler: fail })],
        [jwtMiddleware({ ...jwt, audience: 'other', debug: fail })],
        [jwtMiddleware(jwt), requireClaims(fail)],
      ];
      for (const chain of guards) {
        const app = framework();
        chain.forEach((middleware) => app.use(middleware));
        app
          .use(showUser)
          .use((error, req, res, next) => (error.message ? res.writeHead(500).end() : next()));
        await get(app, await sign({ iss: 'me' })).expect(500);
      }
    },
  );

  test("the framework's own error handler understands a JwtError", async () => {
    jest.spyOn(console, 'error').mockImplementation(() => {});
    const errorHandler = (error, req, res, next) => next(error);
    const app = framework().use(jwtMiddleware({ ...jwt, errorHandler }));
    await get(app).expect(401).expect('WWW-Authenticate', 'Bearer realm="api"');
  });
});

describe.each([
  ['Express 5', express5],
  ['Express 4', express4],
])('on %s', (_, express) => {
  test('a guard works on single routes and in mounted routers', async () => {
    const router = express.Router().use(jwtMiddleware({ ...jwt, except: '/open' }), showUser);
    const app = express()
      .get('/one', jwtMiddleware(jwt), showUser)
      .use('/api', router)
      .use(showUser);
    for (const path of ['/one', '/api/x', '/api/api/open']) {
      await get(app, undefined, path).expect(401);
      await get(app, await sign({ sub: 'ada' }), path).expect(200, /ada/);
    }
    for (const path of ['/two', '/api/open']) await get(app, undefined, path).expect(200, 'null');
  });

  test("Express's own req.next still works behind the guard", async () => {
    const app = express().use(jwtMiddleware(jwt), (req, res) => res.format({}), showError);
    expect((await get(app, await sign({}))).body.passedOn.message).toBe('Not Acceptable');
  });

  test('a preflight succeeds behind cors, and never reaches an app.all handler', async () => {
    const handler = jest.fn(showUser);
    for (const preflightContinue of [false, true]) {
      const app = express().use(cors({ preflightContinue }), jwtMiddleware(jwt)).all('/x', handler);
      await request(app)
        .options('/x')
        .set({ Origin: 'https://a.test', 'Access-Control-Request-Headers': 'authorization' })
        .expect(204)
        .expect('Access-Control-Allow-Headers', 'authorization');
    }
    expect(handler).not.toHaveBeenCalled();
  });

  const factories = {
    jwtMiddleware,
    authenticate,
    jwksEndpoint,
    createSessions,
    requireScopes,
    requireClaims,
  };
  test.each(Object.keys(factories))('%s, mounted uncalled, says so', async (name) => {
    const { body } = await get(express().use(factories[name], showUser, showError)).expect(500);
    expect(body.passedOn).toEqual({
      name: 'ConfigError',
      message: `${name} was mounted without being called. Write ${name}(...).`,
    });
  });
});

describe('on bare node:http', () => {
  test('wrap guards a handler, and a login needs no next', async () => {
    const login = request(authenticate({ ...jwt, auth }));
    const { body } = await login.post('/').send({ email: 'ada', password: 'right' });
    const handler = jwtMiddleware(jwt).wrap(showUser);
    await get(handler, body.access_token).expect(200, /ada/);
    await get(handler).expect(401, /token_missing/);
    expect(mistake(() => jwtMiddleware(jwt).wrap())).toMatch(/`handler` must be a function/);
  });

  test('an error with nowhere to go is a 500 and a warning', async () => {
    const warnings = captureWarnings();
    const fail = () => Promise.reject(new Error('database\ndown'));
    const handler = jwtMiddleware({ ...jwt, isRevoked: fail }).wrap(showUser);
    await get(handler, await sign({})).expect(500, 'Internal Server Error');
    const login = request(authenticate({ ...jwt, auth: fail }));
    await login.post('/').send({ email: 'a', password: 'b' }).expect(500);
    const warning = { code: 'callback_failed', message: 'A request failed: database\\u000adown' };
    expect(warnings).toMatchObject([warning, warning]);
  });

  test('what an error handler passes on is answered, or cut off if an answer has begun', async () => {
    captureWarnings();
    const wrapped = (errorHandler) => jwtMiddleware({ ...jwt, errorHandler }).wrap(showUser);
    await get(wrapped((error, req, res, next) => next(error))).expect(401);
    const halfway = wrapped((error, req, res, next) => res.write('x', () => next(new Error())));
    await expect(get(halfway)).rejects.toThrow('aborted');
  });
});

describe('verifyRequest', () => {
  async function connectWith(headers) {
    const guard = jwtMiddleware({ ...jwt, extractor: [fromAuthHeader(), fromCookie('t')] });
    const sockets = new WebSocketServer({ noServer: true });
    const { server, port } = await listen();
    server.on('upgrade', (req, socket, head) =>
      guard.verifyRequest(req).then(
        ({ claims }) => sockets.handleUpgrade(req, socket, head, (ws) => ws.send(claims.sub)),
        (error) => socket.end(`HTTP/1.1 ${error.status} No\r\n\r\n`),
      ),
    );
    const client = new WebSocket(`ws://127.0.0.1:${port}`, { headers });
    return once(client, 'message').then(([data]) => (client.close(), `${data}`), String);
  }

  test('guards a WebSocket upgrade, and refuses a cookie from another origin', async () => {
    const token = await sign({ sub: 'ada' });
    const Origin = 'https://other.test';
    expect(await connectWith({ Authorization: `Bearer ${token}`, Origin })).toBe('ada');
    expect(await connectWith({ Cookie: `t=${token}` })).toBe('ada');
    expect(await connectWith({ Cookie: `t=${token}`, Origin })).toMatch(/403/);
    expect(await connectWith({})).toMatch(/401/);
  });

  test('always needs a token, reports to debug, and rejects with errors only', async () => {
    const debug = jest.fn();
    const guard = jwtMiddleware({ ...jwt, debug, credentialsOptional: true, except: () => true });
    const token = await sign({});
    const req = { headers: { authorization: `Bearer ${token}` } };
    expect(await guard.verifyRequest(req)).toMatchObject({ token, header: { alg: 'HS256' } });
    expect((await refusal(guard.verifyRequest({ headers: {} }))).headers).toEqual({
      'WWW-Authenticate': 'Bearer realm="api"',
    });
    expect(debug.mock.calls).toMatchObject([[{ outcome: 'passed' }], [{ outcome: 'refused' }]]);
    const failing = jwtMiddleware({ ...jwt, isRevoked: () => Promise.reject('x') });
    const error = await failing.verifyRequest(req).catch((thrown) => thrown);
    expect([error.cause, error instanceof JwtError]).toEqual(['x', false]);
  });
});
