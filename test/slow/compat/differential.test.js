const fc = require('fast-check');
const request = require('supertest');
const { listen } = require('../../support/http');
const { secret } = require('../../support/keys');
const { property } = require('../support/property');
const { captureWarnings } = require('../../support/tokens');
const {
  describeError,
  EXPRESS_JWT,
  expressJwtApp,
  onBoth,
  PASSPORT_JWT,
  passportApp,
} = require('../../compat/apps');
const {
  authorization,
  GARBAGE,
  keyAndTokens,
  members,
  mostly,
  NOW,
  rarely,
  verifyOptions,
} = require('./cases');

beforeEach(() => {
  jest.spyOn(Date, 'now').mockReturnValue(NOW * 1000 + 400);
  captureWarnings();
});

/** Sends each request in turn, and gives the answers. */
async function answersOf(app, requests) {
  const { url } = await listen(app);
  const answers = [];
  for (const { method = 'get', path = '/', headers = {}, body } of requests) {
    const answer = await request(url)[method](path).set(headers).send(body);
    answers.push({ status: answer.status, body: answer.body });
  }
  return answers;
}

/** The first comes again, to meet the cache. */
const withRepeat = (requests) => [...requests, requests[0]];

/** Labels each answer to requests `withRepeat`: a pass, or the message without what was expected. */
function reachOutcomes(reach, answers, isKeyFixed) {
  const labels = answers.map(({ body }) => {
    if (body.auth || body.user || body.locals) return 'passed';
    return body.reached ? 'anonymous' : body.message?.split('. expected')[0];
  });
  for (const label of labels) reach(label);
  if (labels.at(-1) === 'passed')
    reach(`passed again, by a ${isKeyFixed ? 'fixed key' : 'key callback'}`);
}

/** About half of what the seed gives. */
const VERIFYING_FLOORS = {
  passed: 110,
  'passed again, by a fixed key': 12,
  'passed again, by a key callback': 15,
  'invalid signature': 18,
  'invalid algorithm': 15,
  'jwt signature is required': 6,
  'secret or public key must be provided': 5,
  'jwt malformed': 7,
  'jwt expired': 11,
  'jwt not active': 9,
  'maxAge exceeded': 6,
  'jwt audience invalid': 4,
  'jwt issuer invalid': 9,
  'jwt subject invalid': 3,
  'jwt jwtid invalid': 7,
  'jwt nonce invalid': 10,
  'database down': 15,
};

/** A callback that notes its arguments. Failing ones give an error of the app's own. */
const noting = (calls, name, answer) => (req, argument) => {
  calls.push([name, req.url, JSON.stringify(argument)]);
  return answer(req);
};
const fail = () => {
  throw Object.assign(new Error('database down'), { status: 503 });
};
const ANSWERS = {
  yes: () => true,
  no: () => false,
  truthy: async () => 1,
  nothing: async () => undefined,
  throws: fail,
  rejects: async () => fail(),
};

const expressChoices = members({
  secret: fc.oneof(mostly('fixed', 'nothing', 'throws'), fc.constantFrom('sync', 'async')),
  getToken: rarely('query', 'async query', 'throws'),
  isRevoked: fc.oneof(rarely('no', 'yes'), mostly('no', ...Object.keys(ANSWERS))),
  credentialsRequired: rarely(false, true, null),
  requestProperty: rarely('user', 'locals.jwt', 'locals.all[0].claims'),
  preflight: rarely('Authorization', 'x-a, authorization', 'x-a'),
});

function expressJwtOptions(choices, key, calls) {
  const { secret, getToken, isRevoked, credentialsRequired, requestProperty } = choices;
  const secrets = { ...ANSWERS, sync: () => key, async: async () => key };
  const getters = {
    query: (req) => req.query.token,
    'async query': async (req) => req.query.token,
    throws: fail,
  };
  return {
    secret: secret === 'fixed' ? key : noting(calls, 'secret', secrets[secret]),
    getToken: getToken && noting(calls, 'getToken', getters[getToken]),
    isRevoked: isRevoked && noting(calls, 'isRevoked', ANSWERS[isRevoked]),
    credentialsRequired,
    requestProperty,
  };
}

property(
  'an express-jwt app sees the same, whatever its options and tokens',
  [keyAndTokens, verifyOptions, expressChoices, authorization],
  async ({ key, algorithms, tokens }, options, choices, format, reach) => {
    const sent =
      choices.secret === 'fixed' ? tokens : tokens.filter((one) => !GARBAGE.includes(one));
    fc.pre(sent.length > 0);
    const requests = sent.map((token, index) => ({
      path: `/?token=${token}`,
      headers: { authorization: format.replace('$', token) },
      ...(choices.preflight &&
        index === 1 && {
          method: 'options',
          headers: { 'access-control-request-headers': choices.preflight },
        }),
    }));
    const { original, dropIn } = await onBoth(EXPRESS_JWT, async ({ expressjwt }) => {
      const calls = [];
      const guard = expressjwt({
        ...options,
        algorithms,
        ...expressJwtOptions(choices, key, calls),
      });
      return { calls, answers: await answersOf(expressJwtApp(guard), withRepeat(requests)) };
    });
    expect(dropIn).toEqual(original);
    reachOutcomes(reach, dropIn.answers, choices.secret === 'fixed');
  },
  {
    runs: 200,
    floors: {
      ...VERIFYING_FLOORS,
      anonymous: 5,
      'The token has been revoked.': 10,
      'No authorization token was found': 10,
      'Format is Authorization: Bearer [token]': 15,
    },
  },
);

