const { inspect } = require('node:util');
const { createSessions, jwtMiddleware } = require('jwtgate');
const { jarOf, visit } = require('../support/cookies');
const { serveSessions } = require('../support/sessions');
const { jwt, sign } = require('../support/tokens');

/** Makes a request whose cookies the guard renews, with `handler` behind the guard. */
async function renewWith(handler, options) {
  const api = await serveSessions({ cookies: true, ...options }, {}, (req, res, next) =>
    handler(api, req, res, next),
  );
  const jar = jarOf(await api.logIn());
  api.clock.advance(3600);
  return visit(api, jar).expect(200);
}

test('logging a request shows nothing of the refresh that renewed it', async () => {
  let logged;
  await renewWith((api, req, res, next) => {
    logged = inspect(req, { depth: 8 });
    next();
  });
  expect(logged).toContain('jwtgate.state');
  expect(logged).not.toMatch(/secret:|salt:/);
});

test('a proxy around a request is that request, so a second guard does not refresh again', async () => {
  const onRefresh = jest.fn((claims) => claims);
  await renewWith(
    ({ guard, sessions }, req, res, next) => {
      expect(guard.claims(new Proxy(req, {})).sub).toBe('ada');
      sessions.middleware()(req, res, next);
    },
    { onRefresh },
  );
  expect(onRefresh).toHaveBeenCalledTimes(1);
});

test("checking a copy of a request does not change the original's claims", async () => {
  const guard = jwtMiddleware(jwt);
  const headersOf = async (sub) => ({ authorization: `Bearer ${await sign({ sub })}` });
  const req = { headers: await headersOf('ada') };
  await guard.verifyRequest(req);
  const copy = { ...req, headers: await headersOf('bo') };
  await guard.verifyRequest(copy);
  expect([guard.claims(req).sub, guard.claims(copy).sub]).toEqual(['ada', 'bo']);
});

test('a mock response needs only the methods that its answer uses', () => {
  const preflight = { end: jest.fn() };
  jwtMiddleware(jwt)({ method: 'OPTIONS', headers: {} }, preflight, () => {});
  const page = { setHeader: jest.fn(), end: jest.fn() };
  const guard = createSessions({ ...jwt, cookies: true, pages: { login: '/login' } }).middleware();
  guard({ method: 'GET', url: '/', headers: { accept: 'text/html' } }, page, () => {});
  expect([preflight.statusCode, page.statusCode]).toEqual([204, 303]);
});
