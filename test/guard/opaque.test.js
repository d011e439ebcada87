const express = require('express');
const request = require('supertest');
const { z } = require('zod');
const jwtgate = require('jwtgate');
const { mcpAuth } = require('jwtgate/mcp');
const { BASE, dpopClient } = require('../binding/clients');
const { jarOf, whoIs } = require('../support/cookies');
const { get, guarded } = require('../support/http');
const { breakableStore, claimsOf, serveSessions } = require('../support/sessions');
const { captureWarnings, craft, encode, inAnHour, jwt } = require('../support/tokens');
const { mistake, refusal, sign, verdict } = require('../support/tokens');

const { createOneTimeTokens, JwtError, jwtMiddleware } = jwtgate;
const { requireAuthentication, requireScopes } = jwtgate;

const KEY = 'key_0123456789abcdef';
const ADA = { sub: 'ada', scope: 'read' };
const knowing = (claims) => jest.fn((token) => (token === KEY ? claims : null));

/** 'ok', or the code with which a guard with these options refuses `KEY` with these claims. */
const judge = (claims, options) =>
  verdict(jwtMiddleware({ opaque: () => claims, ...options }).verifyToken(KEY));

describe('what the function answers', () => {
  test('its claims reach the route and the route rules, and it gets the request', async () => {
    const opaque = knowing(ADA);
    const guard = jwtMiddleware({ opaque });
    await get(guarded(guard, requireScopes('read')), KEY, '/a').expect(200, {
      reached: true,
      user: ADA,
    });
    expect(opaque).toHaveBeenCalledWith(KEY, expect.objectContaining({ url: '/a' }));
    await get(guarded(guard, requireScopes('write')), KEY).expect(403);
    const { body, headers } = await get(guarded(guard), 'other').expect(401);
    expect(body.error).toBe('token_revoked');
    expect(headers['www-authenticate']).toContain('error="invalid_token"');
  });

  test.each([
    ...[undefined, null, false, true, 1, 'ada'].map((answer) => [String(answer), answer]),
    ['a list', [ADA]],
    ['an Error', new Error('no')],
    ['a Map', new Map([['sub', 'ada']])],
    ['a Response', new Response('{"active":false}')],
    ['a model', Object.assign(new (class Row {})(), ADA)],
    ['a function', () => ADA],
    ['an empty object', {}],
    ['the claims of no row', { sub: undefined }],
    ...[false, 0, null, undefined, 'false'].map((active) => [
      `active: ${active}`,
      { ...ADA, active },
    ]),
  ])('%s is a no', async (name, answer) => {
    expect(await judge(answer)).toBe('token_revoked');
    expect(await judge(Promise.resolve(answer))).toBe('token_revoked');
  });

  test.each(['__proto__', 'constructor', 'toString'])(
    'a table of keys has no %s',
    async (token) => {
      const keys = { [KEY]: ADA };
      await get(guarded(jwtMiddleware({ opaque: (given) => keys[given] })), token).expect(401);
    },
  );

  test('active: true and an object with no prototype pass', async () => {
    expect(await judge({ ...ADA, active: true })).toBe('ok');
    expect(await judge(Object.assign(Object.create(null), ADA))).toBe('ok');
  });

  test('a request that changes its claims changes nothing for the next', async () => {
    const stored = { sub: 'ada', roles: ['member'] };
    const guard = jwtMiddleware({ opaque: () => stored });
    (await guard.verifyToken(KEY)).claims.roles.push('admin');
    expect(await guard.verifyToken(KEY)).toEqual({
      header: { alg: 'opaque' },
      claims: { sub: 'ada', roles: ['member'] },
      token: KEY,
    });
  });

  test('a JwtError is the refusal', async () => {
    const opaque = () => Promise.reject(new JwtError('forbidden', { subcode: 'unpaid' }));
    const { body } = await get(guarded(jwtMiddleware({ opaque })), KEY).expect(403);
    expect(body).toMatchObject({ error: 'forbidden', subcode: 'unpaid' });
  });

  test.each([new Error(`no row for ${KEY}`), undefined, 'route'])(
    'the throw of %s is a 503 that ignoreInvalid does not forgive, and shows no token',
    async (thrown) => {
      const [warnings, debug] = [captureWarnings(), jest.fn()];
      const opaque = () => Promise.reject(thrown);
      const app = guarded(jwtMiddleware({ opaque, debug, credentialsOptional: 'ignoreInvalid' }));
      expect((await get(app, KEY, `/${KEY}`).expect(503)).body.error).toBe('lookup_unavailable');
      await get(app, KEY).expect(503);
      expect(warnings).toMatchObject([{ code: 'lookup_unavailable' }]);
      expect(debug.mock.calls[0][0].path).toBe('/[token]');
      expect(JSON.stringify([warnings, debug.mock.calls])).not.toContain(KEY);
    },
  );

  test.each([
    [null, 'grace'],
    [{ active: false }, undefined],
  ])("after an optional guard's answer %j, an earlier guard's user is %s", async (answer, sub) => {
    const guards = [jwt, { opaque: () => answer }].map((options) =>
      jwtMiddleware({ ...options, credentialsOptional: 'ignoreInvalid' }),
    );
    const { body } = await get(guarded(...guards), await sign({ sub: 'grace' })).expect(200);
    expect(body.user?.sub).toBe(sub);
  });

  test('a lookup that waits for nothing lets the request go on at once', () => {
    const next = jest.fn();
    jwtMiddleware({ opaque: () => ADA })({ headers: { authorization: `Bearer ${KEY}` } }, {}, next);
    expect(next).toHaveBeenCalledWith();
  });
});

