const express = require('express');
const request = require('supertest');
const { claimIncludes, createSessions, JwtError, jwtMiddleware } = require('jwtgate');
const { requireAnyScope, requireClaims, requireScopes } = require('jwtgate');
const { mcpAuth } = require('jwtgate/mcp');
const { createTestIssuer } = require('jwtgate/testing');
const { blocksOf, runCode } = require('../support/docs');
const { get, guarded, showError } = require('../support/http');
const { secret } = require('../support/keys');
const { serveSessions } = require('../support/sessions');
const { jwt, mistake, sign } = require('../support/tokens');

const scopesOf = ({ permissions }) => permissions;
const guardWith = (options) => jwtMiddleware({ ...jwt, scopesOf, ...options });
const READER = { sub: 'ada', permissions: ['read'], scope: 'admin', scp: 'admin' };

const send = async (app, claims = READER) => get(app, await sign(claims));
const statusOf = async (...middleware) => (await send(guarded(...middleware))).status;

/** Middleware that does something to the request. */
const doing = (action) => async (req, res, next) => {
  await action(req, res);
  next();
};

describe('route rules', () => {
  test.each([
    [requireScopes, ['read'], 200],
    [requireScopes, ['read', 'write'], 403],
    [requireScopes, ['admin'], 403],
    [requireAnyScope, ['write', 'read'], 200],
    [requireAnyScope, ['write', 'admin'], 403],
  ])('%p of %j gives %i, whatever scope and scp say', async (rule, scopes, status) => {
    expect(await statusOf(guardWith(), rule(...scopes))).toBe(status);
    const later = async (claims) => scopesOf(claims);
    expect(await statusOf(guardWith({ scopesOf: later }), rule(...scopes))).toBe(status);
  });

  test('a refusal names the scopes that the rule needs', async () => {
    const { body, headers } = await send(guarded(guardWith(), requireScopes('write')));
    expect(body.error).toBe('insufficient_scope');
    expect(headers['www-authenticate']).toContain('scope="write"');
  });

  test('req.user and requireClaims still see the claims of the token', async () => {
    const app = guarded(guardWith(), requireClaims(claimIncludes('scope', 'admin')));
    expect((await send(app)).body.user).toMatchObject(READER);
  });

  test.each([
    ['req.user', (req) => req.user.permissions.push('admin')],
    ['the whole user', (req) => (req.user = { permissions: ['admin'], scope: 'admin' })],
  ])('changing %s after the guard grants nothing', async (_, change) => {
    expect(await statusOf(guardWith(), doing(change), requireScopes('admin'))).toBe(403);
  });

  test('loadUser cannot grant a scope by changing the claims', async () => {
    const loadUser = (claims) => claims.permissions.push('admin') && claims;
    expect(await statusOf(guardWith({ loadUser }), requireScopes('admin'))).toBe(403);
  });
});

describe('the call', () => {
  test('is made once for each request, even for a cached token', async () => {
    const ask = jest.fn().mockReturnValueOnce(['read']).mockReturnValueOnce([]);
    const rules = [requireScopes('read'), requireAnyScope('read')];
    const [app, token] = [guarded(guardWith({ scopesOf: ask }), ...rules), await sign(READER)];
    await get(app, token).expect(200);
    await get(app, token).expect(403);
    expect(ask).toHaveBeenCalledTimes(2);
  });

  test('is not made without a valid token', async () => {
    const ask = jest.fn(() => ['read']);
    const isRevoked = () => true;
    const guard = guardWith({ scopesOf: ask, credentialsOptional: true, isRevoked });
    await get(guarded(guard)).expect(200);
    await get(guarded(guard, requireScopes('read'))).expect(401);
    await get(guarded(guard), 'a.b.c').expect(401);
    expect(await statusOf(guard)).toBe(401);
    expect(ask).not.toHaveBeenCalled();
  });

  test('gets the output of customClaims', async () => {
    const customClaims = () => ({ permissions: ['write'] });
    expect(await statusOf(guardWith({ customClaims }), requireScopes('write'))).toBe(200);
  });

  test('gets the claims of an opaque token', async () => {
    const guard = jwtMiddleware({ opaque: () => READER, scopesOf });
    await get(guarded(guard, requireScopes('read')), 'api-key').expect(200);
    await get(guarded(guard, requireScopes('admin')), 'api-key').expect(403);
  });

  test.each([[['read']], ['permissions'], [true]])('%j as the option is a mistake', (value) => {
    expect(mistake(() => guardWith({ scopesOf: value }))).toMatch(/`scopesOf`.*a function/);
  });
});

