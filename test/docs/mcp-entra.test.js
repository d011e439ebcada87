const express = require('express');
const request = require('supertest');
const { createTestIssuer } = require('jwtgate/testing');
const { blocksOf, runCode } = require('../support/docs');
const { get } = require('../support/http');

const blocks = blocksOf('docs/guides/mcp-entra.md', 'ts');
const issuer = 'https://login.microsoftonline.com/TENANT_ID/v2.0';
const entra = createTestIssuer({ issuer, audience: 'CLIENT_ID' });
const METADATA = '/.well-known/oauth-protected-resource/mcp';

beforeEach(() => {
  jest.spyOn(global, 'fetch').mockImplementation(entra.fetch);
});

function start(codes = blocks) {
  const app = express();
  for (const code of codes) runCode(code, { app, handler: (req, res) => res.json(req.auth) });
  return app;
}

async function call(claims, path = '/mcp', app = start()) {
  const token = await entra.token({ azp: 'MCP_CLIENT', tid: 'TENANT_ID', ver: '2.0', ...claims });
  return request(app).post(path).auth(token, { type: 'bearer' });
}

test('a client without a token learns the issuer and the full name of the scope', async () => {
  const { headers } = await request(start()).post('/mcp').expect(401);
  expect(headers['www-authenticate']).toContain('scope="api://CLIENT_ID/tools"');
  expect(headers['www-authenticate']).toContain(`"https://mcp.example.com${METADATA}"`);
  expect((await get(start(), undefined, METADATA)).body).toMatchObject({
    resource: 'https://mcp.example.com/mcp',
    authorization_servers: [issuer],
    scopes_supported: ['api://CLIENT_ID/tools'],
  });
});

test('a token with short names passes, and a tool sees the full names', async () => {
  expect((await call({ scp: 'files tools' })).body).toMatchObject({
    clientId: 'MCP_CLIENT',
    scopes: ['api://CLIENT_ID/files', 'api://CLIENT_ID/tools'],
    extra: { claims: { scp: 'files tools' } },
  });
});

test.each([
  ['another scope', { scp: 'tools.read' }, 403],
  ['no scope, as any application can get', {}, 403],
  ['only an app role', { roles: ['tools'] }, 403],
  ['the audience of another API', { scp: 'tools', aud: 'OTHER_ID' }, 401],
  ['another tenant', { scp: 'tools', iss: issuer.replace('TENANT_ID', 'OTHER') }, 401],
  ['the issuer of version 1', { scp: 'tools', iss: 'https://sts.windows.net/TENANT_ID/' }, 401],
])('a token with %s is refused', async (_, claims, status) => {
  expect((await call(claims)).status).toBe(status);
});

test.each([
  ['scopesOf', 403],
  ['audience', 401],
])('without %s, a good token gets a %i', async (option, status) => {
  const code = blocks[0].replace(new RegExp(`^  ${option}:.*$`, 'm'), '');
  expect((await call({ scp: 'tools' }, '/mcp', start([code]))).status).toBe(status);
});

test('a route rule requires and names another scope by its full name', async () => {
  expect((await call({ scp: 'tools admin' }, '/admin/mcp')).status).toBe(200);
  const { status, headers } = await call({ scp: 'tools' }, '/admin/mcp');
  expect(status).toBe(403);
  const [, scopes] = /scope="(.*?)"/.exec(headers['www-authenticate']);
  expect(scopes.split(' ').sort()).toEqual(['api://CLIENT_ID/admin', 'api://CLIENT_ID/tools']);
});
