// The app that every framework mounts. A route has `layers`, each a list of jwtgate's middleware for
// one call of the adapter, and a `handler` unless its last middleware sends the response itself.
const { generateKeyPairSync, randomBytes } = require('node:crypto');
const jwtgate = require('jwtgate');
const { mcpAuth } = require('jwtgate/mcp');
const { createTestIssuer } = require('jwtgate/testing');
const { API, METADATA, ORIGIN } = require('./constants');

const { authenticate, createSessions, jwksEndpoint, jwtMiddleware } = jwtgate;
const { requireAuthentication, requireClaims, requireScopes } = jwtgate;

const issuer = createTestIssuer({ algorithm: 'ES256', audience: API });
const signing = { key: randomBytes(32), algorithm: 'HS256' };
const published = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;

/** The calls that change the login of a request. `pair` is the framework's request and response. */
const CHANGES = {
  update: (sessions, pair) => sessions.update({ org: 'second' }, ...pair),
  impersonate: (sessions, pair) => sessions.impersonate({ sub: 'grace' }, ...pair),
  stop: (sessions, pair) => sessions.stopImpersonating(...pair),
};

/** An API with its own field names, on `sessions.tokens`. */
const TOKEN_CALLS = {
  login: (tokens, { user, secret }, req) => tokens.login(user, secret, req),
  start: (tokens, { user }, req) => tokens.start({ sub: user }, {}, req),
  refresh: (tokens, { token }, req) => tokens.refresh(token, req),
  logout: (tokens, { token }, req) => tokens.logout(token, req).then(() => ({})),
};

const isPhone = ({ headers, body }) => (headers['x-device'] ?? body?.device) === 'phone';
const summaryOf = ({ sub, org, act }) => ({ sub, org, act });

function route(name, ...parts) {
  const [method, path] = name.split(' ');
  return {
    method,
    path,
    layers: parts.filter(Array.isArray),
    handler: parts.find((part) => !Array.isArray(part)),
  };
}

