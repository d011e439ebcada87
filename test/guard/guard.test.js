const express = require('express');
const request = require('supertest');
const { fromQuery, JwtError, jwtMiddleware, createOneTimeTokens } = require('jwtgate');
const { get, guarded, rawRequest } = require('../support/http');
const { serveSessions } = require('../support/sessions');
const { captureWarnings, craft, encode, jwt, mistake } = require('../support/tokens');
const { sign, withMac } = require('../support/tokens');

const app = (options) => guarded(jwtMiddleware({ ...jwt, ...options }));
const expired = craft({ exp: 1 });
const good = craft({ exp: 4e9, sub: 'ada' });
const bearing = (token) => ({ headers: { authorization: `Bearer ${token}` } });

describe('a refusal', () => {
  test('for no token has a bare challenge', async () => {
    await get(app({ realm: 'my shop' }))
      .expect(401, { error: 'token_missing', message: 'This request needs a token.' })
      .expect('WWW-Authenticate', 'Bearer realm="my shop"')
      .expect('Content-Type', 'application/json; charset=utf-8')
      .expect('X-Content-Type-Options', 'nosniff')
      .expect('Cache-Control', 'no-store');
  });

  test.each([
    ['token_expired', 401, 'invalid_token'],
    ['request_malformed', 400, 'invalid_request'],
    ['forbidden', 403, 'insufficient_scope'],
    ['cross_origin', 403, undefined],
    ['store_unavailable', 503, undefined],
  ])(
    '%s, thrown by a callback, is answered %i with the challenge %s',
    async (code, status, name) => {
      const message = `"No"\r\nX: é\\${'x'.repeat(300)}`;
      const error = new JwtError(code, {
        message,
        detail: 'private',
        headers: { 'Retry-After': '1' },
      });
      const { headers } = await get(app({ isRevoked: () => Promise.reject(error) }), good)
        .expect(status, { error: code, message })
        .expect('Retry-After', '1');
      const description = '?No???X: ??'.padEnd(200, 'x');
      expect(headers['www-authenticate']).toBe(
        name && `Bearer realm="api", error="${name}", error_description="${description}"`,
      );
    },
  );

  test('leaves alone a response that something else has sent', async () => {
    const early = (req, res, next) => (res.status(504).end(), next());
    const next = jest.fn();
    await get(express().use(early, (req, res) => jwtMiddleware(jwt)(req, res, next))).expect(504);
    expect(next).not.toHaveBeenCalled();
  });
});

describe('next', () => {
  test('is called at once when nothing is asynchronous', () => {
    const next = jest.fn();
    const guard = jwtMiddleware({
      ...jwt,
      key: () => jwt.key,
      isRevoked: () => false,
      except: '/x',
    });
    guard(bearing(good), {}, next);
    expect(next.mock.calls).toEqual([[]]);
  });

  test('may throw, and that is never taken for a refusal', () => {
    const errorHandler = jest.fn();
    const next = jest.fn(() => {
      throw new JwtError('forbidden');
    });
    expect(() => jwtMiddleware({ ...jwt, errorHandler })(bearing(good), {}, next)).toThrow(
      JwtError,
    );
    expect([next.mock.calls.length, errorHandler.mock.calls.length]).toEqual([1, 0]);
  });

  test('runs once, whatever the error handler does', () => {
    const warnings = captureWarnings();
    const next = jest.fn();
    const errorHandler = (error, req, res, goOn) => {
      goOn(error);
      goOn();
      throw new Error('late');
    };
    jwtMiddleware({ ...jwt, errorHandler })(bearing(expired), {}, next);
    expect(next.mock.calls).toMatchObject([[{ code: 'token_expired' }]]);
    expect(warnings).toMatchObject([
      { message: 'errorHandler failed after it had called next(): late' },
    ]);
  });

  test("gets the app's own errors, which the error handler does not", async () => {
    const errorHandler = (error, req, res) => res.status(418).send(error.code);
    const isRevoked = () => Promise.reject(new TypeError('bug'));
    await get(app({ errorHandler, isRevoked }), expired).expect(418, 'token_expired');
    await get(app({ errorHandler, isRevoked }), good).expect(500, {
      passedOn: { name: 'TypeError', message: 'bug' },
    });
  });
});

