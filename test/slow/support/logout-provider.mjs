// An OpenID provider on loopback with back-channel logout, whose login page takes any name.
// It opens no connection itself: its `fetch` hands each logout request to the parent process, which
// delivers the request and sends back the status.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import Provider from 'oidc-provider';

const server = http.createServer();
await once(server.listen(0, '127.0.0.1'), 'listening');
const issuer = `http://127.0.0.1:${server.address().port}`;
const [audience, redirectUri] = ['https://api.example.com', 'https://app.test/callback'];
const clientSecret = randomUUID();
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const client = {
  client_secret: clientSecret,
  redirect_uris: [redirectUri],
  backchannel_logout_uri: 'https://app.test/backchannel-logout',
};

const provider = new Provider(issuer, {
  jwks: { keys: [privateKey.export({ format: 'jwk' })] },
  clients: [
    { ...client, client_id: 'without-sid' },
    { ...client, client_id: 'with-sid', backchannel_logout_session_required: true },
  ],
  async fetch(url, { headers, body }) {
    const type = new Headers(headers).get('content-type');
    process.send({ path: new URL(url).pathname, type, body: String(body) });
    const [{ status }] = await once(process, 'message');
    return new Response(null, { status });
  },
  features: {
    backchannelLogout: { enabled: true },
    resourceIndicators: {
      defaultResource: () => audience,
      useGrantedResource: () => true,
      getResourceServerInfo: () => ({ scope: 'read', audience, accessTokenFormat: 'jwt' }),
    },
  },
});
server.on('request', provider.callback());
process.on('disconnect', () => process.exit());
process.send({ issuer, clientSecret, redirectUri });
