const { introspect, jwtMiddleware } = require('jwtgate');
const { deferred, eventually, get, guarded, listen } = require('../../support/http');
const { captureWarnings, mistake, refusal, verdict } = require('../../support/tokens');

const API = 'https://api.test';
const TOKEN = 'token-0123456789abcdef';
const ACTIVE = { active: true, token_type: 'Bearer', aud: API, sub: 'ada', scope: 'read' };
const CLIENT = { clientId: 'api', clientSecret: 'secret', audience: API };

/** A provider on loopback. A test sets `answer`, which gives the JSON or writes the response. */
async function setUp(answer = () => ACTIVE, options) {
  const provider = { answer, calls: [] };
  const { url } = await listen(async (req, res) => {
    const form = new URLSearchParams(Buffer.concat(await req.toArray()).toString());
    provider.calls.push({ req, form });
    const body = await provider.answer(form.get('token'), res);
    if (body !== res) res.end(JSON.stringify(body));
  });
  const opaque = introspect({ url: `${url}/introspect?key=hidden`, ...CLIENT, ...options });
  const guard = jwtMiddleware({ opaque });
  const check = (token = TOKEN) => verdict(guard.verifyToken(token));
  return Object.assign(provider, { url, opaque, guard, check });
}

/** Moves `Date.now`, by which the cache ages. */
function controlTime() {
  let now = Date.now();
  jest.spyOn(Date, 'now').mockImplementation(() => now);
  return (seconds) => (now += seconds * 1000);
}

test('it posts the token once, with form-encoded credentials by Basic alone', async () => {
  const provider = await setUp(undefined, { clientId: 'a:b', clientSecret: 'p+ q%é' });
  await get(guarded(provider.guard), 'a+b/c=&token=d').expect(200, { reached: true, user: ACTIVE });
  const [{ req, form }] = provider.calls;
  expect([req.method, ...form]).toEqual([
    'POST',
    ['token', 'a+b/c=&token=d'],
    ['token_type_hint', 'access_token'],
  ]);
  expect(atob(req.headers.authorization.slice(6))).toBe('a%3Ab:p%2B%20q%25%C3%A9');
});

describe("the providers' answers", () => {
  const active = { active: true, sub: 'ada', client_id: 'app' };

  test.each([
    ['Keycloak', { token_type: 'Bearer', typ: 'Bearer', aud: [API, 'account'], sid: 's' }],
    ['Okta', { token_type: 'Bearer', aud: API, uid: '00u1' }],
    ['Hydra', { token_type: 'Bearer', token_use: 'access_token', aud: [API] }],
    ['Zitadel', { token_type: 'Bearer', aud: ['1@project', API], auth_time: 1 }],
    ['Duende IdentityServer', { token_type: 'access_token', aud: API }],
    ['a provider that writes in lower case', { token_type: 'bearer', aud: API }],
  ])('an access token of %s passes', async (name, answer) => {
    expect(await (await setUp(() => ({ ...active, ...answer }))).check()).toBe('ok');
  });

  test.each([
    ["Okta's refresh token", { token_type: 'Bearer' }, 'aud'],
    [
      "Hydra's refresh token",
      { token_type: 'Bearer', token_use: 'refresh_token', aud: [API] },
      'token_use',
    ],
    ["oidc-provider's refresh token", { aud: API }, 'token_type'],
    ...['Refresh', 'Offline', 'ID'].map((type) => [
      `Keycloak's ${type} token`,
      { token_type: type, aud: API },
      'token_type',
    ]),
    ['a token with an empty audience', { token_type: 'Bearer', aud: [] }, 'aud'],
    ["another API's token", { token_type: 'Bearer', aud: `${API}.other` }, 'aud'],
    ['a type in a list', { token_type: ['Bearer'], aud: API }, 'token_type'],
    ['a DPoP token with no key', { token_type: 'DPoP', aud: API }, 'cnf'],
  ])('%s is refused', async (name, answer, claim) => {
    const provider = await setUp(() => ({ ...active, ...answer }));
    const { failures } = await refusal(provider.guard.verifyToken(TOKEN));
    expect(failures).toEqual([{ claim, code: 'claim_invalid' }]);
    expect(await provider.check()).toBe('claim_invalid');
  });

  test.each([
    [{ active: false }, 'token_revoked'],
    [{ exp: 1 }, 'token_expired'],
    [{ cnf: { 'x5t#S256': 'a' } }, 'proof_invalid'],
    [{ token_type: 'DPoP', cnf: { jkt: 'a' } }, 'proof_invalid'],
  ])('%j gives %s', async (answer, code) => {
    const provider = await setUp(() => ({ ...ACTIVE, ...answer }));
    expect((await get(guarded(provider.guard), TOKEN).expect(401)).body.error).toBe(code);
  });

  test('text that is no token is refused without a call', async () => {
    const provider = await setUp();
    expect([await provider.check('a b'), await provider.check('é')]).toEqual([
      'token_revoked',
      'token_revoked',
    ]);
    expect(await verdict(provider.opaque(undefined))).toBe('token_missing');
    expect(provider.calls).toEqual([]);
  });
});

