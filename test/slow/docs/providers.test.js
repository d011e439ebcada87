const { createHash, sign } = require('node:crypto');
const express = require('express');
const jsonwebtoken = require('jsonwebtoken');
const request = require('supertest');
const { memoryStore } = require('jwtgate');
const { dpopClient, sha256 } = require('../../binding/clients');
const { blocksOf, runBlock, runCode } = require('../../support/docs');
const { get } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { jwk, keyPair, pem, secret } = require('../../support/keys');
const { certificateOf } = require('../../support/openssl');
const { captureWarnings, inAnHour } = require('../../support/tokens');

const pageOf = (name) => `docs/guides/providers/${name}.md`;
const [rsa, ec] = [keyPair('RSA'), keyPair('P-256')];
const rsaKey = (members) => jwk(rsa.publicKey, { kid: 'k', use: 'sig', alg: 'RS256', ...members });
const discovered = (issuer, key = rsaKey()) => ({
  [`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`]: {
    issuer,
    jwks_uri: `${issuer}/keys`,
  },
  [`${issuer}/keys`]: { keys: [key] },
});

/** Makes `fetch` answer from these documents, by URL. */
function serveDocuments(documents) {
  const byUrl = new Map(Object.entries(documents).map(([url, data]) => [new URL(url).href, data]));
  jest.spyOn(global, 'fetch').mockImplementation(async (url) => {
    const data = byUrl.get(new URL(url).href);
    if (data === undefined) return new Response('', { status: 404 });
    return typeof data === 'string' ? new Response(data) : Response.json(data);
  });
}

/** The first code block of a provider's page, or the first under a heading, with its documents. */
function recipe(page, documents, heading) {
  serveDocuments(documents);
  const env = { SUPABASE_JWT_SECRET: secret, JWT_SECRET: secret, SIMPLE_JWT_SIGNING_KEY: secret };
  const given = { store: memoryStore() };
  return runBlock(pageOf(page), heading && `## ${heading}\n`, express(), env, given).use(
    (req, res) => res.end(),
  );
}

function tokenOf(claims, { key = rsa.privateKey, algorithm = 'RS256', ...header } = {}) {
  const options = { algorithm, expiresIn: '1h', header: { kid: 'k', ...header } };
  return jsonwebtoken.sign({ sub: 'user', ...claims }, key, options);
}

/** The claims pass on /admin, and each change to them gets its status. */
async function expectStatuses(app, claims, changes, header) {
  for (const [change, status] of [[{}, 200], ...changes]) {
    const answer = await get(app, tokenOf({ ...claims, ...change }, header), '/admin');
    expect([change, answer.status]).toEqual([change, status]);
  }
}

describe('Auth0', () => {
  const iss = 'https://TENANT.auth0.com/';
  const iat = Math.floor(Date.now() / 1000) + 10;
  const claims = { iss, iat, aud: ['API_IDENTIFIER', `${iss}userinfo`] };
  const [api] = blocksOf(pageOf('auth0'), 'ts');

  test('each route of the API needs its scope, which `permissions` does not replace', async () => {
    serveDocuments(discovered(iss));
    const app = runCode(api, {}).createApp();
    const send = (method, change) => {
      const pending = request(app)[method]('/orders');
      return pending.auth(tokenOf({ ...claims, ...change }), { type: 'bearer' });
    };
    await get(app, undefined, '/health').expect(200);
    await get(app, undefined, '/orders').expect(401, /token_missing/);
    await send('get', { scope: 'openid read:orders' }).expect(200, { owner: 'user', orders: [] });
    await send('post', { scope: 'write:orders' }).expect(201, { owner: 'user' });
    await send('post', { scope: 'read:orders' }).expect(403, /insufficient_scope/);
    await send('get', { permissions: ['read:orders'] }).expect(403, /insufficient_scope/);
    await send('get', { scope: 'read:orders', aud: 'CLIENT_ID' }).expect(401);
    await send('get', { scope: 'read:orders', iss: 'https://OTHER.auth0.com/' }).expect(401);
  });

  test('with `permissions`', async () => {
    const app = recipe('auth0', discovered(iss), '`scope` or `permissions`');
    const changes = [
      [{ aud: 'CLIENT_ID' }, 401],
      [{ permissions: [] }, 403],
    ];
    await expectStatuses(app, { ...claims, permissions: ['admin'] }, changes, { typ: 'at+jwt' });
  });

  test("the page's own test passes with no network", async () => {
    serveDocuments({});
    const tests = [];
    const [code] = blocksOf(pageOf('auth0'), 'ts', '## Test without Auth0');
    runCode(code, { createApp: runCode(api, {}).createApp, test: (name, run) => tests.push(run) });
    expect(tests).toHaveLength(1);
    await tests[0]();
    expect(fetch).not.toHaveBeenCalled();
  });
});

