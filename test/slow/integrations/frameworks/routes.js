// What holds for each program that has a login, a logout and GET /me.
const assert = require('node:assert/strict');
const { Browser, FROM_ELSEWHERE } = require('./browser');

const BOTH_COOKIES = ['__Host-access_token', '__Host-refresh_token'];

/** In Fastify's own error body, jwtgate's code is in `code`. Fastify's own codes are in capitals. */
const codeIn = ({ code, error }) => (/^[a-z_]+$/.test(code ?? '') ? code : error);
const outcomeOf = ({ status, body }) => [status, codeIn(body) ?? body];
const expectAnswer = async (answer, ...expected) =>
  assert.deepEqual(outcomeOf(await answer), expected);

async function testRoutes(t, app, send, { renews = true, hasScopes = true } = {}) {
  const loggedIn = (email) => new Browser(send).logIn(email);
  const withToken = (token) =>
    new Browser(send).ask('GET /me', { headers: { authorization: `Bearer ${token}` } });

  await t.test('refuses a wrong password, no token and a forged one', async () => {
    const json = { email: 'ada', password: 'wrong' };
    await expectAnswer(new Browser(send).ask('POST /login', { json }), 401, 'credentials_invalid');
    const anonymous = await new Browser(send).ask('GET /me');
    await expectAnswer(anonymous, 401, 'token_missing');
    assert.equal(anonymous.headers.get('www-authenticate'), 'Bearer realm="api"');
    const { accessToken } = await loggedIn();
    await expectAnswer(
      withToken(accessToken.replace(/[^.]+$/, 'A'.repeat(43))),
      401,
      'signature_invalid',
    );
  });

  await t.test('lets in cookies and a bearer token, until the logout', async () => {
    const ada = await loggedIn();
    const { accessToken } = ada;
    await expectAnswer(ada.ask('GET /me'), 200, { sub: 'ada' });
    await expectAnswer(withToken(accessToken), 200, { sub: 'ada' });
    assert.deepEqual([(await ada.ask('POST /logout')).status, ada.cookie], [204, '']);
    await expectAnswer(withToken(accessToken), 401, 'token_revoked');
  });

  await t.test('takes a write with cookies only from its own origin', async () => {
    const ada = await loggedIn();
    assert.deepEqual((await ada.ask('POST /orders')).body, { orderedBy: 'ada' });
    await expectAnswer(ada.ask('POST /orders', { headers: FROM_ELSEWHERE }), 403, 'cross_origin');
  });

  if (hasScopes) {
    await t.test('refuses a user who lacks the scope', async () => {
      await expectAnswer((await loggedIn('bo')).ask('POST /orders'), 403, 'insufficient_scope');
    });
  }

  await t.test(`renews cookies ${renews ? 'in passing' : 'at /refresh'}`, async () => {
    const ada = await loggedIn();
    app.expireAccessTokens();
    if (!renews) await expectAnswer(ada.ask('GET /me'), 401, 'token_expired');
    const renewal = await ada.ask(renews ? 'GET /me' : 'POST /refresh');
    assert.deepEqual([renewal.status, renewal.cookiesSet], [200, BOTH_COOKIES]);
    const next = await ada.ask('GET /me');
    assert.deepEqual([next.body, next.cookiesSet], [{ sub: 'ada' }, []]);
  });

  await t.test('answers 503 while the store is down, and logs nobody out', async () => {
    const ada = await loggedIn();
    await expectAnswer(
      app.duringOutage(() => ada.ask('GET /me')),
      503,
      'store_unavailable',
    );
    await expectAnswer(ada.ask('GET /me'), 200, { sub: 'ada' });
  });
}

module.exports = { BOTH_COOKIES, expectAnswer, testRoutes };
