// oauth4webapi, an ES module, as the client of an API. It tells its parent process what it saw.
import * as oauth from 'oauth4webapi';

const [url, clientId, clientSecret] = process.argv.slice(2);
const loopback = { [oauth.allowInsecureRequests]: true };
const client = { client_id: clientId };

const api = new URL(url);
const metadata = await oauth.processResourceDiscoveryResponse(
  api,
  await oauth.resourceDiscoveryRequest(api, loopback),
);
const issuer = new URL(metadata.authorization_servers[0]);
const provider = await oauth.processDiscoveryResponse(
  issuer,
  await oauth.discoveryRequest(issuer, loopback),
);

const newKey = async () => oauth.DPoP(client, await oauth.generateKeyPair('ES256'));
const DPoP = await newKey();
const { access_token: token, token_type: tokenType } = await oauth.processClientCredentialsResponse(
  provider,
  client,
  await oauth.clientCredentialsGrantRequest(
    provider,
    client,
    oauth.ClientSecretBasic(clientSecret),
    { scope: 'read' },
    { DPoP, ...loopback },
  ),
);

let lastSent;
async function call(key, method, path) {
  const options = {
    DPoP: key,
    ...loopback,
    [oauth.customFetch]: (...sent) => fetch(...(lastSent = sent)),
  };
  try {
    const answer = await oauth.protectedResourceRequest(
      token,
      method,
      new URL(path, api),
      undefined,
      undefined,
      options,
    );
    return (await answer.json()).user.client_id;
  } catch (error) {
    return oauth.isDPoPNonceError(error) ? 'needs a nonce' : error.cause[0].parameters.error;
  }
}

const seen = {
  token,
  tokenType,
  first: await call(DPoP, 'GET', '/orders'),
  second: await call(DPoP, 'GET', '/orders'),
  third: await call(DPoP, 'POST', '/orders/é 1?page=2'),
  replayed: (await fetch(...lastSent)).status,
  withAnotherKey: await call(await newKey(), 'GET', '/orders'),
};
process.send(seen, () => process.exit());