describe('the options of the guard', () => {
  const now = Math.floor(Date.now() / 1000);

  test.each([
    [{ exp: now - 1 }, {}, 'token_expired'],
    [{ exp: new Date(0) }, {}, 'claim_invalid'],
    [{ exp: Date.now() - 1000 }, {}, 'claim_invalid'],
    [{ exp: NaN }, {}, 'claim_invalid'],
    [{ nbf: now + 600 }, {}, 'token_not_active'],
    [{}, { requireExpiration: true }, 'claim_invalid'],
    [{}, { issuer: 'us' }, 'claim_invalid'],
    [{ aud: 'other' }, { audience: 'api' }, 'claim_invalid'],
    [{ iss: 'us', aud: ['api'] }, { issuer: 'us', audience: 'api' }, 'ok'],
    [{}, { subject: 'grace' }, 'claim_invalid'],
    [{ sub: 7 }, {}, 'claim_invalid'],
    [{ sub: 7 }, { allowNumericIds: true }, 'ok'],
    [{ iat: now - 120 }, { maxAge: 60 }, 'token_expired'],
    [{}, { issuedAfter: new Date() }, 'claim_invalid'],
    [{}, { requiredClaims: ['org'] }, 'claim_invalid'],
    [{}, { customClaims: z.object({ org: z.string() }) }, 'claim_invalid'],
    [{}, { verifyClaims: () => false }, 'claim_invalid'],
    [{ jti: 'a' }, { isRevoked: ({ claims }) => claims.jti === 'a' }, 'token_revoked'],
    [{}, { loadUser: () => null }, 'user_unknown'],
    [{}, { maxTokenLength: 5 }, 'token_too_large'],
    [{}, { ...jwt, maxTokenLength: 5 }, 'token_too_large'],
    [{}, { ...jwt, type: 'at+jwt', requiredHeaders: ['kid'] }, 'ok'],
    [{ cnf: { jkt: 'a' } }, { dpop: false }, 'ok'],
  ])('%j with %j gives %s', async (claims, options, expected) => {
    expect(await judge({ ...ADA, ...claims }, options)).toBe(expected);
  });

  test('a bound token needs its proof, also at a guard that cannot check one', async () => {
    const client = Object.assign(dpopClient(), { token: KEY });
    const opaque = knowing({ ...ADA, cnf: { jkt: client.jkt } });
    const [plain, bound] = [{}, { dpop: { baseUrl: BASE } }].map((options) =>
      guarded(jwtMiddleware({ opaque, ...options })),
    );
    expect((await get(plain, KEY).expect(401)).body.error).toBe('proof_invalid');
    expect((await get(bound, KEY).expect(401)).body.error).toBe('proof_invalid');
    await client.get(bound, client.proof({ ath: 'other' })).expect(401);
    await client.get(bound).expect(200);
  });

  test.each([
    [{ opaque: 'yes' }, '`opaque` must be a function'],
    [{ opaque: undefined }, '`algorithm`'],
    [{ opaque() {}, key: undefined, algorithm: 'HS256' }, '`key`'],
    [{ opaque() {}, key: undefined }, '`algorithm`'],
    [{ opaque() {}, type: 'at+jwt' }, 'reads no header'],
  ])('%j stops the start-up', (options, message) => {
    expect(mistake(() => jwtMiddleware(options))).toContain(message);
  });

  test('mcpAuth sends it every token, and still checks issuer, audience and scopes', async () => {
    const [url, issuer] = ['https://mcp.test/mcp', 'https://id.test'];
    const good = { iss: issuer, aud: url, scope: 'tools', client_id: 'editor' };
    const token = await sign({});
    const ask = (claims) =>
      get(
        express().use(
          mcpAuth({ url, issuer, scopes: ['tools'], opaque: () => claims }),
          (req, res) => res.json(req.auth),
        ),
        token,
      );
    expect((await ask(good).expect(200)).body).toMatchObject({ clientId: 'editor', token });
    await ask({ ...good, iss: 'other' }).expect(401);
    await ask({ ...good, aud: 'other' }).expect(401);
    await ask({ ...good, scope: '' }).expect(403);
  });
});