property(
  'onExpired gets the same, where age is all that can be wrong',
  [keyAndTokens, verifyOptions, fc.constantFrom('nothing', 'no', 'throws', 'rejects')],
  async ({ key, algorithms, tokens }, { clockTolerance, clockTimestamp }, answer, reach) => {
    const requests = tokens.map((token) => ({ headers: { authorization: `Bearer ${token}` } }));
    const { original, dropIn } = await onBoth(EXPRESS_JWT, async ({ expressjwt }) => {
      const calls = [];
      const guard = expressjwt({
        secret: key,
        algorithms,
        clockTolerance,
        clockTimestamp: clockTimestamp ?? NOW + 1,
        onExpired: (req, error) =>
          noting(calls, 'onExpired', ANSWERS[answer])(req, describeError(error)),
        isRevoked: noting(calls, 'isRevoked', ANSWERS.no),
      });
      return { calls, answers: await answersOf(expressJwtApp(guard), withRepeat(requests)) };
    });
    expect(dropIn).toEqual(original);
    reachOutcomes(reach, dropIn.answers, true);
    const isCalled = dropIn.calls.some(([name]) => name === 'onExpired');
    if (isCalled)
      reach(['throws', 'rejects'].includes(answer) ? 'onExpired refused' : 'onExpired forgave');
  },
  {
    runs: 60,
    floors: { passed: 60, 'onExpired forgave': 8, 'onExpired refused': 8, 'invalid signature': 10 },
  },
);

const oneOrList = (item) => fc.oneof(item, fc.array(item, { maxLength: 3 }));
const method = fc.constantFrom('GET', 'POST', 'get');
const url = fc.constantFrom('/', '/a', '/api/a', '/api/a/', '/api', /^\/api\/a/, /a$/g, /^\/A/i);
const pathRule = fc.oneof(
  url,
  fc.record(
    { url, method: oneOrList(method), methods: oneOrList(method) },
    { requiredKeys: ['url'] },
  ),
);
const custom = fc.constantFrom(
  (req) => req.query.open,
  async (req) => req.method === 'POST',
);
const unlessOptions = fc.oneof(
  { weight: 1, arbitrary: custom },
  {
    weight: 6,
    arbitrary: members({
      path: fc.option(oneOrList(pathRule), { nil: undefined }),
      method: rarely('GET', ['POST', 'OPTIONS'], 'get'),
      ext: rarely('.css', ['.js', 'css'], ''),
      custom: fc.oneof(rarely(null), rarely(null), custom),
      useOriginalUrl: fc.constantFrom(undefined, true, false),
    }),
  },
);
const anonymous = fc.record({
  method: fc.constantFrom('get', 'post', 'options'),
  path: fc
    .constantFrom(
      '',
      '/',
      '/a',
      '/a/',
      '/A',
      '/a?open=1',
      '/b?x=/a',
      '/a.css',
      '/b?.css',
      '//a',
      '/a%2Fa',
    )
    .map((path) => `/api${path}`),
});

property(
  'unless skips the same requests, under a mount and in a chain',
  [
    fc.array(unlessOptions, { minLength: 1, maxLength: 2 }),
    fc.array(anonymous, { minLength: 4, maxLength: 6 }),
  ],
  async (chain, requests, reach) => {
    const { original, dropIn } = await onBoth(EXPRESS_JWT, ({ expressjwt }) => {
      const guard = chain.reduce(
        (inner, options) => inner.unless(typeof options === 'function' ? options : { ...options }),
        expressjwt({ secret, algorithms: ['HS256'] }),
      );
      return answersOf(expressJwtApp(require('express').Router().use('/api', guard)), requests);
    });
    expect(dropIn).toEqual(original);
    for (const { status } of dropIn) {
      reach(
        `${{ 200: 'skipped', 401: 'guarded' }[status]} by ${chain.length === 1 ? 'one rule' : 'a chain'}`,
      );
    }
  },
  {
    runs: 100,
    floors: {
      'skipped by one rule': 35,
      'guarded by one rule': 100,
      'skipped by a chain': 30,
      'guarded by a chain': 45,
    },
  },
);

const EXTRACTORS = {
  bearer: (from) => from.fromAuthHeaderAsBearerToken(),
  scheme: (from) => from.fromAuthHeaderWithScheme('jwt'),
  header: (from) => from.fromHeader('x-token'),
  'header in capitals': (from) => from.fromHeader('X-Token'),
  body: (from) => from.fromBodyField('auth_token'),
  query: (from) => from.fromUrlQueryParameter('auth_token'),
  several: (from) =>
    from.fromExtractors([() => '', EXTRACTORS.body(from), EXTRACTORS.bearer(from)]),
  none: (from) => from.fromExtractors([]),
  'version 1': (from) => from.versionOneCompatibility({}),
  'version 1, renamed': (from) =>
    from.versionOneCompatibility({
      authScheme: 'Bearer',
      tokenBodyField: 'b',
      tokenQueryParameterName: 'q',
    }),
};