test('claims(req) gives what this very guard attached', () => {
  const first = jwtMiddleware({
    ...jwt,
    userProperty: 'auth',
    customClaims: ({ sub }) => ({ sub }),
  });
  const second = jwtMiddleware({ ...jwt, extractor: () => undefined, credentialsOptional: true });
  const req = { ...bearing(good), user: 'from elsewhere' };
  expect(mistake(() => first.claims(req))).toMatch(/has not passed the request/);
  first(req, {}, () => {});
  expect(mistake(() => second.claims(req))).toMatch(/has not passed the request/);
  second(req, {}, () => {});
  expect([first.claims(req), second.claims(req)]).toEqual([{ sub: 'ada' }, undefined]);
  expect([req.auth, req.user]).toEqual([{ sub: 'ada' }, 'from elsewhere']);
});

test.each(['a.b', 'a[b]'])('userProperty %j is one name, and gets a warning', (userProperty) => {
  const warnings = captureWarnings();
  const req = bearing(good);
  jwtMiddleware({ ...jwt, userProperty: 'auth' });
  jwtMiddleware({ ...jwt, userProperty })(req, {}, () => {});
  expect([req[userProperty].sub, req.a]).toEqual(['ada', undefined]);
  expect(warnings).toMatchObject([
    { code: 'user_property_is_path', message: expect.stringContaining(`req["${userProperty}"]`) },
  ]);
});

test.each([
  [false, [401, 401, 'ada']],
  [true, ['anonymous', 401, 'ada']],
  ['ignoreInvalid', ['anonymous', 'anonymous', 'ada']],
])(
  'credentialsOptional %j treats no token, a bad one and a good one as %j',
  async (value, expected) => {
    const outcomes = [];
    for (const token of [undefined, expired, good]) {
      const { ok, status, body } = await get(app({ credentialsOptional: value }), token);
      outcomes.push(ok ? (body.user?.sub ?? 'anonymous') : status);
    }
    expect(outcomes).toEqual(expected);
  },
);

test('ignoreInvalid ignores bad tokens only', async () => {
  for (const [error, status] of [
    [new JwtError('forbidden'), 403],
    [Object.assign(new Error(), { status: 401 }), 500],
  ]) {
    const isRevoked = () => Promise.reject(error);
    await get(app({ credentialsOptional: 'ignoreInvalid', isRevoked }), good).expect(status);
  }
});

test.each([
  [undefined, 204, {}],
  ['next', 200, { reached: true }],
  ['authenticate', 401, { error: 'token_expired', message: 'The token has expired.' }],
])('onOptions %j answers OPTIONS with %i', async (onOptions, status, body) => {
  const options = request(app({ onOptions })).options('/').set(bearing(expired).headers);
  await options.expect(status, body);
  await get(app({ onOptions })).expect(401);
});

