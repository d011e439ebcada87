const { ConfigError, jwtMiddleware, requireScopes } = require('jwtgate');
const { toFetch } = require('jwtgate/fetch');
const { createTestIssuer } = require('jwtgate/testing');
const { captureWarnings, jwt, mistake, refusal, sign, verdict } = require('../../support/tokens');
const { BOTH_COOKIES, cookieFrom, CREDENTIALS, namesIn, setUp } = require('./set-up');

const SITE = 'http://app.test';
const JSON_TYPE = { 'Content-Type': 'application/json' };

const get = (cookie, { path = '/', headers, ...init } = {}) =>
  new Request(SITE + path, { headers: { ...(cookie && { cookie }), ...headers }, ...init });

function post(body, headers, init) {
  const all = { ...JSON_TYPE, ...headers };
  return new Request(SITE, { method: 'POST', headers: all, body, duplex: 'half', ...init });
}

const credentials = (more) => JSON.stringify({ ...CREDENTIALS, ...more });
const ok = () => new Response('ok');
const cookiesOf = (response) => response.headers.getSetCookie();
const outcomeOf = async (response) => (response.ok ? 'ok' : (await response.json()).error);

async function rejectedMistake(promise) {
  const error = await promise.catch((thrown) => thrown);
  expect(error).toBeInstanceOf(ConfigError);
  return error.message;
}

describe('a ConfigError answers', () => {
  const { guard, sessions } = setUp();

  test.each([
    ['no argument', [], 'undefined'],
    ['a handler alone', [ok], 'another function'],
    ['a factory that was not called', [sessions.middleware, ok], 'another function'],
    ["the app's own middleware", [guard, (req, res, next) => next(), ok], 'another function'],
    ['a handler before the guard', [ok, guard], 'another function'],
    ['a list', [[guard], ok], "takes jwtgate's own"],
    ['a handler that is missing', [guard, undefined], 'undefined'],
  ])('toFetch with %s', (_, steps, expected) => {
    expect(mistake(() => toFetch(...steps))).toContain(expected);
  });

  test.each([
    ['nothing', undefined],
    ['a URL', SITE],
    ["a framework's event", { request: get() }],
    ["Node's request", { method: 'GET', url: '/', headers: {} }],
  ])('a call with %s in place of the Request', async (_, given) => {
    expect(await rejectedMistake(toFetch(guard, ok)(given))).toContain('pass its `request`');
  });

  test('sameOrigin that is called with a Request, and names toFetch', () => {
    const call = () => sessions.sameOrigin(get(), new Headers(), () => {});
    expect(mistake(call)).toContain('toFetch(sessions.sameOrigin, handler)');
  });
});

describe('the handler', () => {
  test('gets the Request itself and every further argument', async () => {
    const { guard, logIn } = setUp();
    const [handler, request, context] = [jest.fn(ok), get(await logIn()), { params: {} }];
    await toFetch(guard, requireScopes('read'), handler)(request, context, 3);
    expect(handler.mock.calls).toEqual([[request, context, 3]]);
    expect(handler.mock.calls[0][0]).toBe(request);
  });

  test('does not run after a refusal, and errorHandler is ignored', async () => {
    const [handler, errorHandler] = [jest.fn(ok), jest.fn()];
    const response = await toFetch(jwtMiddleware({ ...jwt, errorHandler }), handler)(get());
    expect([response.status, await outcomeOf(response)]).toEqual([401, 'token_missing']);
    expect(response.headers.get('WWW-Authenticate')).toMatch(/^Bearer/);
    expect([...handler.mock.calls, ...errorHandler.mock.calls]).toEqual([]);
  });

  test('does not run behind a route rule with no guard before it', async () => {
    expect(await outcomeOf(await toFetch(requireScopes('a'), ok)(get()))).toBe('token_missing');
  });

  test('may throw, which rejects with the same value and costs no login', async () => {
    const { clock, guard, logInEarlier } = setUp();
    const [cookie, thrown] = [await logInEarlier(), new Error('broken')];
    await expect(toFetch(guard, () => Promise.reject(thrown))(get(cookie))).rejects.toBe(thrown);
    clock.advance(60);
    expect(await outcomeOf(await toFetch(guard, ok)(get(cookie)))).toBe('ok');
  });

  test('has its own Response returned if there is nothing to add', async () => {
    const [own, headers] = [ok(), { Authorization: `Bearer ${await sign({})}` }];
    expect(await toFetch(jwtMiddleware(jwt), () => own)(get('', { headers }))).toBe(own);
  });

  test("has a socket's 101 returned as it is, and the refresh token is not replaced", async () => {
    const { clock, guard, logInEarlier } = setUp();
    const [cookie, upgraded] = [await logInEarlier(), { status: 101 }];
    const handshake = get(cookie, { headers: { Upgrade: 'websocket' } });
    expect(await toFetch(guard, () => upgraded)(handshake)).toBe(upgraded);
    clock.advance(60);
    expect(await outcomeOf(await toFetch(guard, ok)(get(cookie)))).toBe('ok');
  });
});

