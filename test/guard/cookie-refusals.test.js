const request = require('supertest');
const { fromCookie, jwtMiddleware, memoryStore } = require('jwtgate');
const { jarOf, setCookies, visit, whoIs } = require('../support/cookies');
const { get, guarded } = require('../support/http');
const { serveSessions } = require('../support/sessions');
const { craft, jwt, refusal } = require('../support/tokens');

const errorHandler = ({ status, code, detail }, req, res) =>
  res.status(status).json({ error: code, detail });
const serve = (options) => serveSessions({ cookies: true, errorHandler, ...options });

async function expectRefusal(api, jar, code, text) {
  const detail = expect.stringMatching(text);
  expect((await visit(api, jar).expect(401)).body).toEqual({ error: code, detail });
  const req = new Request(api.url, { headers: { Cookie: jar.join('; ') } });
  expect(await refusal(api.guard.verifyRequest(req))).toMatchObject({ code, detail });
}

describe('a guard names the comma', () => {
  test('that has joined the refresh cookie to the access cookie', async () => {
    const api = await serve();
    await expectRefusal(api, [jarOf(await api.logIn()).join(', ')], 'token_malformed', /comma/);
  });

  test('that keeps an expired access cookie from being renewed', async () => {
    const api = await serve();
    const jar = [setCookies(await api.logIn()).join(', ')];
    expect(await whoIs(api, jar)).toBe('ada');
    api.clock.advance(900);
    await expectRefusal(api, jar, 'token_expired', /comma/);
  });

  test.each([
    ['t=TOKEN, a=b', 'token_malformed'],
    ['a=b, t=TOKEN', 'token_missing'],
  ])('in %s for fromCookie', async (cookie, error) => {
    const app = guarded(jwtMiddleware({ ...jwt, extractor: fromCookie('t'), errorHandler }));
    const header = cookie.replace('TOKEN', craft({ exp: 4e9 }));
    const send = (Cookie) => request(app).get('/').set({ Cookie });
    expect((await send(header)).body).toEqual({ error, detail: expect.stringMatching(/comma/) });
    await send(header.replace(',', ';')).expect(200);
  });
});

test("a guard names SameSite when the app's own cookie is missing from another site's request", async () => {
  const app = guarded(jwtMiddleware({ ...jwt, extractor: fromCookie('t'), errorHandler }));
  await get(app)
    .set('Sec-Fetch-Site', 'cross-site')
    .expect(401, /SameSite/);
});

test('a token from something with no headers is refused as any other', async () => {
  const guard = (await serve()).sessions.middleware({ extractor: (socket) => socket.token });
  expect((await refusal(guard.verifyRequest({ token: 'a,b' }))).code).toBe('token_malformed');
});

describe("a guard names another app's access cookie", () => {
  const OTHER_APP = /another app on this host.*`accessName` and `refreshName`/;
  const key = 'k'.repeat(32);

  test.each([
    [{ key }, 'signature_invalid'],
    [{}, 'token_revoked'],
    [{ audience: 'other' }, 'claim_invalid'],
  ])('if that app has %j', async (options, code) => {
    const api = await serve({ audience: 'shop' });
    const other = await serve({ audience: 'shop', ...options });
    await expectRefusal(api, jarOf(await other.logIn()), code, OTHER_APP);
  });

  test('that holds no JWT', async () => {
    const api = await serve({ cookies: { secure: false } });
    await expectRefusal(api, ['access_token=opaque'], 'token_malformed', OTHER_APP);
  });

  test('with no store read, and names of its own are the cure', async () => {
    const store = memoryStore();
    const api = await serve({ store });
    const own = await serve({ key, cookies: { accessName: 'a', refreshName: 'r' } });
    const [access] = jarOf(await (await serve({ key })).logIn());
    const read = jest.spyOn(store, 'get');
    await expectRefusal(api, [access], 'signature_invalid', OTHER_APP);
    expect(read).not.toHaveBeenCalled();
    const jar = [...jarOf(await api.logIn()), ...jarOf(await own.logIn('bo'))];
    expect([await whoIs(api, jar), await whoIs(own, jar)]).toEqual(['ada', 'bo']);
  });

  test('but not for a bearer token', async () => {
    const { body } = await get((await serve()).url, 'opaque').expect(401);
    expect(body.detail).not.toMatch(OTHER_APP);
  });
});