test.each(['cognito-idp', 'issuer-cognito-idp'])('Cognito, with the issuer %s', async (host) => {
  const [iss, kid] = [`https://${host}.REGION.amazonaws.com/POOL_ID`, 'a/b+c='];
  const app = recipe('cognito', {
    [`${iss}/.well-known/jwks.json`]: { keys: [rsaKey({ kid })] },
  });
  const changes = [
    [{ token_use: 'id' }, 401],
    [{ client_id: 'other' }, 401],
    [{ iss: `${iss}2` }, 401],
  ];
  await expectStatuses(app, { iss, token_use: 'access', client_id: 'CLIENT_ID' }, changes, { kid });
});

describe('Entra', () => {
  const tenant = (tid) => ({ tid, iss: `https://login.microsoftonline.com/${tid}/v2.0` });
  const keysOf = ({ iss }) => discovered(iss, rsaKey({ alg: undefined, x5t: 'k', issuer: iss }));
  const [ours, other] = [tenant('TENANT_ID'), tenant('OTHER_TENANT_ID')];
  const claims = { ...ours, aud: 'CLIENT_ID', scp: 'read USER_SCOPE' };
  const grants = [
    [{ scp: undefined }, 401],
    [{ scp: 'read', roles: ['other'] }, 401],
    [{ scp: undefined, roles: ['APP_ROLE'] }, 200],
  ];

  test('one tenant', async () => {
    const app = recipe('entra', keysOf(ours));
    await expectStatuses(app, claims, [
      [{ aud: 'api://CLIENT_ID' }, 200],
      [other, 401],
      ...grants,
      [{ aud: 'x' }, 401],
    ]);
  });

  test('many tenants', async () => {
    const app = recipe('entra', { ...keysOf(ours), ...keysOf(other) }, 'Many tenants');
    await expectStatuses(app, claims, [
      [other, 200],
      ...grants,
      [tenant('THIRD'), 401],
      [{ tid: other.tid }, 401],
    ]);
  });
});

test('Azure AD B2C', async () => {
  const url = 'https://TENANT.b2clogin.com/TENANT.onmicrosoft.com/B2C_1_POLICY/discovery/v2.0/keys';
  const app = recipe('azure-ad-b2c', { [url]: { keys: [rsaKey({ alg: undefined, nbf: 1 })] } });
  const iss = 'https://TENANT.b2clogin.com/TENANT_ID/v2.0/';
  await expectStatuses(app, { iss, aud: 'API_CLIENT_ID', tfp: 'B2C_1_POLICY', scp: 'USER_SCOPE' }, [
    [{ tfp: 'B2C_1_reset' }, 401],
    [{ scp: undefined }, 401],
    [{ aud: 'x' }, 401],
    [{ iss: iss.replace('TENANT_ID', 'OTHER') }, 401],
  ]);
});

