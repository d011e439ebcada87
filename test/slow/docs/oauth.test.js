const { once } = require('node:events');
const https = require('node:https');
const express = require('express');
const request = require('supertest');
const { createSessions, memoryStore } = require('jwtgate');
const { createTestIssuer } = require('jwtgate/testing');
const { identity, overTls } = require('../../binding/clients');
const { blocksOf, runBlock } = require('../../support/docs');
const { get } = require('../../support/http');
const { describeWith } = require('../../support/installed');
const { secret } = require('../../support/keys');

const [API, MCP] = ['https://api.example.com', 'https://mcp.example.com/mcp'];
const WELL_KNOWN = '/.well-known/oauth-protected-resource';
const BEARER = { type: 'bearer' };

const pageOf = (guide) => `docs/guides/${guide}.md`;
const handler = (req, res) => res.json({ auth: req.auth });

/** Runs the first code block under a guide's heading, with a test issuer as the provider. */
function setUp(guide, heading, { audience = API, env, ...given } = {}) {
  const issuer = createTestIssuer({ issuer: 'https://id.example.com', audience });
  jest.spyOn(global, 'fetch').mockImplementation(issuer.fetch);
  const parts = { handler, store: memoryStore(), ...given };
  return { issuer, app: runBlock(pageOf(guide), heading, express(), env, parts) };
}

test('DPoP: a bound token needs a new proof, and a bearer token still passes', async () => {
  const { app, issuer } = setUp('dpop');
  app.use(handler);
  const { token, headers } = await issuer.dpopToken();
  const proven = await headers('GET', `${API}/`);
  await get(app).set(proven).expect(200);
  await get(app)
    .set(proven)
    .expect(401, /proof_invalid/);
  await get(app, token).expect(401, /proof_invalid/);
  await get(app, await issuer.token()).expect(200);
});

describeWith('openssl', 'client certificates', () => {
  test('from the TLS socket', async () => {
    let server;
    // The guide's server listens on a free local port here.
    const createServer = (...parameters) => ({
      listen: () => (server = https.createServer(...parameters).listen(0, '127.0.0.1')),
    });
    const { app, issuer } = setUp('client-certificates', '## When Node handles TLS', {
      env: { TLS_KEY: identity('server').key, TLS_CERT: identity('server').cert },
      require: (name) => (name === 'node:https' ? { createServer } : require(name)),
    });
    app.use(handler);
    try {
      await once(server, 'listening');
      const url = `https://127.0.0.1:${server.address().port}`;
      const token = await issuer.certificateToken(identity('ada').cert);
      await overTls(url, 'ada').auth(token, BEARER).expect(200);
      await overTls(url, 'bob')
        .auth(token, BEARER)
        .expect(401, /proof_invalid/);
      await overTls(url)
        .auth(await issuer.token(), BEARER)
        .expect(200);
    } finally {
      server.close();
      server.closeAllConnections();
    }
  });

  test("from a proxy's header", async () => {
    const { app, issuer } = setUp('client-certificates', '## Behind a reverse proxy');
    app.use(handler);
    const token = await issuer.certificateToken(identity('ada').cert);
    const sendAs = (name) =>
      get(app, token).set('Client-Cert', encodeURIComponent(identity(name).cert));
    await sendAs('ada').expect(200);
    await sendAs('bob').expect(401, /proof_invalid/);
  });
});

describe('resource metadata', () => {
  test('the challenge and the document are as printed', async () => {
    const { app } = setUp('resource-metadata');
    const [header] = blocksOf(pageOf('resource-metadata'), 'http');
    const [document] = blocksOf(pageOf('resource-metadata'), 'json');
    await get(app, undefined, '/orders').expect(...header.trim().split(': '));
    await get(app, undefined, WELL_KNOWN).expect(200, JSON.parse(document));
  });

  test('behind a gateway, the document is served with and without the prefix', async () => {
    const { app } = setUp('resource-metadata', '## Behind a gateway');
    await get(app).expect('WWW-Authenticate', new RegExp(`/prod${WELL_KNOWN}"`));
    await get(app, undefined, `/prod${WELL_KNOWN}`).expect(200);
    await get(app, undefined, WELL_KNOWN).expect(200);
  });
});

describe('step-up', () => {
  test("with a provider's tokens", async () => {
    const { app, issuer } = setUp('step-up');
    const now = Math.floor(Date.now() / 1000);
    for (const [claims, status] of [
      [{ auth_time: now, acr: 'mfa' }, 200],
      [{ auth_time: now - 301, acr: 'mfa' }, 401],
      [{ auth_time: now }, 401],
    ]) {
      await request(app)
        .post('/payouts')
        .auth(await issuer.token(claims), BEARER)
        .expect(status);
    }
  });

  test('with sessions, only a new login is recent', async () => {
    let time = Date.now();
    const sessions = createSessions({
      key: secret,
      algorithm: 'HS256',
      now: () => time,
      auth: () => ({ id: 'ada' }),
      claims: ({ id }) => ({ sub: id }),
    });
    const { app } = setUp('step-up', "## With jwtgate's sessions", { sessions });
    const logIn = () => request(app).post('/login').send({ email: 'ada', password: 'right' });
    const change = ({ body }) => request(app).post('/password').auth(body.access_token, BEARER);
    const first = await logIn();
    await change(first).expect(200);
    time += 301_000;
    await change(first).expect(401, /authentication_insufficient/);
    await change(await logIn()).expect(200);
  });
});

describe('MCP', () => {
  const call = (app, token) => request(app).post('/mcp').auth(token, BEARER);

  test('a token needs the scope, and req.auth names the caller', async () => {
    const { app, issuer } = setUp('mcp', '', { audience: MCP });
    const { body } = await call(app, await issuer.token({ scope: 'tools' })).expect(200);
    expect(body.auth).toMatchObject({ scopes: ['tools'], extra: { claims: { sub: 'test-user' } } });
    await call(app, await issuer.token()).expect(403);
  });

  test('a guard on one route leaves the other routes and the metadata public', async () => {
    const { app, issuer } = setUp('mcp', '## Guard only the MCP route', { audience: MCP });
    app.get('/health', handler);
    await get(app, undefined, '/health').expect(200);
    await get(app, undefined, `${WELL_KNOWN}/mcp`).expect(200);
    await request(app).post('/mcp').expect(401);
    await call(app, await issuer.token()).expect(200);
  });
});