const VERIFIERS = {
  user: (payload, done) => done(null, { payload }),
  'user and info': (payload, done) => setImmediate(done, null, { payload }, { scope: 'all' }),
  'no user': (payload, done) => done(null, false, { message: 'Unknown user' }),
  error: (payload, done) => done(new Error('database down'), { payload }),
  throws: fail,
};

const passportChoices = members({
  source: fc.oneof(
    mostly('fixed', 'nothing', 'error', 'throws', 'key callback', 'failing key callback'),
    fc.constantFrom('fixed', 'sync', 'async'),
  ),
  extractor: mostly('bearer', ...Object.keys(EXTRACTORS)),
  verifier: mostly('user', ...Object.keys(VERIFIERS)),
  passReqToCallback: rarely(true, false),
  hasAlgorithms: fc.boolean(),
});

function keyOptions(source, key, calls) {
  if (source === 'fixed') return { secretOrKey: key };
  if (source.endsWith('key callback')) {
    const error = source.startsWith('failing') && new Error('no such key');
    return { secretOrKey: (header, done) => (calls.push(header), done(error, key)) };
  }
  const answer = {
    sync: (done) => done(null, key),
    async: (done) => setImmediate(done, null, key),
    nothing: (done) => done(null, null),
    error: (done) => done(new Error('no such tenant')),
    throws: fail,
  }[source];
  return {
    secretOrKeyProvider: (req, token, done) => (calls.push([req.url, token]), answer(done)),
  };
}

property(
  'a passport-jwt app sees the same, whatever its options and tokens',
  [
    keyAndTokens,
    verifyOptions,
    passportChoices,
    authorization,
    mostly('$', '$&auth_token=$', '', '%20$'),
  ],
  async ({ key, algorithms, tokens }, options, choices, format, query, reach) => {
    const { audience, issuer, ignoreExpiration, ...jsonWebTokenOptions } = options;
    const { source, extractor, verifier, passReqToCallback, hasAlgorithms } = choices;
    const requests = tokens.map((token, index) => ({
      method: 'post',
      path: `/?auth_token=${query.replaceAll('$', token)}&q=${token}`,
      headers: { authorization: format.replace('$', token), 'x-token': token },
      body: [{ auth_token: token }, { b: token }, { auth_token: { token } }][index],
    }));
    const { original, dropIn } = await onBoth(PASSPORT_JWT, async ({ Strategy, ExtractJwt }) => {
      const calls = [];
      const strategy = new Strategy(
        {
          ...{ audience, issuer, ignoreExpiration, jsonWebTokenOptions, passReqToCallback },
          ...keyOptions(source, key, calls),
          ...(hasAlgorithms && { algorithms }),
          jwtFromRequest: EXTRACTORS[extractor](ExtractJwt),
        },
        (...given) => {
          calls.push(given.slice(0, -2).map((req) => req.url));
          VERIFIERS[verifier](...given.slice(-2));
        },
      );
      return { calls, answers: await answersOf(passportApp(strategy), withRepeat(requests)) };
    });
    expect(dropIn).toEqual(original);
    reachOutcomes(reach, dropIn.answers, source === 'fixed');
  },
  {
    runs: 200,
    floors: { ...VERIFYING_FLOORS, 'No auth token': 40, 'Unknown user': 5, 'no such tenant': 5 },
  },
);

property(
  'every extractor finds the same in a request',
  [
    fc.string({ unit: fc.constantFrom('Bearer', 'jwt', ' ', '\t', 'a.b', 'x') }),
    fc.string({
      unit: fc.constantFrom('?', '&', '#', 'auth_token=', 'q=', 'a', '+', '%41', '%', "'"),
    }),
    fc.constantFrom(undefined, 'text', {}, { auth_token: 0 }, { auth_token: 'a' }, { b: ['a'] }),
  ],
  async (text, query, body, reach) => {
    const req = { url: `/${query}`, headers: { authorization: text, 'x-token': text }, body };
    const { original, dropIn } = await onBoth(PASSPORT_JWT, ({ ExtractJwt }) =>
      Object.values(EXTRACTORS).map((make) => make(ExtractJwt)(req)),
    );
    expect(dropIn).toEqual(original);
    Object.keys(EXTRACTORS).forEach((name, index) =>
      reach(`${name}: ${dropIn[index] ? 'found' : 'nothing'}`),
    );
  },
  {
    runs: 1000,
    floors: {
      'bearer: found': 30,
      'scheme: found': 20,
      'header: found': 400,
      'body: found': 80,
      'query: found': 10,
      'several: found': 100,
      'version 1: found': 100,
      'version 1, renamed: found': 100,
      'several: nothing': 300,
    },
  },
);