describe('Keycloak', () => {
  const iss = 'https://login.example.com/realms/REALM';
  const claims = {
    iss,
    aud: ['API_CLIENT_ID', 'account'],
    nbf: 0,
    typ: 'Bearer',
    realm_access: { roles: ['admin'] },
  };
  const client = dpopClient();
  const bound = { typ: 'DPoP', cnf: { jkt: client.jkt, 'kc-jkt-type': 'DPoP' } };
  const refused = [
    [{ aud: 'account' }, 401],
    [{ typ: 'ID' }, 401],
    [{ typ: 'DPoP' }, 401],
    [bound, 401],
  ];

  test('with bearer tokens', async () => {
    const keys = [
      jwk(keyPair('RSA', 'other').publicKey, { kid: 'e', use: 'enc', alg: 'RSA-OAEP' }),
      rsaKey(),
    ];
    const app = recipe('keycloak', {
      'http://keycloak:8080/realms/REALM/protocol/openid-connect/certs': { keys },
    });
    await expectStatuses(app, claims, [...refused, [{ realm_access: {} }, 403]]);
  });

  test('with DPoP, whose token passes only with its proof', async () => {
    const app = recipe('keycloak', discovered(iss), 'DPoP tokens');
    await expectStatuses(app, claims, refused);
    const send = (change) => {
      const token = tokenOf({ ...claims, ...bound, ...change });
      const proof = client.proof({ htu: 'https://api.example.com/', ath: sha256(token) });
      return request(app)
        .get('/')
        .set({ Authorization: `DPoP ${token}`, DPoP: proof });
    };
    await send({}).expect(200);
    await send({ typ: 'Refresh' }).expect(401);
  });
});

test('Okta', async () => {
  const iss = 'https://ORG.okta.com/oauth2/default';
  const changes = [
    [{ iss: 'https://ORG.okta.com' }, 401],
    [{ cid: 'other' }, 401],
    [{ scp: ['openid'] }, 403],
  ];
  await expectStatuses(
    recipe('okta', discovered(iss)),
    { iss, aud: 'api://default', cid: 'CLIENT_ID', scp: ['admin'] },
    changes,
  );
});

test('Google', async () => {
  const app = recipe('google', {
    'https://www.googleapis.com/oauth2/v3/certs': { keys: [rsaKey()] },
  });
  const claims = { iss: 'accounts.google.com', aud: 'CLIENT_ID.apps.googleusercontent.com' };
  await expectStatuses(app, claims, [
    [{ iss: 'https://accounts.google.com' }, 200],
    [{ aud: 'x' }, 401],
  ]);
});

describeWith('openssl', 'Firebase', () => {
  test('with its map of certificates', async () => {
    const url =
      'https://www.googleapis.com/robot/v1/metadata/x509/securetoken@system.gserviceaccount.com';
    const app = recipe('firebase', { [url]: { k: certificateOf(rsa.privateKey) } });
    const claims = {
      iss: 'https://securetoken.google.com/PROJECT_ID',
      aud: 'PROJECT_ID',
      auth_time: 1,
    };
    await expectStatuses(app, claims, [
      [{ aud: 'x' }, 401],
      [{ sub: '' }, 401],
      [{ auth_time: 4e9 }, 401],
      [{ firebase: { sign_in_provider: 'password' } }, 200],
      [{ firebase: { sign_in_provider: 'anonymous' } }, 401],
    ]);
  });

  test('Hosting, with a session cookie', async () => {
    const url = 'https://www.googleapis.com/identitytoolkit/v3/relyingparty/publicKeys';
    const documents = { [url]: { k: certificateOf(rsa.privateKey) } };
    const app = recipe('firebase', documents, 'Session cookies on Firebase Hosting');
    const claims = { iss: 'https://session.firebase.google.com/PROJECT_ID', aud: 'PROJECT_ID' };
    const send = (change) =>
      request(app)
        .get('/')
        .set('Cookie', `__session=${tokenOf({ ...claims, ...change })}`);
    await send({ firebase: { sign_in_provider: 'password' } }).expect(200);
    await send({ firebase: { sign_in_provider: 'anonymous' } }).expect(401);
    await send({ iss: 'https://securetoken.google.com/PROJECT_ID' }).expect(401);
    await send({ aud: 'x' }).expect(401);
  });
});

test('Supabase', async () => {
  const iss = 'https://PROJECT.supabase.co/auth/v1';
  const app = recipe('supabase', {
    [`${iss}/.well-known/jwks.json`]: { keys: [jwk(ec.publicKey, { kid: 'k' })] },
  });
  const changes = [
    [{ aud: 'anon' }, 401],
    [{ is_anonymous: false }, 200],
    [{ is_anonymous: true }, 401],
    [{ iss: 'supabase' }, 401],
    [{ is_anonymous: false, client_id: 'third-party' }, 401],
  ];
  for (const header of [
    { key: ec.privateKey, algorithm: 'ES256' },
    { key: secret, algorithm: 'HS256', kid: 'a+b' },
  ]) {
    await expectStatuses(app, { iss, aud: 'authenticated' }, changes, header);
  }
});