describe('which tokens reach the function', () => {
  test('with no key, a JWT does', async () => {
    const { claims } = await jwtMiddleware({ opaque: () => ADA }).verifyToken(await sign({}));
    expect(claims).toEqual(ADA);
  });

  const header = encode({ alg: 'HS256' });
  test.each([
    ['a forged JWT', craft({ exp: inAnHour() }, undefined, 'another key'), 'signature_invalid'],
    ['an expired JWT', craft({ exp: 1 }), 'token_expired'],
    ['alg: none', `${encode({ alg: 'none' })}.${encode(ADA)}.`, 'algorithm_not_allowed'],
    ['alg: opaque', craft(ADA, { alg: 'opaque' }), 'algorithm_not_allowed'],
    ['a header alone', header, 'token_malformed'],
    ['a header with crit', craft(ADA, { alg: 'HS256', crit: ['a'] }), 'token_malformed'],
    ['a header with no text as alg', craft(ADA, ' {"alg":null}'), 'token_malformed'],
    ['a JWT in quotes', `"${craft(ADA)}"`, 'token_malformed'],
    ['a JWE', `${encode({ alg: 'dir', enc: 'A256GCM' })}..a.b.c`, 'token_malformed'],
  ])('with a key, %s does not', async (name, token, code) => {
    const opaque = jest.fn(() => ADA);
    const guard = jwtMiddleware({ ...jwt, opaque });
    expect([
      await verdict(guard.verifyToken(token)),
      await verdict(guard.verifyToken(token)),
    ]).toEqual([code, code]);
    expect(opaque).not.toHaveBeenCalled();
  });

  test.each([KEY, 'ory_at_abc.def', 'a.b.c', encode({ iv: 'a' }), `${encode('{"alg"')}.b.c`])(
    'with a key, %s does, also after a JWT',
    async (token) => {
      const guard = jwtMiddleware({ ...jwt, opaque: () => ADA });
      expect((await guard.verifyToken(await sign({ sub: 'grace' }))).claims.sub).toBe('grace');
      expect((await guard.verifyToken(token)).claims).toEqual(ADA);
    },
  );

  test("jwtgate's own refresh and one-time tokens do not, even with text around them", async () => {
    const { refresh_token } = await (await serveSessions()).tokens();
    const link = await createOneTimeTokens({ purpose: 'reset', expiresIn: 60 }).issue({ sub: 'a' });
    const opaque = jest.fn(() => ADA);
    for (const guard of [jwtMiddleware({ opaque }), jwtMiddleware({ ...jwt, opaque })]) {
      for (const token of [refresh_token, link, `"${link}"`, `Bearer ${refresh_token}`]) {
        expect((await refusal(guard.verifyToken(token))).detail).toContain('no guard accepts');
      }
    }
    expect(opaque).not.toHaveBeenCalled();
  });
});

