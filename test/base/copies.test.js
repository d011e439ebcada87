// Next.js loads the package once each for its proxy, its pages and its route handlers.
const express = require('express');
const request = require('supertest');
const { BASE, dpopClient, outcomeOf } = require('../binding/clients');
const { get, guarded, listen } = require('../support/http');
const { keyPair } = require('../support/keys');
const { signedWith, startProvider } = require('../support/provider');
const { serveRoutes } = require('../support/sessions');
const { jwt, mistake, sign, verdict } = require('../support/tokens');

function loadCopy() {
  let copy;
  jest.isolateModules(() => {
    const entryPoints = ['jwtgate', 'jwtgate/express-jwt', 'jwtgate/jwe', 'jwtgate/mcp'];
    copy = Object.assign({}, ...entryPoints.map((entryPoint) => require(entryPoint)));
  });
  return copy;
}

const [one, other] = [loadCopy(), loadCopy()];

describe.each([
  ['JwtError', ['forbidden']],
  ['ConfigError', ['A mistake.']],
  ['UnauthorizedError', ['invalid_token', new Error('jwt expired')]],
])('instanceof %s', (name, parameters) => {
  const error = new one[name](...parameters);

  test("is true for another copy's error", () => {
    expect(other[name]).not.toBe(one[name]);
    expect(error instanceof other[name]).toBe(true);
  });

  test('is false for our other errors, for a lookalike, and for what is no object', () => {
    const ours = [new one.JwtError('forbidden'), new one.ConfigError()];
    const strangers = [
      ...ours.filter((each) => each.name !== name),
      Object.assign(new Error(), { ...error, name }),
      ...[{ ...error }, one[name].prototype, Object.create(null), null, undefined, name],
    ];
    expect(strangers.filter((value) => value instanceof other[name])).toEqual([]);
  });

  test("leaves an app's subclass its own instances only", () => {
    class Own extends one[name] {}
    const own = new Own(...parameters);
    expect([own instanceof Own, own instanceof other[name]]).toEqual([true, true]);
    expect(error instanceof Own).toBe(false);
  });
});

test("another copy's JwtError from a callback is the refusal, and no 500", async () => {
  const verifyClaims = () => Promise.reject(new other.JwtError('token_revoked'));
  const app = guarded(one.jwtMiddleware({ ...jwt, verifyClaims }));
  expect(outcomeOf(await get(app, await sign({})))).toBe('token_revoked invalid_token');
});