describe('with no handler', () => {
  test('a request that passes resolves to undefined, and a refusal to a Response', async () => {
    const { guard, logIn } = setUp();
    const request = get(await logIn());
    expect(await toFetch(guard)(request)).toBeUndefined();
    expect(guard.claims(request).sub).toBe('ada');
    expect((await toFetch(guard, requireScopes('write'))(request)).status).toBe(403);
  });

  test('an expired access cookie passes again and again, and no token is replaced', async () => {
    const { clock, guard, logInEarlier } = setUp();
    const cookie = await logInEarlier();
    for (let round = 0; round < 3; round++) {
      const request = get(cookie);
      expect(await toFetch(guard)(request)).toBeUndefined();
      expect(request.headers.get('Cookie')).toBe(cookie);
      clock.advance(60);
    }
  });
});

describe('one call inside another', () => {
  test('renews once, and sends each cookie once', async () => {
    const { guard, logInEarlier, onRefresh, sessions } = setUp();
    const inner = toFetch(sessions.middleware(), requireScopes('read'), ok);
    const response = await toFetch(guard, inner)(get(await logInEarlier()));
    expect([await response.text(), namesIn(cookiesOf(response))]).toEqual(['ok', BOTH_COOKIES]);
    expect(onRefresh).toHaveBeenCalledTimes(1);
  });

  test('shows the outer handler no cookies, and sends none if the login ends after the inner call', async () => {
    const { guard, logInEarlier, sessions } = setUp();
    const inner = toFetch(requireScopes('read'), ok);
    const outer = toFetch(guard, async (request) => {
      const response = await inner(request);
      expect(cookiesOf(response)).toEqual([]);
      await sessions.revokeAll('ada');
      return response;
    });
    expect(cookiesOf(await outer(get(await logInEarlier())))).toEqual([]);
  });

  test("sends the outer guard's cookies with the inner rule's refusal", async () => {
    const { guard, logInEarlier } = setUp();
    const inner = toFetch(requireScopes('write'), ok);
    const response = await toFetch(guard, inner)(get(await logInEarlier()));
    expect([response.status, namesIn(cookiesOf(response))]).toEqual([403, BOTH_COOKIES]);
    expect(response.headers.get('WWW-Authenticate')).toContain('insufficient_scope');
  });

  test('sends the cookies with the answer that the outer handler gives to an inner error', async () => {
    const { guard, logInEarlier } = setUp();
    const inner = toFetch(guard, () => Promise.reject(new Error('broken')));
    const outer = (request) => inner(request).catch(() => new Response(null, { status: 500 }));
    const response = await toFetch(guard, outer)(get(await logInEarlier()));
    expect([response.status, namesIn(cookiesOf(response))]).toEqual([500, BOTH_COOKIES]);
  });

  test('sends only the clearing cookies for a logout behind a guard that has renewed', async () => {
    const { guard, logInEarlier, sessions } = setUp();
    const request = get(await logInEarlier(), { method: 'POST' });
    const response = await toFetch(guard, toFetch(sessions.logout))(request);
    expect(cookieFrom(cookiesOf(response))).toBe('access_token=; refresh_token=');
    expect(await sessions.list('ada')).toEqual([]);
  });

  test('refreshes once for the refresh route behind a guard that has renewed', async () => {
    const { guard, logInEarlier, onRefresh, sessions } = setUp();
    const request = get(await logInEarlier(), { method: 'POST' });
    const response = await toFetch(guard, toFetch(sessions.refresh))(request);
    expect(namesIn(cookiesOf(response))).toEqual(BOTH_COOKIES);
    expect(onRefresh).toHaveBeenCalledTimes(1);
  });

  test("gives the new user's cookies for a login behind a guard that has renewed", async () => {
    const { guard, logInEarlier, sessions } = setUp();
    const request = post(credentials({ email: 'bo' }), { cookie: await logInEarlier() });
    const lines = cookiesOf(await toFetch(guard, toFetch(sessions.login))(request));
    expect(namesIn(lines)).toEqual(BOTH_COOKIES);
    expect((await guard.verifyRequest(get(cookieFrom(lines)))).claims.sub).toBe('bo');
    expect(await sessions.list('ada')).toEqual([]);
  });
});