describe('a failure', () => {
  const status = (code, body) => (token, res) => res.writeHead(code).end(JSON.stringify(body));

  test.each([
    ['refused credentials', status(401, { error: 'invalid_client' }), '`clientSecret`'],
    ['refused credentials, as a 400', status(400, { error: 'invalid_client' }), '`clientSecret`'],
    ['a public client', status(403), '`clientSecret`'],
    ['a refused request', status(400, { error: 'invalid_request' }), '400 (invalid_request)'],
    ['an error that quotes the token', status(400, { error: TOKEN }), 'status 400.'],
    ['a yes with another status', status(500, ACTIVE), 'status 500'],
    ['a rate limit', status(429), 'status 429'],
    ['a page', (token, res) => res.end('<html>'), 'did not answer with JSON'],
    ['active as text', () => ({ ...ACTIVE, active: 'true' }), '"active"'],
    ['a list', () => [ACTIVE], '"active"'],
    ['a huge answer', () => ({ ...ACTIVE, more: 'a'.repeat(2 ** 20) }), '1 MiB'],
    ['a hang-up', (token, res) => res.destroy(), 'fetch failed'],
  ])('%s is a 503 that says why, and is not remembered', async (name, answer, reason) => {
    const warnings = captureWarnings();
    const provider = await setUp(answer);
    const { body } = await get(guarded(provider.guard), TOKEN).expect(503);
    expect(body.error).toBe('lookup_unavailable');
    expect(warnings).toMatchObject([
      { code: 'lookup_unavailable', message: expect.stringContaining(reason) },
    ]);
    expect(warnings[0].message).not.toMatch(new RegExp(`${TOKEN}|hidden`));
    provider.answer = () => ACTIVE;
    expect(await provider.check()).toBe('ok');
  });

  test.each([
    ['no answer', (token, res) => res],
    ['half an answer', (token, res) => res.write('{"active":true') && res],
  ])('%s ends at the timeout', async (name, answer) => {
    captureWarnings();
    const provider = await setUp(answer, { timeout: '100ms' });
    expect((await refusal(provider.opaque(TOKEN))).detail).toContain('no answer within 100 ms');
  });

  test.each([301, 302, 307, 308])('a %d is not followed', async (code) => {
    captureWarnings();
    const other = await setUp();
    const provider = await setUp((token, res) =>
      res.writeHead(code, { Location: other.url }).end(),
    );
    expect((await refusal(provider.opaque(TOKEN))).detail).toContain('follows no redirect');
    expect(other.calls).toEqual([]);
  });

  test('a yes that a custom fetch got by a redirect does not count', async () => {
    captureWarnings();
    const other = await setUp();
    const provider = await setUp(
      (token, res) => res.writeHead(307, { Location: other.url }).end(),
      {
        fetch: (url, init) => fetch(url, { ...init, redirect: 'follow' }),
      },
    );
    expect(await provider.check()).toBe('lookup_unavailable');
  });
});

describe('the cache', () => {
  test('parallel requests make one call, and each gets its own claims or error', async () => {
    const provider = await setUp((token) =>
      token === TOKEN ? { ...ACTIVE, roles: [] } : { active: false },
    );
    const [first, second] = await Promise.all([provider.opaque(TOKEN), provider.opaque(TOKEN)]);
    first.roles.push('admin');
    expect([second.roles, (await provider.opaque(TOKEN)).roles]).toEqual([[], []]);
    const errors = await Promise.all([
      refusal(provider.opaque('b')),
      refusal(provider.opaque('b')),
    ]);
    expect(errors[0]).not.toBe(errors[1]);
    expect(provider.calls).toHaveLength(2);
  });

  test.each([
    ['30 seconds', {}, undefined, 30],
    ['cacheFor', { cacheFor: '2m' }, undefined, 120],
    ['exp', {}, 10, 10],
  ])('a yes lasts for %s', async (name, options, lifetime, seconds) => {
    const advance = controlTime();
    const exp = lifetime && Date.now() / 1000 + lifetime;
    const provider = await setUp(() => ({ ...ACTIVE, exp }), options);
    await provider.opaque(TOKEN);
    provider.answer = () => ({ active: false });
    advance(seconds - 1);
    expect(await verdict(provider.opaque(TOKEN))).toBe('ok');
    advance(1.001);
    expect(await verdict(provider.opaque(TOKEN))).toBe('token_revoked');
  });

  test('a yes is not kept with cacheFor: 0, after the clock is set back, or in an outage', async () => {
    captureWarnings();
    const advance = controlTime();
    const [never, usual] = [await setUp(undefined, { cacheFor: 0 }), await setUp()];
    expect([await never.check(), await usual.check()]).toEqual(['ok', 'ok']);
    never.answer = usual.answer = (token, res) => res.writeHead(503).end();
    expect(await never.check()).toBe('lookup_unavailable');
    advance(-3600);
    expect(await usual.check()).toBe('lookup_unavailable');
  });

  test('a no is not kept', async () => {
    const provider = await setUp(() => ({ active: false }));
    expect(await provider.check()).toBe('token_revoked');
    provider.answer = () => ACTIVE;
    expect(await provider.check()).toBe('ok');
  });

  test('a yes that slept through a freeze serves no later request', async () => {
    const [advance, thaw] = [controlTime(), deferred()];
    const provider = await setUp(() => thaw.promise);
    const early = provider.check();
    await eventually(() => expect(provider.calls).toHaveLength(1));
    advance(3600);
    provider.answer = () => ({ active: false });
    const late = provider.check();
    thaw.resolve(ACTIVE);
    expect([await early, await late, await provider.check()]).toEqual([
      'ok',
      'token_revoked',
      'token_revoked',
    ]);
  });

  test('an answer that quotes the token comes back whole', async () => {
    const token = 'a"b\\c-0123456789';
    const provider = await setUp(() => ({ ...ACTIVE, jti: token, link: `/t/${token}/` }));
    expect(await provider.opaque(token)).toEqual(await provider.opaque(token));
    expect(provider.calls).toHaveLength(1);
  });
});

