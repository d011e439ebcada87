const { requireScopes } = require('jwtgate');
const { next, pass, serveSockets, TRANSPORTS } = require('./socket-io-app');

test.each(TRANSPORTS)('over %s, an API key connects until it is deleted', async (transport) => {
  const keys = new Map(['chat', 'other'].map((scope) => [scope, { sub: 'bot', scope }]));
  const guard = { opaque: (token) => keys.get(token) };
  const app = await serveSockets(4, transport, { guard, rules: [requireScopes('chat')] });
  expect(await app.try({ auth: { token: 'unknown' } })).toBe('token_revoked');
  expect(await app.try({ auth: { token: { sub: 'bot' } } })).toBe('token_malformed');
  expect(await app.try({ auth: { token: 'other' } })).toBe('insufficient_scope');
  expect(await app.try({ headers: { authorization: 'Bearer chat' } })).toBe('bot');

  const socket = await app.connect({ auth: { token: 'chat' } });
  const closed = next(socket, 'disconnect');
  keys.delete('chat');
  await pass(30);
  await closed;
  expect(socket.refusals).toEqual(['token_revoked']);
});
