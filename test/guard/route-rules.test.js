const {
  allOf,
  anyOf,
  claimEquals,
  jwtMiddleware,
  requireAnyScope,
  requireClaims,
  requireScopes,
} = require('jwtgate');
const { get, guarded } = require('../support/http');
const { jwt, mistake, sign } = require('../support/tokens');

const behind = (rule, options) => guarded(jwtMiddleware({ ...jwt, ...options }), rule);
const errorHandler = (error, req, res) => res.status(error.status).send(error.detail);

test.each([
  [{ scope: 'a write read' }, 200],
  [{ scope: ['read', 'write'] }, 200],
  [{ scp: 'read write' }, 200],
  [{ scp: ['read', 'write'] }, 200],
  [{ scope: 'read' }, 403],
  [{ scope: 'read writer' }, 403],
  [{ scope: 'READ WRITE' }, 403],
  [{ scope: ['read write'] }, 403],
  [{ scope: 'read', scp: 'write' }, 403],
  [{ scope: { read: true, write: true } }, 403],
  [{}, 403],
])('requireScopes(read, write) answers %j with %i', async (claims, status) => {
  await get(behind(requireScopes('read', 'write')), await sign(claims)).expect(status);
});

test.each([
  [{ scope: 'a write' }, 200],
  [{ scp: ['read'] }, 200],
  [{ scope: 'reader writer' }, 403],
  [{ scope: 'a', scp: 'read' }, 403],
  [{}, 403],
])('requireAnyScope(read, write) answers %j with %i', async (claims, status) => {
  await get(behind(requireAnyScope('read', 'write')), await sign(claims)).expect(status);
});

test('requireAnyScope names the scopes that would do, and needs a token', async () => {
  const app = behind(requireAnyScope('read', 'write'), { errorHandler, credentialsOptional: true });
  const token = await sign({ scope: 'a' });
  await get(app, token).expect(
    403,
    'The token needs one of ["read","write"]; its scopes are ["a"].',
  );
  await get(app).expect(401);
  await get(behind(requireAnyScope('read', 'write')), token).expect(
    'WWW-Authenticate',
    /error="insufficient_scope".* scope="read write"$/,
  );
});

test("a missing scope is named in the challenge, through the guard's realm and handler", async () => {
  const [rule, token] = [requireScopes('read', 'write'), await sign({ scope: ['read', 1] })];
  await get(behind(rule, { realm: 'shop' }), token).expect(
    'WWW-Authenticate',
    /^Bearer realm="shop", error="insufficient_scope", error_description="[^"]+", scope="read write"$/,
  );
  await get(behind(rule, { errorHandler }), token).expect(
    403,
    'The token lacks ["write"]; its scopes are ["read"].',
  );
});

test.each([
  [async () => false, 'The rule returned false.'],
  [() => undefined, 'The rule returned undefined; only true passes.'],
  [() => 1, 'The rule returned a number; only true passes.'],
])('requireClaims refuses on anything but true (%#)', async (rule, detail) => {
  await get(behind(requireClaims(rule), { errorHandler }), await sign({})).expect(403, detail);
});

test('a rule sees the request, also inside allOf and anyOf', async () => {
  const app = behind(requireClaims(allOf(anyOf(async ({ sub }, req) => req.url === `/${sub}`))));
  await get(app, await sign({ sub: 'ada' }), '/ada').expect(200);
  await get(app, await sign({ sub: 'ada' }), '/bo').expect(403, /"forbidden"/);
});

test('req.user is never trusted', async () => {
  const pretend = (req, res, next) => {
    req.user = Object.assign(req.user ?? {}, { scope: 'admin' });
    next();
  };
  const spoil = requireClaims((claims) => Boolean((claims.scope = 'admin')));
  for (const rule of [requireScopes('admin'), requireClaims(claimEquals('scope', 'admin'))]) {
    await get(guarded(pretend, rule)).expect(401).expect('WWW-Authenticate', 'Bearer realm="api"');
    await get(behind([pretend, spoil, rule]), await sign({})).expect(403);
    const customClaims = () => ({ scope: 'admin' });
    await get(behind(rule, { customClaims }), await sign({})).expect(403);
  }
});

test('an anonymous request is 401, even if an earlier guard knew it', async () => {
  const anonymous = jwtMiddleware({ ...jwt, except: () => true, errorHandler });
  const app = behind([anonymous, requireClaims(() => true)]);
  await get(app, await sign({})).expect(401, /as anonymous, but the route has a rule/);
});

test.each([
  [() => requireScopes(), /requireScopes needs at least one scope/],
  [() => requireScopes('a', 'b c'), /each scope as an argument of its own/],
  [() => requireScopes(['a']), /each scope/],
  [() => requireScopes(undefined), /each scope/],
  [() => requireScopes('a"'), /each scope/],
  [() => requireAnyScope(), /requireAnyScope needs at least one scope/],
  [() => requireAnyScope(['a', 'b']), /requireAnyScope\('a', 'b'\)/],
  [() => requireClaims({ role: 'admin' }), /`rule` must be a function/],
])('mistake %# stops the start-up', (make, message) => expect(mistake(make)).toMatch(message));