describe('a flood of made-up tokens', () => {
  test('has 64 calls in flight and 1000 waiting, and locks out no token that has passed', async () => {
    captureWarnings();
    const [advance, release] = [controlTime(), deferred()];
    const calls = { running: 0, most: 0 };
    async function answer(url, { body }) {
      if (body.includes(TOKEN)) return Response.json(ACTIVE);
      calls.most = Math.max(calls.most, ++calls.running);
      await release.promise;
      calls.running--;
      return Response.json({ active: false });
    }
    const { check } = await setUp(undefined, { fetch: answer, timeout: 60 });
    await check();
    const flood = Array.from({ length: 1064 }, (_, index) => check(`made-up-${index}`));
    expect(await check('one-too-many')).toBe('lookup_unavailable');
    expect(await check()).toBe('ok');
    advance(31);
    expect(await check()).toBe('ok');
    release.resolve();
    expect(new Set(await Promise.all(flood))).toEqual(new Set(['token_revoked']));
    expect(calls.most).toBe(64);
  });

  test('gives a free place to the newest token, which still has time for its call', async () => {
    const calls = [];
    function answer(url, { body }) {
      calls.push({ body, ...deferred() });
      return calls.at(-1).promise;
    }
    const { check } = await setUp(undefined, { fetch: answer, timeout: 60 });
    const flood = Array.from({ length: 100 }, (_, index) => check(`made-up-${index}`));
    const newest = check();
    for (let index = 0; index <= flood.length; index++) {
      await eventually(() => expect(calls[index]).toBeDefined());
      calls[index].resolve(Response.json({ ...ACTIVE, active: calls[index].body.includes(TOKEN) }));
    }
    await Promise.all(flood);
    expect([await newest, calls[64].body]).toEqual(['ok', expect.stringContaining(TOKEN)]);
  });

  test('leaves no place taken when its calls time out', async () => {
    captureWarnings();
    const answer = (url, { body }) =>
      body.includes(TOKEN) ? Response.json(ACTIVE) : new Promise(() => {});
    const { check } = await setUp(undefined, { fetch: answer, timeout: '200ms' });
    const flood = await Promise.all(Array.from({ length: 200 }, (_, index) => check(`a${index}`)));
    expect(new Set(flood)).toEqual(new Set(['lookup_unavailable']));
    expect(await check()).toBe('ok');
  });
});

test.each([
  [{ audience: undefined }, '`audience`'],
  [{ audience: false }, '`audience`'],
  [{ audience: [] }, '`audience`'],
  [{ clientId: undefined }, '`clientId`'],
  [{ clientSecret: '' }, '`clientSecret`'],
  [{ url: undefined }, 'Is its variable set?'],
  [{ url: 'http://id.test/' }, '`allowHttp`'],
  [{ cacheFor: 'long' }, '`cacheFor`'],
  [{ cachefor: 1 }, 'Use `cacheFor`'],
])('%j stops the start-up', (options, message) => {
  expect(mistake(() => introspect({ url: 'https://id.test/', ...CLIENT, ...options }))).toContain(
    message,
  );
});

test('allowHttp permits a URL without TLS', async () => {
  const answer = jest.fn(() => Response.json(ACTIVE));
  await introspect({ url: 'http://id.test/', ...CLIENT, allowHttp: true, fetch: answer })(TOKEN);
  expect(answer).toHaveBeenCalledWith(
    'http://id.test/',
    expect.objectContaining({ cache: 'no-store' }),
  );
});