describe('a renewal', () => {
  async function renewedWith(handler, init) {
    const { guard, logInEarlier } = setUp();
    return toFetch(guard, handler)(get(await logInEarlier(), init));
  }

  test("never puts one user's cookies on a Response that the app sends to everyone", async () => {
    const { clock, guard, logIn } = setUp({}, { credentialsOptional: true });
    const constant = new Response(null, { status: 204, headers: { 'Set-Cookie': 'theme=dark' } });
    const handler = toFetch(guard, () => constant);
    const cookies = [await logIn('ada'), await logIn('bo')];
    clock.advance(101);
    const responses = await Promise.all(cookies.map((cookie) => handler(get(cookie))));
    for (const [index, sub] of ['ada', 'bo'].entries()) {
      const lines = cookiesOf(responses[index]);
      expect(namesIn(lines)).toEqual(['theme', ...BOTH_COOKIES]);
      expect((await guard.verifyRequest(get(cookieFrom(lines)))).claims.sub).toBe(sub);
    }
    expect(cookiesOf(await handler(get()))).toEqual(['theme=dark']);
    expect([...constant.headers]).toEqual([['set-cookie', 'theme=dark']]);
  });

  test('adds its cookies to a Response whose headers cannot change', async () => {
    const response = await renewedWith(() => Response.redirect(`${SITE}/next`, 307));
    expect([response.status, response.headers.get('Location')]).toEqual([307, `${SITE}/next`]);
    expect(namesIn(cookiesOf(response))).toEqual(BOTH_COOKIES);
  });

  test('keeps the status text, the body and other headers', async () => {
    const init = { status: 418, statusText: 'Teapot', headers: { 'X-Own': '1' } };
    const response = await renewedWith(() => new Response('tea', init));
    expect([response.status, response.statusText]).toEqual([418, 'Teapot']);
    expect([response.headers.get('X-Own'), await response.text()]).toEqual(['1', 'tea']);
  });

  test.each([
    ['public, max-age=600', 'no-store'],
    ['no-cache, No-Transform', 'no-store, no-transform'],
  ])('turns Cache-Control: %s into %s, and drops what overrides it', async (own, expected) => {
    const headers = { 'Cache-Control': own, 'CDN-Cache-Control': 'max-age=600', Expires: '0' };
    const response = await renewedWith(() => new Response('ok', { headers }));
    const sent = Object.keys(headers).map((name) => response.headers.get(name));
    expect(sent).toEqual([expected, null, null]);
  });

  test('sends no cookies to a client that has hung up, whose old ones go on working', async () => {
    const { clock, guard, logInEarlier } = setUp();
    const [cookie, client] = [await logInEarlier(), new AbortController()];
    const handler = toFetch(guard, () => (client.abort(), ok()));
    expect(cookiesOf(await handler(get(cookie, { signal: client.signal })))).toEqual([]);
    clock.advance(60);
    expect(await outcomeOf(await handler(get(cookie)))).toBe('ok');
  });

  test('replaces the refresh token for a POST that only claims to open a socket', async () => {
    const { clock, guard, logInEarlier } = setUp();
    const [handler, cookie] = [toFetch(guard, ok), await logInEarlier()];
    const send = () => handler(post('{}', { cookie, Upgrade: 'websocket' }));
    expect(namesIn(cookiesOf(await send()))).toEqual(BOTH_COOKIES);
    clock.advance(11);
    expect(await outcomeOf(await send())).toBe('refresh_invalid');
  });

  test('sends no cookies if the login ends while the handler runs', async () => {
    const { guard, logInEarlier, sessions } = setUp();
    const handler = toFetch(guard, () => sessions.revokeAll('ada').then(ok));
    expect(cookiesOf(await handler(get(await logInEarlier())))).toEqual([]);
  });

  test("rewrites the request's own Cookie header, and keeps the other cookies", async () => {
    const { guard, logInEarlier } = setUp();
    const handler = toFetch(guard, ({ headers }) => new Response(headers.get('Cookie')));
    const response = await handler(get(`theme=dark; ${await logInEarlier()}; lang=en`));
    expect(await response.text()).toBe(`theme=dark; lang=en; ${cookieFrom(cookiesOf(response))}`);
  });

  test("works on a runtime where a request's headers cannot change", async () => {
    const { guard, logInEarlier } = setUp();
    const request = get(await logInEarlier());
    request.headers.set = () => {
      throw new TypeError('immutable');
    };
    expect(namesIn(cookiesOf(await toFetch(guard, ok)(request)))).toEqual(BOTH_COOKIES);
  });
});