describe('beside logins', () => {
  test('a key needs no login, issuer or audience, and no store', async () => {
    captureWarnings();
    const store = breakableStore();
    const options = { store, issuer: 'us', audience: 'api' };
    const api = await serveSessions(options, { opaque: knowing(ADA) });
    const tokens = await api.tokens();
    expect(await api.use(tokens)).toBe('ok');
    await api.sessions.revokeAll('ada');
    expect(await api.use(tokens)).toBe('token_revoked');
    store.broken = ['get'];
    expect(await api.use({ access_token: KEY })).toBe('ok');
  });

  test.each([
    [{ audience: 'admin' }, 'claim_invalid'],
    [{ requiredClaims: ['org'] }, 'claim_invalid'],
    [{ isRevoked: () => true }, 'token_revoked'],
    [{ issuedAfter: new Date(0) }, 'claim_invalid'],
  ])("the guard's own %j applies", async (options, code) => {
    const api = await serveSessions({}, { opaque: knowing(ADA), ...options });
    expect(await api.use({ access_token: KEY })).toBe(code);
  });

  test('claims that name no user are refused', async () => {
    const api = await serveSessions({}, { opaque: () => ({ sub: undefined, scope: 'read' }) });
    expect(await api.use({ access_token: KEY })).toBe('claim_invalid');
  });

  test("a key expires by the sessions' clock", async () => {
    const claims = { ...ADA };
    const api = await serveSessions({}, { opaque: knowing(claims) });
    claims.exp = api.clock.seconds() + 10;
    expect(await api.use({ access_token: KEY })).toBe('ok');
    api.clock.advance(10);
    expect(await api.use({ access_token: KEY })).toBe('token_expired');
  });

  test('a session cookie never reaches the function, and a bad key renews no cookie', async () => {
    const opaque = knowing(ADA);
    const api = await serveSessions({ cookies: true }, { opaque });
    expect(await whoIs(api, [`__Host-access_token=${KEY}`])).toBe('token_malformed');
    const jar = jarOf(await api.logIn('grace'));
    api.clock.advance(901);
    expect(await whoIs(api, jar)).toBe('grace');
    expect(opaque).not.toHaveBeenCalled();
    const answer = await get(api.url, 'unknown').set('Cookie', jar.join('; ')).expect(401);
    expect(jarOf(answer)).toEqual([]);
  });

  test.each([
    ['update', (sessions, ...pair) => sessions.update({ org: 'b' }, ...pair)],
    ['impersonate', (sessions, ...pair) => sessions.impersonate({ sub: 'grace' }, ...pair)],
  ])('claims that name a login cannot %s it', async (name, change) => {
    const copied = {};
    const api = await serveSessions({}, { opaque: knowing(copied) }, (req, res, next) =>
      req.method === 'GET'
        ? next()
        : change(api.sessions, req, res).then(
            () => res.end(),
            ({ code }) => res.json(code),
          ),
    );
    const tokens = await api.tokens();
    Object.assign(copied, claimsOf(tokens));
    await request(api.url).post('/').auth(KEY, { type: 'bearer' }).expect('"forbidden"');
    expect(await api.use(tokens)).toBe('ok');
  });

  test('claims that name a fresh login do not borrow its time', async () => {
    const copied = {};
    const recent = requireAuthentication({ maxAge: '5m' });
    const api = await serveSessions({}, { opaque: knowing(copied) }, recent);
    Object.assign(copied, claimsOf(await api.tokens()));
    expect(await api.use({ access_token: KEY })).toBe('authentication_insufficient');
    copied.auth_time = api.clock.seconds();
    expect(await api.use({ access_token: KEY })).toBe('ok');
  });
});
