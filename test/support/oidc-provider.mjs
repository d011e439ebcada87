// An OpenID provider on loopback. It tells its parent process where it is and how to get a token.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import Provider from 'oidc-provider';

const server = createServer().listen(0, '127.0.0.1');
await once(server, 'listening');
const issuer = `http://127.0.0.1:${server.address().port}`;
const [audience, clientId, clientSecret] = ['https://api.test', 'reports', randomUUID()];
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });

const provider = new Provider(issuer, {
  jwks: { keys: [privateKey.export({ format: 'jwk' })] },
  clients: [
    {
      client_id: clientId,
      client_secret: clientSecret,
      grant_types: ['client_credentials'],
      response_types: [],
    },
  ],
  features: {
    clientCredentials: { enabled: true },
    resourceIndicators: {
      defaultResource: () => audience,
      getResourceServerInfo: () => ({ scope: 'read', audience, accessTokenFormat: 'jwt' }),
    },
  },
});
server.on('request', provider.callback());
process.send({ issuer, audience, clientId, clientSecret });
