const connect = require('connect');
const express = require('express');
const request = require('supertest');
const { fromAuthHeader, fromCookie, fromFirst, fromHeader, fromQuery } = require('jwtgate');
const { jwtMiddleware, requireClaims, requireScopes } = require('jwtgate');
const { get, guarded } = require('../support/http');
const { jwt, mistake, refusal } = require('../support/tokens');
const { BASE, tokenWith } = require('../binding/clients');

const PATH = '/.well-known/oauth-protected-resource';
const guardWith = (options) => jwtMiddleware({ ...jwt, resource: { url: BASE }, ...options });
const dpop = { baseUrl: BASE, algorithm: 'ES256' };
const header = { bearer_methods_supported: ['header'] };
const ofDpop = (required) => ({
  dpop_signing_alg_values_supported: ['ES256'],
  dpop_bound_access_tokens_required: required,
});

test.each([
  [{}, header],
  [{ resource: { url: BASE, scopes: [] }, dpop: false, certificate: false }, header],
  [
    { resource: { url: BASE, authorizationServers: 'https://id.test', scopes: ['a'], name: 'Å' } },
    {
      ...header,
      authorization_servers: ['https://id.test'],
      scopes_supported: ['a'],
      resource_name: 'Å',
    },
  ],
  [{ dpop }, { ...header, ...ofDpop(false) }],
  [{ dpop: { ...dpop, required: true } }, ofDpop(true)],
  [{ certificate: true }, { ...header, tls_client_certificate_bound_access_tokens: true }],
  [
    { extractor: [fromFirst(fromQuery(), fromAuthHeader()), fromQuery()] },
    { bearer_methods_supported: ['query', 'header'] },
  ],
  [
    {
      extractor: [
        fromCookie('t'),
        fromQuery('t'),
        fromAuthHeader('JWT'),
        fromHeader('X', 'Bearer'),
        () => '',
      ],
    },
    {},
  ],
])('the document is true to the options: %#', async (options, members) => {
  await get(guarded(guardWith(options).metadata), undefined, PATH).expect(200, {
    resource: BASE,
    ...members,
  });
});

test.each([
  [BASE, ''],
  [`${BASE}/`, ''],
  [`${BASE}/v1/orders`, '/v1/orders'],
  [`${BASE}/v1/`, '/v1/'],
])('challenges for %s lead to its document, which the guard does not lock', async (url, suffix) => {
  const guard = guardWith({ resource: { url } });
  const app = guarded(guard, requireScopes('a'));
  const pointer = `resource_metadata="${BASE}${PATH}${suffix}"`;
  await get(app)
    .expect('WWW-Authenticate', `Bearer realm="api", ${pointer}`)
    .expect('Access-Control-Expose-Headers', 'WWW-Authenticate');
  expect((await get(app, tokenWith()).expect(403)).headers['www-authenticate']).toContain(pointer);
  expect(
    (await refusal(guard.verifyRequest(new Request(url)))).headers['WWW-Authenticate'],
  ).toContain(pointer);
  for (const path of [suffix, `${suffix.replace(/\/$/, '')}?a=1`]) {
    expect((await get(app, undefined, PATH + path).expect(200)).body.resource).toBe(url);
  }
  await get(app, undefined, `${PATH}${suffix}/other`).expect(401);
  await request(app)
    .post(PATH + suffix)
    .expect(405);
});

describe('`metadataUrl`', () => {
  const url = `${BASE}/prod/v1/orders`;

  test.each([
    [`/prod${PATH}`, [`/prod${PATH}`, PATH], [`/prod${PATH}/a`, `/other${PATH}`]],
    ['/prod/v1/about/', ['/prod/v1/about/', '/v1/about/', '/about/'], ['/', '/v1/orders']],
    ['/meta/orders', ['/meta/orders'], ['/orders']],
  ])('at %s is in challenges, and served with or without the prefix', async (path, open, shut) => {
    const app = guarded(guardWith({ resource: { url, metadataUrl: BASE + path } }));
    await get(app).expect(
      'WWW-Authenticate',
      `Bearer realm="api", resource_metadata="${BASE}${path}"`,
    );
    for (const one of [...open, `${PATH}/prod/v1/orders`]) {
      await get(app, undefined, one).expect(200, { resource: url, ...header });
    }
    for (const one of shut) await get(app, undefined, one).expect(401);
  });

  test.each([url, `${url}/`, `${BASE}/prod`, BASE])(
    'cannot be %s, a path of the API',
    (metadataUrl) => {
      expect(mistake(() => guardWith({ resource: { url, metadataUrl } }))).toContain(
        'path of its own',
      );
    },
  );
});

test('a `forbidden` does not send the client for more scopes', async () => {
  const app = guarded(
    guardWith({ dpop }),
    requireClaims(() => false),
  );
  const { headers } = await get(app, tokenWith()).expect(403, /forbidden/);
  expect(headers['www-authenticate']).toMatch(/^Bearer realm="api", resource_metadata=/);
  expect(headers['www-authenticate']).not.toContain('error');
});

test('both schemes point to it', async () => {
  const { headers } = await get(guarded(guardWith({ dpop })));
  expect(headers['www-authenticate']).toMatch(
    /^Bearer .*resource_metadata=.*DPoP .*resource_metadata=/,
  );
});

test('any origin can read it, wherever it is mounted, and all else is passed on', async () => {
  const { metadata } = guardWith();
  for (const app of [connect().use(metadata), express().use('/.well-known', metadata)]) {
    await get(app, undefined, PATH)
      .expect('Content-Type', /^application\/json/)
      .expect('Access-Control-Allow-Origin', '*')
      .expect('Cache-Control', 'public, max-age=300');
    await request(app).head(PATH).expect(200);
    await request(app)
      .options(PATH)
      .expect(204)
      .expect('Access-Control-Allow-Origin', '*')
      .expect('Access-Control-Allow-Headers', '*');
    const { headers } = await get(app, undefined, '/.well-known/other').expect(404);
    expect(headers).not.toHaveProperty('access-control-allow-origin');
  }
});

test('a guard without `resource` says so, and exposes no header', async () => {
  const guard = jwtMiddleware(jwt);
  const { body } = await get(guarded(guard.metadata)).expect(500);
  expect(body.passedOn.message).toBe('guard.metadata needs the option `resource`.');
  expect((await get(guarded(guard))).headers).not.toHaveProperty('access-control-expose-headers');
});

test.each([
  [BASE, 'takes an object'],
  [{ url: undefined }, 'needs the option `url`'],
  [{ url: `${BASE}/"` }, '`url` must be a whole URL'],
  [{ url: BASE, authorizationServers: ['id.test'] }, '`authorizationServers` must be a whole URL'],
  [{ url: BASE, metadataUrl: PATH }, '`metadataUrl` must be a whole URL'],
  [{ url: BASE, metadataUrl: `${BASE}/a", b="` }, '`metadataUrl` must be a whole URL'],
  [{ url: BASE, scopes: 'a' }, 'a list of scopes'],
  [{ url: BASE, scopes: ['a', 'b c'] }, 'a list of scopes'],
])('resource: %j stops the start-up', (resource, message) => {
  expect(mistake(() => guardWith({ resource }))).toContain(message);
});