describe("under graceFrom: 'used', behind a proxy that has renewed", () => {
  /** The proxy renews, and the page behind it gets a new request with the rewritten header. */
  async function renderPage() {
    const app = setUp({ graceFrom: 'used' });
    const old = await app.logInEarlier();
    const proxy = toFetch(app.guard, ({ headers }) => new Response(headers.get('Cookie')));
    const response = await proxy(get(old));
    const forwarded = new Headers({ Cookie: await response.text() });
    expect(await verdict(app.guard.verifyRequest(forwarded))).toBe('ok');
    const visit = async (cookie) => outcomeOf(await toFetch(app.guard, ok)(get(cookie)));
    return { ...app, forwarded, lines: cookiesOf(response), old, visit };
  }

  test("the page's check does not start the grace, so a lost response costs no login", async () => {
    const { clock, old, visit } = await renderPage();
    clock.advance(60);
    expect(await visit(old)).toBe('ok');
  });

  test('the browser never gets the mark, and its own use starts the grace', async () => {
    captureWarnings();
    const { clock, lines, old, sessions, visit } = await renderPage();
    expect(namesIn(lines)).toEqual(BOTH_COOKIES);
    expect(await visit(cookieFrom(lines))).toBe('ok');
    clock.advance(11);
    expect(await visit(old)).toBe('refresh_invalid');
    expect(await sessions.list('ada')).toEqual([]);
  });

  test("a mark from another login does not put off this login's grace", async () => {
    captureWarnings();
    const mark = (await renderPage()).forwarded.get('Cookie').split('; ').at(-1);
    expect(mark).toMatch(/^jwtgate_unsent=./);
    const { clock, lines, old, visit } = await renderPage();
    expect(await visit(`${cookieFrom(lines)}; ${mark}`)).toBe('ok');
    clock.advance(11);
    expect(await visit(old)).toBe('refresh_invalid');
  });
});