describe.each([
  ['requireScopes', 'a', { scope: 'a' }, 403],
  ['requireAnyScope', 'a', { scope: 'a' }, 403],
  ['requireClaims', one.claimEquals('role', 'admin'), { role: 'admin' }, 403],
  ['requireAuthentication', { acr: 'mfa' }, { acr: 'mfa' }, 401],
])("%s behind another copy's guard", (name, demand, claims, status) => {
  const rule = other[name](demand);

  test('goes by its token, and refuses in its realm', async () => {
    const app = guarded(one.jwtMiddleware({ ...jwt, realm: 'shop' }), rule);
    await get(app, await sign(claims)).expect(200);
    await get(app, await sign({}))
      .expect(status)
      .expect('WWW-Authenticate', /realm="shop", error="insufficient_/);
  });

  test('lets no anonymous request in', async () => {
    const app = guarded(one.jwtMiddleware({ ...jwt, credentialsOptional: true }), rule);
    await get(app).expect(401, /token_missing/);
  });
});

describe("beside a library's guard from another copy, a rule goes by the app's own", () => {
  const calling = (guard) => (req, res, next) => guard.verifyRequest(req).then(() => next(), next);
  const guard = one.jwtMiddleware(jwt);
  const library = other.jwtMiddleware({
    ...jwt,
    extractor: other.fromHeader('X-Library'),
    credentialsOptional: true,
    errorHandler: (error, req, res, next) => next(),
  });

  test.each([
    ["the app's middleware, then the library's", [guard, library]],
    ["the app's middleware, then the library's verifyRequest", [guard, calling(library)]],
    ["the library's middleware, then the app's verifyRequest", [library, calling(guard)]],
    ["the app's verifyRequest, then the library's", [calling(guard), calling(library)]],
  ])('after %s', async (_, guards) => {
    const app = guarded(...guards, one.requireScopes('admin'));
    const [admin, user] = [await sign({ scope: 'admin' }), await sign({})];
    await get(app, user).set('X-Library', admin).expect(403);
    await get(app, admin).set('X-Library', user).expect(200);
  });

  test('also where that found no token', async () => {
    const optional = one.jwtMiddleware({ ...jwt, credentialsOptional: true });
    await get(guarded(optional, library, one.requireScopes('admin')))
      .set('X-Library', await sign({ scope: 'admin' }))
      .expect(401, /token_missing/);
  });
});

test("a guard's claims are for the requests that it has passed, and no other guard", async () => {
  const req = { headers: { authorization: `Bearer ${await sign({})}` } };
  await one.jwtMiddleware(jwt).verifyRequest(req);
  expect(mistake(() => other.jwtMiddleware(jwt).claims(req))).toMatch('has not passed');
});

test("another copy's verifyRequest leaves the req.auth of mcpAuth's middleware", async () => {
  const options = { ...jwt, url: BASE, issuer: 'https://id.test' };
  const second = other.mcpAuth({ ...options, extractor: other.fromHeader('X-Gateway') });
  const app = express().use(one.mcpAuth(options), async (req, res) => {
    await second.verifyRequest(req);
    res.json(req.auth.extra.claims.sub);
  });
  const tokenOf = (sub) => sign({ sub }, { issuer: options.issuer, audience: BASE });
  await get(app, await tokenOf('ada'))
    .set('X-Gateway', await tokenOf('gateway'))
    .expect('"ada"');
});

describe('sessions of two copies on one store', () => {
  function serveBoth(options) {
    const claims = () => ({ sub: 'ada' });
    const shared = { ...jwt, store: one.memoryStore(), auth: () => true, claims, ...options };
    const serve = (sessions) =>
      serveRoutes(sessions, sessions.middleware({ checkStore: '1h' }), (req, res) => res.end());
    return Promise.all([one, other].map((copy) => serve(copy.createSessions(shared))));
  }

  test('a logout counts at once at a guard that trusts a login for a while', async () => {
    const [first, second] = await serveBoth();
    const tokens = await first.tokens();
    await get(first.url, tokens.access_token).expect(200);
    await second.post('/logout', tokens).expect(204);
    await get(first.url, tokens.access_token).expect(401, /token_revoked/);
  });

  test("a login is not refused for its own auth's revokeAll", async () => {
    const auth = async () => (await second.sessions.revokeAll('ada'), true);
    const [first, second] = await serveBoth({ auth });
    await first.logIn().expect(200);
  });
});

describe('a DPoP proof before two guards with one store', () => {
  function guards(more) {
    const dpop = { baseUrl: BASE, store: one.memoryStore() };
    const second = other.jwtMiddleware({ ...jwt, dpop });
    return [one.jwtMiddleware({ ...jwt, dpop, ...more?.(second) }), second];
  }

  test('is used once by a request that passes both', async () => {
    const [app, client] = [guarded(...guards()), dpopClient()];
    const proof = client.proof();
    await client.get(app, proof).expect(200);
    await client.get(app, proof).expect(401, /proof_invalid/);
  });

  test('is used once by a Fetch Request that a callback hands on', async () => {
    const [first] = guards((second) => ({ loadUser: (_, req) => second.verifyRequest(req) }));
    const asked = new Request(`${BASE}/`, { headers: dpopClient().headers() });
    expect(await verdict(first.verifyRequest(asked))).toBe('ok');
  });
});

describe('an option may come from another copy:', () => {
  test('remote keys', async () => {
    const key = other.remoteKeys((await startProvider()).url);
    const verify = one.createVerifier({ key, algorithm: 'ES256', issuer: false, audience: false });
    expect(await verdict(verify(await signedWith('a')))).toBe('ok');
    expect(await verdict(verify(await signedWith('b', {}, 'a')))).toBe('signature_invalid');
  });

  test('an extractor, which the metadata then names', async () => {
    const resource = { url: BASE, authorizationServers: 'https://id.test' };
    const guard = one.jwtMiddleware({ ...jwt, resource, extractor: other.fromQuery() });
    const { url } = await listen(guarded(guard));
    const { body } = await request(url).get('/.well-known/oauth-protected-resource');
    expect(body.bearer_methods_supported).toEqual(['query']);
  });

  test('unsafeNoSignature, with all its limits', async () => {
    const unsigned = { algorithm: other.unsafeNoSignature };
    const token = await one.createSigner(unsigned)({});
    expect(await verdict(one.createVerifier(unsigned)(token))).toBe('ok');
    expect(mistake(() => one.createVerifier({ ...jwt, ...unsigned }))).toMatch('beside no `key`');
    const key = keyPair('P-256').privateKey;
    const decrypt = other.decrypter({ key, algorithm: 'ECDH-ES', encryption: 'A256GCM' });
    expect(mistake(() => one.createVerifier({ ...unsigned, decrypt }))).toMatch('must be signed');
  });
});

test("what the copies share gives Jest's clean-up of globals nothing to walk through", () => {
  const ours = Object.getOwnPropertySymbols(globalThis).filter(({ description }) =>
    description.startsWith('jwtgate.'),
  );
  expect(ours).not.toEqual([]);
  expect(ours.flatMap((key) => Object.keys(globalThis[key]))).toEqual([]);
});
