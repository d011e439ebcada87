const { fork } = require('node:child_process');
const { once } = require('node:events');
const request = require('supertest');
const { discoverKeys, jwtMiddleware, requireScopes } = require('jwtgate');
const { get, guarded } = require('../../../support/http');

test('an access token from a real OpenID provider passes', async () => {
  const child = fork(require.resolve('../../support/oidc-provider.mjs'), { stdio: 'ignore' });
  try {
    const [{ issuer, audience, clientId, clientSecret }] = await once(child, 'message');
    const { body } = await request(issuer)
      .post('/token')
      .auth(clientId, clientSecret)
      .type('form')
      .send({ grant_type: 'client_credentials', scope: 'read' });
    const appFor = (expected) => {
      const options = { key: discoverKeys(issuer), algorithm: 'RS256', type: 'at+jwt' };
      return guarded(jwtMiddleware({ ...options, audience: expected }), requireScopes('read'));
    };
    expect((await get(appFor(audience), body.access_token)).body.user.client_id).toBe(clientId);
    await get(appFor('another-api'), body.access_token).expect(401);
  } finally {
    child.kill();
  }
});