describe('without a renewal', () => {
  test.each([
    ['gets a private default', {}, 'private, no-store'],
    ['keeps its own Cache-Control', { 'Cache-Control': 'max-age=5' }, 'max-age=5'],
  ])('a response to a cookie %s', async (_, headers, expected) => {
    const { guard, logIn } = setUp();
    const response = await toFetch(guard, () => new Response('', { headers }))(get(await logIn()));
    expect([response.headers.get('Cache-Control'), cookiesOf(response)]).toEqual([expected, []]);
  });

  test.each([
    ['is relative', {}, '/form?next=%2Fpage'],
    ['is absolute for the proxy of Next.js', { sourcePage: '/' }, `${SITE}/form?next=%2Fpage`],
  ])('a redirect to the login page %s', async (_, more, expected) => {
    const { guard } = setUp({ pages: { login: '/form' } });
    const request = get('', { path: '/page', headers: { Accept: 'text/html' } });
    const response = await toFetch(guard, ok)(Object.assign(request, more));
    expect([response.status, response.headers.get('Location')]).toEqual([303, expected]);
  });
});

describe("a request's body", () => {
  const streamOf = (pull) => new ReadableStream({ pull });
  const logInWith = (request) => toFetch(setUp().sessions.login)(request);

  test("is in the callbacks' view, and the app can still read it", async () => {
    const auth = jest.fn(() => ({ email: 'ada' }));
    const request = post(credentials({ tenant: 'acme' }));
    expect((await toFetch(setUp({ auth }).sessions.login)(request)).status).toBe(200);
    const view = auth.mock.lastCall[2];
    expect(view).toMatchObject({ method: 'POST', url: '/', body: { tenant: 'acme' } });
    expect(view.headers).toMatchObject({ host: 'app.test', 'content-type': 'application/json' });
    expect(view.original).toBe(request);
    expect(await request.text()).toBe(credentials({ tenant: 'acme' }));
  });

  test.each([
    ['has read', (request) => request.text()],
    ['has locked', (request) => request.body.getReader()],
  ])('that the app %s is a mistake at the login, and a warning at the logout', async (_, take) => {
    const warnings = captureWarnings();
    let fresh;
    // The warning is given once for each copy of jwtgate.
    jest.isolateModules(() => (fresh = require('./set-up').setUp()));
    const request = post(credentials(), { cookie: await fresh.logIn() });
    await take(request);
    expect(await rejectedMistake(logInWith(request))).toContain('request.clone()');
    expect((await toFetch(fresh.sessions.logout)(request)).status).toBe(204);
    expect(await fresh.sessions.list('ada')).toEqual([]);
    expect(warnings).toMatchObject([{ code: 'body_unreadable' }]);
  });

  test('that is cut off gets a 400, even if the part that came is whole JSON', async () => {
    let pulls = 0;
    const body = streamOf((controller) =>
      pulls++
        ? controller.error(new Error('reset'))
        : controller.enqueue(Buffer.from(credentials())),
    );
    const response = await logInWith(post(body));
    expect([response.status, await response.json()]).toEqual([
      400,
      { error: 'request_malformed', message: 'The request body was cut off.' },
    ]);
  });

  test('that never ends gets a 413, and is not read on', async () => {
    const pull = jest.fn((controller) => controller.enqueue(Buffer.alloc(1024, ' ')));
    expect((await logInWith(post(streamOf(pull)))).status).toBe(413);
    expect(pull.mock.calls.length).toBeLessThan(32);
  });

  test('that is absent gets a 400', async () => {
    expect(await outcomeOf(await logInWith(post(undefined)))).toBe('request_malformed');
  });
});

