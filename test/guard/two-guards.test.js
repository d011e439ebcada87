const request = require('supertest');
const { fromHeader, jwtMiddleware } = require('jwtgate');
const { jarOf, whoIs } = require('../support/cookies');
const { get, guarded } = require('../support/http');
const { secret } = require('../support/keys');
const { serveSessions } = require('../support/sessions');
const { jwt, sign } = require('../support/tokens');

const first = jwtMiddleware({ ...jwt, audience: false });
const optional = (options) =>
  jwtMiddleware({ ...jwt, audience: false, credentialsOptional: 'ignoreInvalid', ...options });
const token = () => sign({ sub: 'ada', iss: 'me', aud: 'shop' });
const userBehind = async (...guards) =>
  (await get(guarded(...guards), await token()).expect(200)).body.user?.sub;
const gone = { loadUser: () => undefined };

describe("a second, optional guard takes the first one's req.user away", () => {
  test.each([
    ['the user is deleted', gone],
    ['the token is revoked', { isRevoked: () => true }],
    ['the token is for another audience', { audience: 'admin' }],
  ])('if it finds that %s', async (_, options) => {
    expect(await userBehind(first, optional(options))).toBeUndefined();
  });

  test.each([
    ['good', 0, 0],
    ['expired', 900, 0],
    ['absent', 0, 1],
  ])('behind a session whose access cookie is %s', async (_, seconds, from) => {
    let second;
    const api = await serveSessions({ cookies: true }, {}, (...all) => second(...all));
    second = api.sessions.middleware({ credentialsOptional: true, ...gone });
    const jar = jarOf(await api.logIn()).slice(from);
    api.clock.advance(seconds);
    expect(await whoIs(api, jar)).toBe('anonymous');
  });

  test.each([
    ['first', { maxAge: '1m' }, {}],
    ['second', {}, { maxAge: '1m' }],
  ])('when only the %s guard renews', async (_, ofFirst, ofSecond) => {
    let second;
    const api = await serveSessions({ cookies: true }, ofFirst, (...all) => second(...all));
    second = api.sessions.middleware({ credentialsOptional: true, ...gone, ...ofSecond });
    const jar = jarOf(await api.logIn());
    api.clock.advance(120);
    expect(await whoIs(api, jar)).toBe('anonymous');
  });
});

describe('but leaves it', () => {
  test.each([
    ['finds no token', { extractor: fromHeader('x-token'), ...gone }],
    ['has a public route', { except: '/', ...gone }],
    ['has another key', { key: `${secret}2` }],
    ['has another issuer', { issuer: 'them' }],
    ['has another userProperty', { userProperty: 'account', ...gone }],
  ])('if it %s', async (_, options) => {
    expect(await userBehind(first, optional(options))).toBe('ada');
  });

  test('if it refuses another token', async () => {
    const app = guarded(first, optional({ extractor: fromHeader('x-token'), ...gone }));
    await get(app, await token())
      .set('x-token', await sign({ sub: 'bo' }))
      .expect(200, /ada/);
  });

  test('if it refuses the refresh cookie of other sessions, while the first one renews', async () => {
    const cookies = { accessName: 'staff', refreshName: 'staff_refresh' };
    const staff = await serveSessions({ cookies }, { credentialsOptional: true });
    const shop = await serveSessions({ cookies: true }, {}, staff.guard);
    const jar = [jarOf(await shop.logIn())[1], jarOf(await staff.logIn('bo'))[1]];
    await staff.sessions.revokeAll('bo');
    expect(await whoIs(shop, jar)).toBe('ada');
  });

  test("if it is another library's", async () => {
    const passport = (req, res, next) => ((req.user = { sub: 'bo' }), next());
    await request(guarded(passport, optional(gone)))
      .get('/')
      .auth(await token(), { type: 'bearer' })
      .expect(200, /bo/);
  });
});
