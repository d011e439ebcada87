// An OpenID provider on loopback. It tells its parent process where it is and how to get a token.
// Given a key and certificate in PEM, it also serves over TLS, where it asks for the client's.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import Provider from 'oidc-provider';

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

const pem = process.env.TLS_PEM;
const server = await listen(http.createServer());
const issuer = `http://127.0.0.1:${server.address().port}`;
const [audience, clientId, clientSecret] = ['https://api.test', 'reports', randomUUID()];
const certificateClientId = 'ledger';
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const client = {
  client_secret: clientSecret,
  grant_types: ['client_credentials'],
  response_types: [],
};

const provider = new Provider(issuer, {
  jwks: { keys: [privateKey.export({ format: 'jwk' })] },
  clients: [
    { ...client, client_id: clientId },
    { ...client, client_id: certificateClientId, tls_client_certificate_bound_access_tokens: true },
  ],
  features: {
    clientCredentials: { enabled: true },
    mTLS: {
      enabled: true,
      certificateBoundAccessTokens: true,
      getCertificate: (context) => context.socket.getPeerX509Certificate?.(),
    },
    resourceIndicators: {
      defaultResource: () => audience,
      getResourceServerInfo: (_context, resource) => ({
        scope: 'read',
        audience: resource,
        accessTokenFormat: 'jwt',
      }),
    },
  },
});
server.on('request', provider.callback());

const tls = { key: pem, cert: pem, requestCert: true, rejectUnauthorized: false };
const secure = pem && (await listen(https.createServer(tls, provider.callback())));
const tlsUrl = secure && `https://127.0.0.1:${secure.address().port}`;
process.send({ issuer, tlsUrl, audience, clientId, certificateClientId, clientSecret });