function describeApp(world, { hasGlobalGuard, hasOwnErrors }) {
  const callback =
    (name, result) =>
    async (...parameters) => {
      await world.enter(name, parameters.at(-1));
      return result(...parameters);
    };

  /**
   * `kind` says how the framework sends what `run` resolves to. `run` gets the `request` that
   * `guard.claims` takes, the `pair` that `sessions.start` takes, and the framework's `readJson`.
   */
  const handler = (kind, run) => ({
    kind,
    async run(context) {
      await world.enter('handler');
      return run(context);
    },
  });
  const json = (run) => handler('json', run);
  const whoIs = (guard, kind = 'json') =>
    handler(kind, ({ request }) => ({ sub: guard.claims(request)?.sub ?? null }));

  const errors = hasOwnErrors && {
    errorHandler(error, _req, _res, next) {
      world.enter('errorHandler');
      next(error);
    },
  };
  const login = {
    ...signing,
    ...errors,
    now: world.now,
    auth: callback('auth', (email, password) => password === 'right' && { id: email }),
    claims: ({ id }) => ({ sub: id, scope: 'read' }),
  };
  const sessionsWith = (options) =>
    createSessions({
      ...login,
      store: world.store,
      onRefresh: callback('onRefresh', (claims) => claims),
      ...options,
    });
  const cookies = { trustedOrigins: [ORIGIN] };
  const sessions = sessionsWith({ cookies });
  const guard = sessions.middleware();
  const resource = { url: API, authorizationServers: issuer.options.issuer };

  if (hasGlobalGuard) {
    const except = ['POST /login', '/health', '/docs/**'];
    const everywhere = sessions.middleware({ except, resource });
    const paths = ['/me', '/health', '/docs/a/b', '/v1/health', METADATA];
    return {
      everywhere: [everywhere],
      routes: [
        route('POST /login', [sessions.login]),
        route('GET /write', [requireScopes('write')], whoIs(everywhere)),
        route('GET /read', [requireScopes('read')], whoIs(everywhere)),
        route('POST /health', whoIs(everywhere)),
        ...paths.map((path) => route(`GET ${path}`, whoIs(everywhere))),
      ],
    };
  }

  const phone = sessionsWith({});
  const phoneGuard = phone.middleware();
  const site = sessionsWith({ cookies, pages: { login: '/site/form', home: '/site/me' } });
  const siteGuard = site.middleware();
  const both = sessionsWith({
    cookies: { ...cookies, when: callback('when', (req) => !isPhone(req)) },
  });
  const bothGuard = both.middleware();
  const second = sessions.middleware();
  const optional = sessions.middleware({ credentialsOptional: true });
  const lenient = sessions.middleware({ credentialsOptional: 'ignoreInvalid' });
  const passing = sessions.middleware({ onOptions: 'next' });
  const strict = sessions.middleware({ onOptions: 'authenticate' });
  const calling = sessions.middleware({
    credentialsOptional: 'ignoreInvalid',
    except: callback('except', () => false),
    extractor: callback('extractor', () => undefined),
    verifyClaims: callback('verifyClaims', () => true),
    isRevoked: callback('isRevoked', () => false),
    loadUser: callback('loadUser', ({ sub }) => ({ name: sub.toUpperCase() })),
  });
  const plain = jwtMiddleware({ ...signing, now: world.now });
  const described = jwtMiddleware({ ...issuer.options, resource });
  const dpop = { baseUrl: API, algorithm: 'ES256', store: world.store };
  const bound = jwtMiddleware({ ...issuer.options, dpop });
  const withNonces = (now) =>
    jwtMiddleware({ ...issuer.options, now, dpop: { ...dpop, nonceKey } });
  const nonceKey = randomBytes(32);
  const [nonces, noncesLater] = [Date.now, () => Date.now() + 4 * 60_000].map(withNonces);
  const mcp = mcpAuth({ ...issuer.options, url: `${API}/mcp`, scopes: ['tools'] });

  const opaque = callback('opaque', (token) => {
    if (token === 'breaks') throw new Error('down');
    return token === 'api-key' && { sub: 'ada', grants: ['read'] };
  });
  const keyed = sessions.middleware({ opaque, scopesOf: ({ grants }) => grants });
  const identity = { headers: { 'X-User': 'sub' } };

  const routes = [
    route('POST /login', [sessions.login]),
    route('GET /login', [sessions.login]),
    route('POST /refresh', [sessions.refresh]),
    route('POST /logout', [sessions.logout]),
    route('POST /guarded/logout', [guard, sessions.logout]),
    route('POST /layered/logout', [guard], [sessions.logout]),
    route('POST /layered/refresh', [guard], [sessions.refresh]),
    route('POST /layered/login', [optional], [sessions.login]),

    route('GET /me', [guard], whoIs(guard)),
    route('POST /me', [guard], whoIs(guard)),
    route('OPTIONS /me', [guard], whoIs(guard)),
    route('OPTIONS /passing', [passing], whoIs(passing)),
    route('OPTIONS /strict', [strict], whoIs(strict)),
    route('GET /optional', [optional], whoIs(optional)),
    route('GET /optional/read', [optional, requireScopes('read')], whoIs(optional)),
    route('GET /lenient', [lenient], whoIs(lenient)),
    route('GET /two-guards', [guard, second], whoIs(second)),
    route('GET /two-layers', [guard], [second], whoIs(guard)),

    route('GET /stream', [guard], whoIs(guard, 'stream')),
    route('GET /redirect', [guard], whoIs(guard, 'redirect')),
    route('GET /own-cookie', [guard], whoIs(guard, 'ownCookie')),
    route('GET /cached', [guard], whoIs(guard, 'cached')),
    route(
      'GET /large',
      [guard],
      json(() => ({ text: 'a'.repeat(5000) })),
    ),
    route(
      'POST /echo',
      [guard],
      json(({ readJson }) => readJson()),
    ),
    route(
      'GET /events',
      [guard],
      handler('events', ({ request }) => guard.signal(request)),
    ),

    route('GET /read', [guard, requireScopes('read')], whoIs(guard)),
    route('GET /write', [guard, requireScopes('write')], whoIs(guard)),
    route('GET /layered/write', [guard], [requireScopes('write')], whoIs(guard)),
    route('GET /admin', [guard, requireClaims(({ sub }) => sub === 'root')], whoIs(guard)),
    route('GET /recent', [guard, requireAuthentication({ maxAge: '5m' })], whoIs(guard)),
    route(
      'GET /unguarded',
      [requireScopes('read')],
      json(() => ({})),
    ),
    route(
      'GET /callbacks',
      [calling, requireClaims(callback('rule', () => true))],
      json(({ request }) => calling.user(request)),
    ),
    route(
      'GET /user',
      [guard],
      json(({ request }) => ({ sub: request.user?.sub ?? null })),
    ),

    route(
      'POST /start',
      [sessions.sameOrigin],
      json(({ pair }) => start(pair)),
    ),
    route(
      'POST /guarded/start',
      [guard],
      json(({ pair }) => start(pair)),
    ),
    route(
      'POST /end',
      json(({ pair }) => end(pair)),
    ),
    route(
      'POST /guarded/end',
      [guard],
      json(({ pair }) => end(pair)),
    ),
    route(
      'POST /identify',
      json(({ pair }) => sessions.identify(pair[0]).catch(codeOf)),
    ),

    route(
      'GET /claims',
      [guard],
      json(({ request }) => summaryOf(guard.claims(request))),
    ),
    ...Object.entries(CHANGES).map(([name, change]) =>
      route(
        `POST /${name}`,
        [guard],
        json(({ pair }) => change(sessions, pair).catch(codeOf)),
      ),
    ),
    route(
      'POST /layered/update',
      [guard],
      [second],
      json(({ pair }) => CHANGES.update(sessions, pair)),
    ),
    route(
      'POST /slow/update',
      [guard],
      json(async ({ pair }) => {
        const body = await CHANGES.update(sessions, pair);
        await world.enter('updated');
        return body;
      }),
    ),
    route(
      'POST /lax/update',
      [sessions.middleware({ checkStore: false })],
      json(({ pair }) => CHANGES.update(sessions, pair).catch(codeOf)),
    ),
    route(
      'POST /unguarded/update',
      json(({ pair }) => CHANGES.update(sessions, pair)),
    ),
    route(
      'POST /refresh-all',
      [guard],
      json(({ request }) => sessions.refreshAll(guard.claims(request).sub).then(() => ({}))),
    ),
    route(
      'POST /brief/start',
      json(({ pair }) => start(pair, { maxLifetime: '5m' })),
    ),

    route('POST /both/login', [both.login]),
    route('POST /both/refresh', [both.refresh]),
    route('POST /both/logout', [both.logout]),
    route(
      'POST /both/start',
      json(({ pair }) => both.start({ sub: 'grace' }, ...pair)),
    ),
    route(
      'POST /both/update',
      [bothGuard],
      json(({ pair }) => CHANGES.update(both, pair)),
    ),

    ...Object.entries(TOKEN_CALLS).map(([name, call]) =>
      route(
        `POST /tokens/${name}`,
        json(async ({ pair: [req], readJson }) =>
          call(sessions.tokens, await readJson(), req).catch(codeOf),
        ),
      ),
    ),

    route('POST /phone/login', [phone.login]),
    route('POST /phone/refresh', [phone.refresh]),
    route('POST /phone/logout', [phone.logout]),
    route(
      'POST /phone/start',
      json(({ pair }) => phone.start({ sub: 'grace' }, ...pair)),
    ),
    route('GET /phone/me', [phoneGuard], whoIs(phoneGuard)),

    route('POST /site/login', [site.login]),
    route('POST /site/logout', [site.logout]),
    route('GET /site/me', [siteGuard], whoIs(siteGuard)),
    route('POST /site/me', [siteGuard], whoIs(siteGuard)),
    route(
      'GET /site/recent',
      [siteGuard, requireAuthentication({ maxAge: '5m' })],
      whoIs(siteGuard),
    ),

    route('GET /keyed', [keyed, requireScopes('read')], whoIs(keyed)),
    route('GET /keyed/write', [keyed], [requireScopes('write')], whoIs(keyed)),
    route('GET /auth', [keyed.forwardAuth(identity)]),
    route('GET /auth/write', [guard.forwardAuth(identity, requireScopes('write'))]),
    route('GET /auth/site', [siteGuard.forwardAuth()]),

    route('POST /token', [authenticate(login)]),
    route('GET /plain', [plain], whoIs(plain)),
    route('GET /jwks', [jwksEndpoint({ key: published, algorithm: 'ES256' })]),
    route('GET /described', [described], whoIs(described)),
    route(
      `GET ${METADATA}`,
      [described.metadata],
      json(() => ({})),
    ),
    route(
      'GET /beside-metadata',
      [described.metadata],
      json(() => ({})),
    ),
    route('GET /dpop', [bound], whoIs(bound)),
    route('GET /dpop/twice', [bound], [bound], whoIs(bound)),
    route('GET /dpop/nonce', [nonces], whoIs(nonces)),
    route('GET /dpop/later', [noncesLater], whoIs(noncesLater)),
    route(
      `GET ${METADATA}/mcp`,
      [mcp],
      json(() => ({})),
    ),
    route(
      'POST /mcp',
      [mcp],
      json(({ request: { auth } }) => ({ clientId: auth.clientId, scopes: auth.scopes })),
    ),
  ];

  function start(pair, options) {
    return sessions.start({ sub: 'grace' }, ...pair, options);
  }

  async function end(pair) {
    await sessions.end(...pair);
    return {};
  }

  return { everywhere: [], routes, sessions, guard, optional };
}

function codeOf({ code }) {
  return { refused: code };
}

module.exports = { describeApp, issuer };
