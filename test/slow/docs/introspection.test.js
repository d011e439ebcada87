// The guide's code, as printed, against oidc-provider.
const { fork } = require('node:child_process');
const { once } = require('node:events');
const express = require('express');
const request = require('supertest');
const { introspect, jwtMiddleware } = require('jwtgate');
const { BASE, dpopClient } = require('../../binding/clients');
const { runBlock } = require('../../support/docs');
const { get, guarded } = require('../../support/http');
const { captureWarnings } = require('../../support/tokens');

const API = 'https://api.example.com';
const handler = (req, res) => res.json(req.user);

let child, provider, env;
beforeAll(async () => {
  child = fork(require.resolve('../support/opaque-provider.mjs'), { stdio: 'ignore' });
  [provider] = await once(child, 'message');
  env = {
    OIDC_ISSUER: provider.issuer,
    INTROSPECTION_URL: `${provider.issuer}/token/introspection`,
    CLIENT_ID: 'orders:api',
    CLIENT_SECRET: provider.apiSecret,
  };
}, 30_000);
afterAll(() => child.kill());

const post = (path, form) =>
  request(provider.issuer).post(path).auth('app', provider.appSecret).type('form').send(form);

async function tokenFor(form, headers = {}) {
  const grant = { grant_type: 'client_credentials', scope: 'orders:read', ...form };
  return (await post('/token', grant).set(headers).expect(200)).body.access_token;
}

const appOf = (heading, changes) =>
  runBlock('docs/guides/introspection.md', heading, express(), { ...env, ...changes }, { handler });

const codeOf = async (app, token) => (await get(app, token, '/orders').expect(401)).body.error;

test('an access token passes until 30 seconds after its revocation', async () => {
  const [app, token] = [appOf(''), await tokenFor()];
  const { body } = await get(app, token, '/orders').expect(200);
  expect(body).toMatchObject({ client_id: 'app', aud: API, iss: provider.issuer });
  await post('/token/revocation', { token }).expect(200);
  await get(app, token, '/orders').expect(200);
  jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 30_000);
  expect(await codeOf(app, token)).toBe('token_revoked');
});

test('no other token passes, and none is taken for an outage', async () => {
  const [app, warnings] = [appOf(''), captureWarnings()];
  // The provider does call the refresh token active.
  expect((await post('/token/introspection', { token: provider.refreshToken })).body.active).toBe(
    true,
  );
  expect(await codeOf(app, provider.refreshToken)).toBe('claim_invalid');
  expect(await codeOf(app, await tokenFor({ resource: 'https://other.example.com' }))).toBe(
    'claim_invalid',
  );
  expect(await codeOf(app, await tokenFor({ resource: `${API}/jwt` }))).toBe('token_revoked');
  expect(await codeOf(app, 'made-up')).toBe('token_revoked');
  expect(await codeOf(app, '%'.repeat(15_000))).toBe('token_revoked');
  await get(app, await tokenFor({ scope: '' }), '/orders').expect(403);
  expect(warnings).toEqual([]);
});

test('a wrong secret is a 503 that names the cure', async () => {
  const warnings = captureWarnings();
  await get(appOf('', { CLIENT_SECRET: 'wrong' }), await tokenFor(), '/orders').expect(503);
  expect(warnings).toMatchObject([{ message: expect.stringContaining('`clientSecret`') }]);
});

test('with a key, both kinds of token pass', async () => {
  const app = appOf('## Accept JWTs too').use(handler);
  for (const resource of [API, `${API}/jwt`])
    await get(app, await tokenFor({ resource })).expect(200);
});

test('a DPoP token needs its proof, also when its answer is cached', async () => {
  const client = dpopClient();
  const dpop = client.proof({ htm: 'POST', htu: `${provider.issuer}/token`, ath: undefined });
  client.token = await tokenFor({}, { dpop });
  const { INTROSPECTION_URL: url, CLIENT_ID: clientId, CLIENT_SECRET: clientSecret } = env;
  const opaque = introspect({ url, clientId, clientSecret, audience: API });
  const app = guarded(jwtMiddleware({ opaque, dpop: { baseUrl: BASE } }));
  await client.get(app).expect(200);
  expect(await codeOf(app, client.token)).toBe('proof_invalid');
  expect(await codeOf(appOf(''), client.token)).toBe('proof_invalid');
});