describe('the result', () => {
  test.each([
    [undefined],
    [null],
    [true],
    [7],
    [''],
    [[]],
    [[['admin']]],
    [['read admin']],
    [['ADMIN']],
    ['administrator'],
    [{ admin: true }],
    [{ includes: () => true }],
    [new Set(['admin'])],
  ])('%p neither grants a scope nor falls back to the claims', async (result) => {
    const guard = guardWith({ scopesOf: () => result });
    expect(await statusOf(guard)).toBe(200);
    expect(await statusOf(guard, requireScopes('admin'))).toBe(403);
    expect(await statusOf(guard, requireAnyScope('admin'))).toBe(403);
  });

  test.each([['read write'], [[null, 'read', 7, 'write']]])(
    '%j grants its scopes',
    async (result) => {
      const guard = guardWith({ scopesOf: () => result });
      expect(await statusOf(guard, requireScopes('read', 'write'))).toBe(200);
    },
  );

  test.each([new Error('down'), undefined, null, 'route'])(
    'throwing or rejecting with %p lets nobody in',
    async (thrown) => {
      const throwing = () => {
        throw thrown;
      };
      for (const failing of [throwing, async () => throwing()]) {
        const guard = guardWith({ scopesOf: failing, credentialsOptional: 'ignoreInvalid' });
        expect((await send(guarded(guard))).body).toEqual({ passedOn: expect.any(Object) });
      }
    },
  );

  test('a thrown JwtError is the refusal, and no user is loaded', async () => {
    const loadUser = jest.fn();
    const failing = () => Promise.reject(new JwtError('forbidden'));
    const { status, body } = await send(guarded(guardWith({ scopesOf: failing, loadUser })));
    expect([status, body.error]).toEqual([403, 'forbidden']);
    expect(loadUser).not.toHaveBeenCalled();
  });
});

describe('two guards', () => {
  const [plain, reading] = [jwtMiddleware(jwt), guardWith()];
  const writing = guardWith({ scopesOf: () => ['write'] });

  test.each([
    ['the claim, after a guard with scopesOf', [reading, plain], 'admin'],
    ['scopesOf, after a guard without it', [plain, reading], 'read'],
    ['the second scopesOf', [reading, writing], 'write'],
  ])('a rule uses only %s', async (_, guards, granted) => {
    for (const scope of ['admin', 'read', 'write']) {
      expect(await statusOf(...guards, requireScopes(scope))).toBe(scope === granted ? 200 : 403);
    }
  });
});

describe('verifyRequest', () => {
  const verifying = (guard) => doing((req) => guard.verifyRequest(req));

  test('gives a later rule the scopes', async () => {
    expect(await statusOf(verifying(guardWith()), requireScopes('read'))).toBe(200);
    expect(await statusOf(verifying(guardWith()), requireScopes('admin'))).toBe(403);
  });

  test('rejects with what scopesOf threw', async () => {
    const guard = guardWith({ scopesOf: () => Promise.reject(new Error('down')) });
    expect((await send(guarded(verifying(guard)))).body.passedOn.message).toBe('down');
  });
});

