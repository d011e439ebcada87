const assert = require('node:assert/strict');
const { createServer } = require('node:http');
const { createSigner } = require('jwtgate');
const { listen } = require('../frameworks/app');
const { Browser, overHttp } = require('../frameworks/browser');
const { expectAnswer } = require('../frameworks/routes');

async function testFetchHandler(app) {
  const { GET } = await app.load('fetch-handler');
  const sign = createSigner({ key: process.env.JWT_SECRET, algorithm: 'HS256' });
  const client = new Browser((path, init) => GET(new Request(`https://app.test${path}`, init)));
  const askWith = async (scope) =>
    client.ask('GET /', {
      headers: { authorization: `Bearer ${await sign({ sub: 'ada', scope })}` },
    });
  await expectAnswer(askWith('orders:read'), 200, { sub: 'ada' });
  await expectAnswer(askWith('read'), 403, 'insufficient_scope');
  await expectAnswer(client.ask('GET /'), 401, 'token_missing');
}

/** Calls the route handler as Next.js would, beside the Express server that has the login routes. */
async function testNext(t, app) {
  const { GET } = await app.load('next');
  const routes = require('express')();
  for (const name of ['login', 'refresh', 'logout']) routes.post(`/${name}`, app.sessions[name]);
  const toExpress = overHttp(await listen(t, createServer(routes)));
  const requestTo = (path, init) => new Request(`https://app.test${path}`, init);
  const send = (path, init) =>
    path === '/me' ? GET(requestTo(path, init)) : toExpress(path, init);

  await t.test('lets in cookies and a bearer token, until the logout', async () => {
    const ada = await new Browser(send).logIn();
    const bearer = { headers: { authorization: `Bearer ${ada.accessToken}` } };
    const { body, headers } = await ada.ask('GET /me');
    assert.deepEqual([body, headers.get('cache-control')], [{ sub: 'ada' }, 'private, no-store']);
    await expectAnswer(new Browser(send).ask('GET /me', bearer), 200, { sub: 'ada' });
    await ada.ask('POST /logout');
    await expectAnswer(ada.ask('GET /me'), 401, 'token_missing');
    await expectAnswer(new Browser(send).ask('GET /me', bearer), 401, 'token_revoked');
  });

  await t.test('renews cookies only at /refresh', async () => {
    const ada = await new Browser(send).logIn();
    app.expireAccessTokens();
    await expectAnswer(ada.ask('GET /me'), 401, 'token_expired');
    await ada.ask('POST /refresh');
    await expectAnswer(ada.ask('GET /me'), 200, { sub: 'ada' });
  });
}

module.exports = { testFetchHandler, testNext };
