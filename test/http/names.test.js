// Tracers and profilers show the name of each middleware function.
const express = require('express');
const jwtgate = require('jwtgate');
const { toFastify } = require('jwtgate/fastify');
const { toHono } = require('jwtgate/hono');
const { mcpAuth } = require('jwtgate/mcp');
const { get } = require('../support/http');
const { keysFor } = require('../support/keys');
const { jwt, sign } = require('../support/tokens');

const { jwtMiddleware, requireScopes } = jwtgate;
const login = { ...jwt, auth: () => true, claims: () => ({ sub: 'ada' }) };
const sessions = jwtgate.createSessions({ ...login, store: jwtgate.memoryStore() });
const guard = jwtMiddleware(jwt);
const published = { key: keysFor('ES256').publicKey, algorithm: 'ES256' };

test.each([
  ['guard', guard],
  ['guard', sessions.middleware()],
  ['guard', mcpAuth({ url: 'https://api.example.com/mcp', issuer: 'https://id.example.com' })],
  ['metadata', guard.metadata],
  ['forwardAuth', guard.forwardAuth()],
  ['requireScopes', requireScopes('a')],
  ['requireAnyScope', jwtgate.requireAnyScope('a')],
  ['requireClaims', jwtgate.requireClaims(() => true)],
  ['requireAuthentication', jwtgate.requireAuthentication({ maxAge: '5m' })],
  ['authenticate', jwtgate.authenticate(login)],
  ['jwksEndpoint', jwtgate.jwksEndpoint(published)],
  ['login', sessions.login],
  ['refresh', sessions.refresh],
  ['logout', sessions.logout],
  ['sameOrigin', sessions.sameOrigin],
])('middleware %# is named jwtgate.%s, also through an adapter', (name, middleware) => {
  const names = [middleware, toFastify(middleware), toHono(middleware)].map((one) => one.name);
  expect(names).toEqual(Array(3).fill(`jwtgate.${name}`));
});

test.each([
  ['toFastify', toFastify],
  ['toHono', toHono],
])('%s joins the names of a chain, and leaves each part its own', (name, adapt) => {
  expect(adapt(guard, requireScopes('a')).name).toBe('jwtgate.guard+jwtgate.requireScopes');
  expect(guard.name).toBe('jwtgate.guard');
});

test("Express gives the names to a route's layers", async () => {
  const showLayers = (req, res) => res.json(req.route.stack.map(({ name }) => name));
  const app = express().get('/', guard, requireScopes('a'), showLayers);
  const { body } = await get(app, await sign({ scope: 'a' }));
  expect(body).toEqual(['jwtgate.guard', 'jwtgate.requireScopes', 'showLayers']);
});