describe('verifyRequest with a Headers alone', () => {
  test.each([
    ['no Origin', {}, 'ok'],
    ['a link from another site', { 'Sec-Fetch-Site': 'cross-site' }, 'ok'],
    ['its own Origin', { Origin: SITE }, 'ok'],
    ['a trusted Origin', { Origin: 'https://ours.test' }, 'ok'],
    ['another Origin', { Origin: 'https://other.test' }, 'cross_origin'],
    ['a hidden Origin', { Origin: 'null' }, 'cross_origin'],
  ])('judges cookies with %s', async (_, more, expected) => {
    const cookies = { secure: false, trustedOrigins: ['https://ours.test'] };
    const { guard, logIn } = setUp({ cookies });
    const headers = new Headers({ Host: 'app.test', Cookie: await logIn(), ...more });
    expect(await verdict(guard.verifyRequest(headers))).toBe(expected);
  });

  test('lets guard.claims and guard.user take the Headers afterwards', async () => {
    const { guard, logIn } = setUp({}, { loadUser: ({ sub }) => ({ name: sub }) });
    const headers = new Headers({ Cookie: await logIn() });
    await guard.verifyRequest(headers);
    expect([guard.claims(headers).sub, guard.user(headers)]).toEqual(['ada', { name: 'ada' }]);
  });

  test('renews nothing', async () => {
    const { guard, logInEarlier, onRefresh } = setUp();
    const headers = new Headers({ Cookie: await logInEarlier() });
    expect(await verdict(guard.verifyRequest(headers))).toBe('token_expired');
    expect(onRefresh).not.toHaveBeenCalled();
  });

  test('takes no route for public', async () => {
    const { guard } = setUp({}, { except: ['/**', () => true] });
    expect(await verdict(guard.verifyRequest(new Headers()))).toBe('token_missing');
  });

  test('refuses a DPoP-bound token, whose proof passes with the whole Request', async () => {
    const [issuer, baseUrl] = [createTestIssuer(), 'https://app.test'];
    const guard = jwtMiddleware({ ...issuer.options, dpop: { baseUrl } });
    const { token, headers } = await issuer.dpopToken({ sub: 'ada' });
    const proof = await headers('GET', `${baseUrl}/`);
    for (const given of [proof, { Authorization: `Bearer ${token}` }])
      expect((await refusal(guard.verifyRequest(new Headers(given)))).status).toBe(401);
    expect(await verdict(guard.verifyRequest(new Request(baseUrl, { headers: proof })))).toBe('ok');
  });
});

describe('with a Request and a Headers', () => {
  test('identify, start and end log a user in and out, and keep other cookies', async () => {
    const { guard, sessions } = setUp();
    const request = post(credentials());
    const headers = new Headers({ 'Set-Cookie': 'theme=dark', 'Cache-Control': 'max-age=60' });
    const { email } = await sessions.identify(request);
    expect(await sessions.start({ sub: email }, request, headers)).toEqual({ expires_in: 100 });
    expect(namesIn(headers.getSetCookie())).toEqual(['theme', ...BOTH_COOKIES]);
    expect(headers.get('Cache-Control')).toBe('no-store');
    const cookie = cookieFrom(headers.getSetCookie());
    expect((await guard.verifyRequest(get(cookie))).claims.sub).toBe('ada');

    await sessions.end(get(cookie, { method: 'POST' }), headers);
    expect(cookieFrom(headers.getSetCookie())).toBe('theme=dark; access_token=; refresh_token=');
    expect(await verdict(guard.verifyRequest(get(cookie)))).toBe('token_revoked');
  });

  test('start gives the tokens in the body if there are no cookies', async () => {
    const [{ sessions }, headers] = [setUp({ cookies: undefined }), new Headers()];
    const body = await sessions.start({ sub: 'ada' }, get(), headers);
    expect(Object.keys(body)).toEqual(expect.arrayContaining(BOTH_COOKIES));
    expect([headers.getSetCookie(), headers.get('Cache-Control')]).toEqual([[], 'no-store']);
  });

  test.each([
    ['start', (sessions, ...pair) => sessions.start({ sub: 'bo' }, ...pair), /^access_token=ey/],
    ['end', (sessions, ...pair) => sessions.end(...pair), /^access_token=; refresh_token=$/],
  ])("the cookies of %s win over those of a guard's renewal", async (_, call, expected) => {
    const { guard, logInEarlier, sessions } = setUp();
    const headers = new Headers();
    const handler = toFetch(guard, async (request) => {
      await call(sessions, request, headers);
      return new Response(null, { headers });
    });
    const lines = cookiesOf(await handler(get(await logInEarlier(), { method: 'POST' })));
    expect(lines).toEqual(headers.getSetCookie());
    expect(cookieFrom(lines)).toMatch(expected);
    expect(await sessions.list('ada')).toEqual([]);
  });

  test('identify refuses a wrong password, and identify and end refuse another origin', async () => {
    const { logIn, sessions } = setUp();
    const foreign = { Origin: 'https://other.test', Cookie: await logIn() };
    expect((await refusal(sessions.identify(post(credentials({ password: 'x' }))))).status).toBe(
      401,
    );
    expect(await verdict(sessions.identify(post(credentials(), foreign)))).toBe('cross_origin');
    expect(await verdict(sessions.end(post('{}', foreign), new Headers()))).toBe('cross_origin');
    expect(await sessions.list('ada')).toHaveLength(1);
  });

  test.each([
    ['nothing', undefined],
    ['a plain object', {}],
    ['a Response', new Response()],
  ])('%s in place of the Headers starts and ends no login', async (_, given) => {
    const { logIn, sessions } = setUp();
    const request = get(await logIn(), { method: 'POST' });
    expect(await rejectedMistake(sessions.start({ sub: 'ada' }, get(), given))).toContain(
      'Headers',
    );
    expect(await rejectedMistake(sessions.end(request, given))).toContain('Headers');
    expect(await sessions.list('ada')).toHaveLength(1);
  });

  test("a framework's event in place of the Request is a mistake", async () => {
    const [{ sessions }, event] = [setUp(), { request: post(credentials()) }];
    expect(await rejectedMistake(sessions.identify(event))).toContain('Fetch Request');
    expect(await rejectedMistake(sessions.end(event, new Headers()))).toContain('Fetch Request');
  });
});