describe('a session guard', () => {
  const claims = () => READER;

  test.each([
    ['read', 'ok'],
    ['admin', 'insufficient_scope'],
  ])('answers a rule for %s with %s, also after a refresh', async (scope, outcome) => {
    const api = await serveSessions({ claims }, { scopesOf }, requireScopes(scope));
    const tokens = await api.tokens();
    expect(await api.use(tokens)).toBe(outcome);
    expect(await api.use(await api.refreshed(tokens))).toBe(outcome);
  });

  test.each([
    ['read', 200],
    ['admin', 403],
  ])('answers a rule for %s with %i while it renews cookies', async (scope, status) => {
    const options = { claims, cookies: true };
    const api = await serveSessions(options, { scopesOf }, requireScopes(scope));
    const cookies = (await api.logIn()).headers['set-cookie'].map((line) => line.split(';')[0]);
    api.clock.advance(3600);
    const response = await get(api.url).set('Cookie', cookies.join('; ')).expect(status);
    expect(response.headers['set-cookie']).toBeDefined();
  });

  test('does not ask about the token of an ended login', async () => {
    const ask = jest.fn(scopesOf);
    const api = await serveSessions({ claims }, { scopesOf: ask });
    const tokens = await api.tokens();
    await api.sessions.revokeAll('ada');
    expect(await api.use(tokens)).toBe('token_revoked');
    expect(ask).not.toHaveBeenCalled();
  });

  test('does not fall back to the scope claim after an update in the same request', async () => {
    const sessions = createSessions({ ...jwt, auth: () => true, claims });
    const update = doing((req, res) => sessions.update({ theme: 'dark' }, req, res));
    const app = express()
      .post('/login', sessions.login)
      .use(guarded(sessions.middleware({ scopesOf }), update, requireScopes('admin')));
    const { body } = await request(app).post('/login').send({ email: 'ada', password: 'right' });
    await get(app, body.access_token).expect(403);
  });
});

describe('mcpAuth', () => {
  const [url, issuer] = ['https://mcp.test/mcp', 'https://id.test'];
  const caller = { ...READER, iss: issuer, aud: url };
  const mcpWith = (options) => mcpAuth({ ...jwt, url, issuer, scopesOf, ...options });
  const showingAuth = (...middleware) =>
    express().use(...middleware, (req, res) => res.json(req.auth), showError);

  test('checks its own scopes against the result, and advertises them unchanged', async () => {
    expect((await send(showingAuth(mcpWith({ scopes: ['read'] })), caller)).status).toBe(200);
    const { status, headers } = await send(showingAuth(mcpWith({ scopes: ['admin'] })), caller);
    expect(status).toBe(403);
    expect(headers['www-authenticate']).toContain('scope="admin"');
  });

  test.each([
    ['as middleware', (guard) => guard],
    ['in verifyRequest', (guard) => doing((req) => guard.verifyRequest(req))],
  ])('puts the result on req.auth %s', async (_, mount) => {
    const guard = mcpWith({ scopesOf: async (claims) => scopesOf(claims) });
    const { body } = await send(showingAuth(mount(guard)), caller);
    expect(body.scopes).toEqual(['read']);
    expect(body.extra.claims.scope).toBe('admin');
  });

  test('changing req.auth.scopes grants nothing', async () => {
    const widen = doing((req) => req.auth.scopes.push('admin'));
    const app = showingAuth(mcpWith(), widen, requireScopes('admin'));
    expect((await send(app, caller)).status).toBe(403);
  });
});

describe('the guide', () => {
  const blocks = blocksOf('docs/guides/scopes-and-roles.md', 'ts', '## Change what a token grants');
  function start(code) {
    const app = express();
    const env = { JWT_SECRET: secret };
    runCode(code, { app, handler: (req, res) => res.end(), process: { env } });
    return app;
  }

  test.each([
    [{ permissions: ['orders:write'] }, 200],
    [{ permissions: ['orders:read'], scope: 'orders:write' }, 403],
    [{ scope: 'orders:write' }, 403],
  ])("answers Auth0's %j with %i", async (claims, status) => {
    const issuer = 'https://TENANT.auth0.com/';
    const auth0 = createTestIssuer({ issuer, audience: 'API_IDENTIFIER' });
    jest.spyOn(global, 'fetch').mockImplementation(auth0.fetch);
    await request(start(blocks[0]))
      .delete('/orders/1')
      .auth(await auth0.token(claims), { type: 'bearer' })
      .expect(status);
  });

  test.each([
    ['orders:read', 200],
    ['profile orders:write', 200],
    ['admin', 200],
    ['profile constructor', 403],
    [undefined, 403],
  ])('answers a read of orders with the scope %p with %i', async (scope, status) => {
    await get(start(blocks[1]), await sign({ scope }), '/orders').expect(status);
  });
});