describe('except', () => {
  const except = [
    '/health',
    'post /login',
    'GET /feed',
    '/public/*',
    '/docs/**',
    'GET /teams/:id/**',
    '/users/:id/avatar',
    '/caf%C3%A9',
  ];

  test.each([
    'GET /health',
    'DELETE /health?x=/../y',
    'POST /login',
    'HEAD /feed',
    'GET /public/a',
    'GET /public/a/.well-known/b..c/',
    'OPTIONS /public/a',
    'GET /users/7/avatar',
    'GET /docs',
    'GET /docs/',
    'GET /docs?page=2',
    'POST /docs/a/b/',
    'GET /teams/7',
    'GET /caf%C3%A9',
  ])('lets %s through, whatever its token', async (line) => {
    const { status, text } = await rawRequest(app({ except }), line, ['Authorization: Bearer x']);
    expect([status, text.includes('"user"')]).toEqual([200, false]);
  });

  test.each([
    'GET /login',
    'HEAD /login',
    'POST /feed',
    ...[
      '/',
      '/healthz',
      '/Health',
      '/health/',
      '/health/x',
      '/admin?/health',
      '/admin/public/x',
      '/public',
      '/public/',
      '/publicity/x',
      '/docsx',
      '/docs.json',
      '/docs/../admin',
      '/docs//admin',
      '/teams',
      '/teams/',
      '/public/../admin',
      '/public/..',
      '/public/./x',
      '/public/%2e%2E/admin',
      '/public/.%2e/admin',
      '/public/..;/admin',
      '/public/..%2Fadmin',
      '/public/..%5cadmin',
      '/public/..\\admin',
      '/public/x//admin',
      '/public/x#',
      '/users//avatar',
      '/users/../avatar',
      '/users/7/8/avatar',
      'http://app.test/admin/public/x',
    ].map((path) => `GET ${path}`),
  ])('keeps %s guarded', async (line) => {
    expect((await rawRequest(app({ except }), line)).status).toBe(401);
  });

  test.each([
    [(req) => req.path === '/', 200],
    [async () => true, 200],
    [async () => false, 401],
    [() => 'yes', 401],
  ])('a predicate opens a route only with true (%#)', async (predicate, status) => {
    await get(app({ except: [predicate, '/other'] })).expect(status);
  });

  test.each([
    'health',
    '',
    'GET  /a',
    '/a*',
    '/*/a',
    '/**/a',
    '/a**',
    '/a/***',
    '/a/:id?',
    '/a/:',
    '/a/:b:c',
    '/a/../b',
    '/café',
    '/a\nb',
    /a/,
    null,
  ])('cannot be %p', (pattern) =>
    expect(mistake(() => app({ except: [pattern] }))).toMatch(/`except` cannot use.*'\/docs/),
  );
});

test('an answer to a URL with a token in it is private', async () => {
  const guard = jwtMiddleware({ ...jwt, extractor: fromQuery() });
  const path = `/?access_token=${good}`;
  await get(guarded(guard), undefined, path).expect(200).expect('Cache-Control', 'private');
  const stricter = (req, res, next) => (res.set('Cache-Control', 'no-store'), next());
  await get(guarded(stricter, guard), undefined, path).expect('Cache-Control', 'no-store');
  const { headers } = await get(app(), good, `/${'x'.repeat(500)}`);
  expect(headers['cache-control']).toBeUndefined();
});

describe('debug', () => {
  test.each([
    [{}, 'GET /a?b', good, ['passed', undefined, 'The token is valid.']],
    [{}, 'GET /a', expired, ['refused', 'token_expired', 'expired at 1970']],
    [{}, 'GET /a', undefined, ['refused', 'token_missing', 'no Authorization header']],
    [{}, 'GET /a', '', ['refused', 'token_missing', 'the right scheme?']],
    [{}, 'OPTIONS /a', undefined, ['answered', undefined, "onOptions is 'respond'"]],
    [
      { onOptions: 'next' },
      'OPTIONS /a',
      undefined,
      ['anonymous', undefined, "onOptions is 'next'"],
    ],
    [{ except: '/a' }, 'GET /a', undefined, ['anonymous', undefined, 'public']],
    [{ credentialsOptional: true }, 'GET /a', undefined, ['anonymous', undefined, 'optional']],
    [
      { credentialsOptional: 'ignoreInvalid' },
      'GET /a',
      'x',
      ['anonymous', 'token_malformed', 'opaque'],
    ],
    [
      { isRevoked: () => Promise.reject('x') },
      'GET /a',
      good,
      ['refused', undefined, 'not an Error'],
    ],
  ])(
    'says why a request passed or failed (%#)',
    async (options, line, token, [outcome, code, why]) => {
      const debug = jest.fn();
      const headers = token === undefined ? [] : [`Authorization: Bearer ${token}`];
      await rawRequest(app({ ...options, debug }), line, headers);
      const event = { outcome, code, method: line.split(' ')[0], path: '/a' };
      expect(debug.mock.calls).toEqual([[{ ...event, detail: expect.stringContaining(why) }]]);
    },
  );

  test('masks refresh and one-time tokens, in the path and in what a callback threw', async () => {
    const { refresh_token } = await (await serveSessions()).tokens();
    const link = await createOneTimeTokens({ purpose: 'reset' }).issue({ sub: 'ada' });
    const shortest = withMac(`${encode({ alg: 'HS256' })}.${encode({})}`);
    for (const token of [refresh_token, link, link.replace('_', '%5F'), good, shortest]) {
      const debug = jest.fn();
      const isRevoked = (_, req) => Promise.reject(new Error(`No page at ${req.url}`));
      await get(app({ debug, isRevoked }), good, `/reset/${token}/form`);
      const path = '/reset/[token]/form';
      expect(debug.mock.calls).toMatchObject([[{ path, detail: `No page at ${path}` }]]);
    }
  });

  test('true prints a short line with no token in it, and the default prints nothing', async () => {
    const printed = jest.spyOn(console, 'error').mockImplementation(() => {});
    const token = await sign({});
    await get(app(), token);
    await get(app({ debug: true }), token, `/files/${token}/a?access_token=${token}`).expect(
      200,
      /jti/,
    );
    await get(app({ debug: true }), 'x', `/${'a'.repeat(500)}`);
    expect(printed.mock.calls).toEqual([
      ['jwtgate: GET /files/[token]/a passed: The token is valid.'],
      [
        expect.stringMatching(
          /^jwtgate: GET \/a{199} refused \(token_malformed\): The token is op/,
        ),
      ],
    ]);
  });
});
