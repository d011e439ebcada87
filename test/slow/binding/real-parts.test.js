// oidc-provider issues the tokens. oauth4webapi, the MCP SDK, nginx and Redis do the rest.
const { fork } = require('node:child_process');
const { once } = require('node:events');
const {
  ClientCredentialsProvider,
} = require('@modelcontextprotocol/sdk/client/auth-extensions.js');
const { Client } = require('@modelcontextprotocol/sdk/client/index.js');
const {
  StreamableHTTPClientTransport,
} = require('@modelcontextprotocol/sdk/client/streamableHttp.js');
const { Redis } = require('ioredis');
const request = require('supertest');
const { discoverKeys, jwtMiddleware } = require('jwtgate');
const { redisStore } = require('jwtgate/redis');
const { guarded, listen } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { withNginx } = require('../support/nginx');
const { startExample } = require('../support/programs');
const { startRedis } = require('../support/redis-server');
const { captureWarnings, jwt } = require('../../support/tokens');
const {
  BASE,
  dpopClient,
  identity,
  outcomeOf,
  overTls,
  withTls,
} = require('../../binding/clients');

const GRANT = { grant_type: 'client_credentials', scope: 'read' };

/** Runs `use` with the URL of an nginx that ends TLS in front of the app. */
async function behindNginx(app, use) {
  const server = `ssl_verify_client optional_no_ca;
    location /v1/ {
      proxy_set_header Client-Cert $ssl_client_escaped_cert;
      proxy_pass ${(await listen(app)).url}/;
    }`;
  await withNginx({ server, pem: identity('server').key + identity('server').cert }, use);
}

describeWith('openssl', 'with a real provider', () => {
  let child, provider;
  beforeAll(async () => {
    const env = { TLS_PEM: identity('server').key + identity('server').cert };
    child = fork(require.resolve('../support/oidc-provider.mjs'), { env, stdio: 'ignore' });
    [provider] = await once(child, 'message');
  });
  afterAll(() => child.kill());

  const guardWith = (options) => {
    const { issuer, audience } = provider;
    return jwtMiddleware({ key: discoverKeys(issuer), algorithm: 'RS256', audience, ...options });
  };

  async function certificateToken(name) {
    const { body } = await overTls(provider.tlsUrl, name, 'post', '/token')
      .auth(provider.certificateClientId, provider.clientSecret)
      .type('form')
      .send(GRANT)
      .expect(200);
    return body.access_token;
  }

  test('oauth4webapi finds the provider, gets a DPoP token, learns the nonce and is let in', async () => {
    const { server, url } = await listen();
    const dpop = { baseUrl: url, required: true, nonceKey: jwt.key };
    const resource = { url, authorizationServers: provider.issuer };
    server.on('request', guarded(guardWith({ dpop, resource })));

    const { clientId, clientSecret } = provider;
    const program = fork(require.resolve('./oauth-client.mjs'), [url, clientId, clientSecret]);
    const [{ token, ...seen }] = await once(program, 'message');
    expect(seen).toEqual({
      tokenType: 'dpop',
      first: 'needs a nonce',
      second: clientId,
      third: clientId,
      replayed: 401,
      withAnotherKey: 'invalid_token',
    });
    expect(outcomeOf(await request(url).get('/').auth(token, { type: 'bearer' }))).toMatch(
      /^proof_/,
    );
  });

  test('its certificate-bound token passes over TLS with that certificate alone', async () => {
    const token = await certificateToken('ada');
    await withTls(guarded(guardWith({ certificate: { required: true } })), async (url) => {
      await overTls(url, 'ada').auth(token, { type: 'bearer' }).expect(200);
      await overTls(url, 'eve').auth(token, { type: 'bearer' }).expect(401);
    });
  });

  describeWith('nginx', 'behind nginx', () => {
    test('the certificate is the one of the handshake, whatever header the client sends', async () => {
      const token = await certificateToken('ada');
      const certificate = { from: (req) => req.headers['client-cert'] };
      await behindNginx(guarded(guardWith({ certificate })), async (url) => {
        const send = (name) => overTls(url, name, 'get', '/v1/a').auth(token, { type: 'bearer' });
        await send('ada').expect(200);
        for (const name of ['eve', undefined]) {
          await send(name)
            .set('Client-Cert', encodeURIComponent(identity('ada').cert))
            .expect(401);
        }
      });
    });

    test('a proof is for the public URL, with the prefix that is stripped', () => {
      let app;
      const use = async (url) => {
        app = guarded(jwtMiddleware({ ...jwt, dpop: { baseUrl: `${url}/v1` } }));
        const client = dpopClient();
        const send = (htu) =>
          overTls(url, undefined, 'get', '/v1/a?b').set(client.headers(client.proof({ htu })));
        await send(`${url}/v1/a`).expect(200);
        await send(`${url}/a`).expect(401);
      };
      return behindNginx((req, res) => app(req, res), use);
    });
  });

  test("the MCP SDK's client calls the example's tool, given its URL and credentials", async () => {
    const { issuer, clientId, clientSecret } = provider;
    const { url } = await startExample('mcp/server.ts', { PORT: '0', ISSUER: issuer });
    // The SDK advises naming the issuer, but here it must find that out.
    jest.spyOn(console, 'warn').mockImplementation(() => {});
    const authProvider = new ClientCredentialsProvider({ clientId, clientSecret, scope: 'read' });
    const client = new Client({ name: 'test', version: '1' });
    await client.connect(
      new StreamableHTTPClientTransport(new URL(`${url}/mcp`), { authProvider }),
    );
    const { content } = await client.callTool({ name: 'whoami' });
    await client.close();
    expect(JSON.parse(content[0].text)).toEqual({ sub: clientId, clientId, scopes: ['read'] });

    const { body } = await request(issuer)
      .post('/token')
      .auth(clientId, clientSecret)
      .type('form')
      .send({ ...GRANT, resource: `${url}/other` });
    const answer = await request(url).post('/mcp').auth(body.access_token, { type: 'bearer' });
    expect(outcomeOf(answer)).toBe('claim_invalid invalid_token');
  });
});

describeWith('redis-server', 'instances that share a Redis', () => {
  test('take a proof once between them, and answer 503 when it is full', async () => {
    captureWarnings();
    const redis = await startRedis();
    const connections = [new Redis(redis.url), new Redis(redis.url)];
    try {
      const apps = connections.map((connection) =>
        guarded(jwtMiddleware({ ...jwt, dpop: { baseUrl: BASE, store: redisStore(connection) } })),
      );
      const client = dpopClient();
      const proof = client.proof();
      const answers = await Promise.all(apps.map((app) => client.get(app, proof)));
      expect(answers.map(({ status }) => status).sort()).toEqual([200, 401]);
      await redis.cli('config', 'set', 'maxmemory', '1');
      await client.get(apps[0]).expect(503);
    } finally {
      connections.forEach((connection) => connection.disconnect());
      await redis.remove();
    }
  });
});