test("in the proxy of Next.js, a header's token keeps a page out of caches too", async () => {
  const proxy = toFetch(jwtMiddleware({ ...jwt, credentialsOptional: true }), ok);
  const headers = { Authorization: `Bearer ${await sign({})}` };
  const inProxy = (request) => Object.assign(request, { sourcePage: '/proxy' });
  const requests = [inProxy(get('', { headers })), inProxy(get()), get('', { headers })];
  const responses = await Promise.all(requests.map((request) => proxy(request)));
  expect(responses.map((one) => one.headers.get('Cache-Control'))).toEqual([
    'private, no-store',
    null,
    null,
  ]);
});

test('sessions.end takes the headers alone, and checks their origin', async () => {
  const { guard, logIn, sessions } = setUp();
  const cookie = await logIn();
  const foreign = new Headers({ cookie, origin: 'https://other.test' });
  expect(await verdict(sessions.end(foreign, new Headers()))).toBe('cross_origin');
  const cleared = new Headers();
  await sessions.end(new Headers({ cookie }), cleared);
  expect(namesIn(cleared.getSetCookie())).toEqual(BOTH_COOKIES);
  expect(await outcomeOf(await toFetch(guard, ok)(get(cookie)))).toBe('token_revoked');
});

test('a signal makes no more checks after the response to a HEAD request', async () => {
  const { guard, logIn, sessions } = setUp();
  let signal;
  const route = toFetch(guard, (request) => {
    signal = guard.signal(request);
    return new Response(new ReadableStream());
  });
  await route(get(await logIn(), { method: 'HEAD' }));
  await sessions.revokeAll('ada');
  expect(signal.aborted).toBe(false);
});

test("a guard adds nothing to a spread of the request's headers, which Fetch would refuse", async () => {
  const guard = jwtMiddleware({ ...jwt, credentialsOptional: true });
  const [request, alone] = [new Request('https://app.test'), new Headers()];
  const keys = () => [request.headers, alone].map((headers) => Reflect.ownKeys({ ...headers }));
  const before = keys();
  await toFetch(guard)(request);
  await expect(guard.verifyRequest(alone)).rejects.toMatchObject({ code: 'token_missing' });
  expect(keys()).toEqual(before);
});
