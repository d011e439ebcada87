// An OpenID provider on loopback that issues opaque tokens, and JWTs for the resource `${API}/jwt`.
// It tells its parent process where it is, and gives it a user's refresh token.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import Provider from 'oidc-provider';

const API = 'https://api.example.com';
const server = http.createServer().listen(0, '127.0.0.1');
await once(server, 'listening');
const issuer = `http://127.0.0.1:${server.address().port}`;
// These characters must be form-encoded in the Basic header.
const [appSecret, apiSecret] = [randomUUID(), `${randomUUID()}+%: &`];
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });

const provider = new Provider(issuer, {
  jwks: { keys: [privateKey.export({ format: 'jwk' })] },
  scopes: ['openid', 'offline_access'],
  clients: [
    {
      client_id: 'app',
      client_secret: appSecret,
      grant_types: ['client_credentials', 'authorization_code', 'refresh_token'],
      redirect_uris: ['https://app.example.com/'],
    },
    { client_id: 'orders:api', client_secret: apiSecret, grant_types: [], response_types: [] },
  ],
  features: {
    clientCredentials: { enabled: true },
    introspection: { enabled: true },
    revocation: { enabled: true },
    resourceIndicators: {
      defaultResource: () => API,
      getResourceServerInfo: (_context, resource) => ({
        scope: 'orders:read',
        audience: resource.replace('/jwt', ''),
        accessTokenFormat: resource.endsWith('/jwt') ? 'jwt' : 'opaque',
      }),
    },
  },
});
server.on('request', provider.callback());

const grantId = await new provider.Grant({ accountId: 'ada', clientId: 'app' }).save();
const refreshToken = await new provider.RefreshToken({
  accountId: 'ada',
  client: await provider.Client.find('app'),
  grantId,
  resource: API,
  scope: 'offline_access orders:read',
}).save();
process.send({ issuer, appSecret, apiSecret, refreshToken });