const withSecret = { key: secret, algorithm: 'HS256', kid: undefined };

test('Laravel', async () => {
  const claims = {
    iss: 'https://app.test/api/login',
    sub: 7,
    prv: '23bd5c8949f600adb39e701c400872db7a5976f7',
  };
  const changes = [
    [{ sub: '7', iss: 'https://app.test/api/refresh' }, 200],
    [{ prv: createHash('sha1').update('App\\Models\\Admin').digest('hex') }, 401],
    [{ prv: undefined }, 401],
  ];
  await expectStatuses(recipe('laravel', {}), claims, changes, withSecret);
});

test('Django', async () => {
  const claims = { sub: undefined, token_type: 'access', user_id: 7, jti: 'a1' };
  const changes = [
    [{ user_id: '7' }, 200],
    [{ token_type: 'refresh' }, 401],
    [{ user_id: undefined }, 401],
  ];
  await expectStatuses(recipe('django', {}), claims, changes, withSecret);
});

describeWith('openssl', 'Cloudflare Access', () => {
  test("takes a user's token for this application, from its header", async () => {
    const iss = 'https://TEAM.cloudflareaccess.com';
    const certificate = { kid: 'k', cert: certificateOf(rsa.privateKey) };
    const app = recipe('cloudflare-access', {
      [`${iss}/cdn-cgi/access/certs`]: {
        keys: [rsaKey()],
        public_cert: certificate,
        public_certs: [certificate],
      },
    });
    const claims = { iss, aud: ['AUD_TAG'], type: 'app', email: 'ada@example.com' };
    const send = (change) =>
      request(app)
        .get('/')
        .set('Cf-Access-Jwt-Assertion', tokenOf({ ...claims, ...change }));
    await send({}).expect(200);
    for (const change of [
      { aud: ['OTHER_TAG'] },
      { iss: 'https://OTHER.cloudflareaccess.com' },
      { type: 'org' },
      { type: undefined },
      { sub: '', email: undefined, common_name: 'service.access' },
    ]) {
      await send(change).expect(401);
    }
  });
});

test('AWS ALB', async () => {
  captureWarnings();
  const kid = '12345678-1234-1234-1234-123456789012';
  const documents = {
    [`https://public-keys.auth.elb.REGION.amazonaws.com/${kid}`]: pem(ec.publicKey),
  };
  const app = recipe('aws-load-balancer', documents);
  const ours = { signer: 'LOAD_BALANCER_ARN', client: 'CLIENT_ID', iss: 'PROVIDER_ISSUER' };
  const padded = (data) =>
    Buffer.from(data).toString('base64').replaceAll('+', '-').replaceAll('/', '_');
  const send = (change) => {
    const header = { alg: 'ES256', kid, exp: inAnHour(), ...ours, ...change };
    const input = `${padded(JSON.stringify(header))}.${padded('{"sub":"user"}')}`;
    const signature = sign('sha256', Buffer.from(input), {
      key: ec.privateKey,
      dsaEncoding: 'ieee-p1363',
    });
    return request(app)
      .get('/')
      .set('x-amzn-oidc-data', `${input}.${padded(signature)}`);
  };
  await send({}).expect(200);
  for (const change of [
    ...Object.keys(ours).flatMap((name) => [{ [name]: 'other' }, { [name]: undefined }]),
    { exp: 1 },
    { exp: undefined },
    { kid: `../${kid}` },
  ]) {
    await send(change).expect(401);
  }
  await send({}).expect(200);
  expect(fetch).toHaveBeenCalledTimes(1);
  await send({ kid: kid.replace('1', '0') }).expect(401);
  for (const [status, expected] of [
    [403, 401],
    [408, 503],
    [429, 503],
    [500, 503],
  ]) {
    fetch.mockResolvedValueOnce(new Response('', { status }));
    await send({ kid: kid.replace('1', '0') }).expect(expected);
  }
});
