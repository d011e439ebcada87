const { randomBytes } = require('node:crypto');
const { createSigner, createVerifier, jwtMiddleware } = require('jwtgate');
const { decrypter, encrypter } = require('jwtgate/jwe');
const { mcpAuth } = require('jwtgate/mcp');
const { get, guarded } = require('../../../support/http');
const { serveSessions } = require('../../../support/sessions');
const { craft, jwt, mistake, refusal, sign, verdict } = require('../../../support/tokens');

const typed = (typ, claims) => craft({ exp: 4e9, ...claims }, { alg: 'HS256', typ });

test.each([
  'logout+jwt',
  'secevent+jwt',
  'oauth-id-jag+jwt',
  'oauth-authz-req+jwt',
  'token-introspection+jwt',
  'dpop+jwt',
  'client-authentication+jwt',
  'oauth-client-attestation+jwt',
  'oauth-client-attestation-pop+jwt',
  'provided-claims+jwt',
  'jwk-set+jwt',
  'entity-statement+jwt',
  'resolve-response+jwt',
  'trust-mark+jwt',
  'trust-mark-delegation+jwt',
])('a token typed %s is refused in any spelling, unless `type` names it', async (type) => {
  const [usual, naming] = [jwt, { ...jwt, type }].map((options) => guarded(jwtMiddleware(options)));
  for (const typ of [type, `Application/${type.toUpperCase()}`]) {
    await get(usual, typed(typ)).expect(401, /claim_invalid/);
    await get(naming, typed(typ)).expect(200);
  }
  await get(usual, typed(`application/${type} ; charset=utf-8`)).expect(401);
});

test.each([
  undefined,
  null,
  '',
  'JWT',
  'JOSE',
  'at+jwt',
  'id_token+jwt',
  'my-logout+jwt',
  'constructor',
])('a token typed %j passes', (typ) => get(guarded(jwtMiddleware(jwt)), typed(typ)).expect(200));

test('the refusal says what the token is, and how to take it', async () => {
  expect(await refusal(createVerifier(jwt)(typed('logout+jwt')))).toMatchObject({
    detail: expect.stringMatching(/"logout\+jwt": this is a logout token, not an access.*`type`/),
    failures: [{ claim: 'typ', code: 'claim_invalid' }],
  });
});

test('each token is judged by its own type, whatever came before it', async () => {
  const app = guarded(jwtMiddleware(jwt));
  const statuses = [];
  for (const typ of [
    undefined,
    'logout+jwt',
    'logout+jwt',
    'JWT',
    'JWT',
    'logout+jwt',
    undefined,
  ]) {
    statuses.push((await get(app, typed(typ))).status);
  }
  expect(statuses).toEqual([200, 401, 401, 200, 200, 401, 200]);
});

test('an entry of `issuers` names a type for itself alone', async () => {
  const issuers = [{ issuer: 'events', type: 'secevent+jwt' }, { issuer: 'users' }];
  const verify = createVerifier({ ...jwt, issuers });
  expect(await verdict(verify(typed('secevent+jwt', { iss: 'events' })))).toBe('ok');
  expect(await verdict(verify(typed('secevent+jwt', { iss: 'users' })))).toBe('claim_invalid');
});

test('an MCP server does not take the grant from which its access token is made', async () => {
  const [url, issuer] = ['https://api.test/mcp', 'https://id.test'];
  const app = guarded(mcpAuth({ ...jwt, url, issuer }));
  await get(app, typed('at+jwt', { iss: issuer, aud: url })).expect(200);
  await get(app, typed('oauth-id-jag+jwt', { iss: issuer, aud: url })).expect(401);
});

test.each([
  ['signed', jwt],
  ['not signed', {}],
])('the type counts in an encrypted token that is %s', async (_, signing) => {
  const jwe = { key: randomBytes(32), algorithm: 'dir', encryption: 'A256GCM' };
  const header = { typ: 'logout+jwt' };
  const token = await createSigner({ ...signing, header, encrypt: encrypter(jwe) })({});
  const open = (more) => createVerifier({ ...signing, decrypt: decrypter(jwe), ...more })(token);
  expect(await verdict(open())).toBe('claim_invalid');
  expect(await verdict(open({ type: 'logout+jwt' }))).toBe('ok');
});

test("an app's own logout token does not pass its guard, and no option takes every type", async () => {
  await get(guarded(jwtMiddleware(jwt)), await sign({}, { header: { typ: 'logout+jwt' } })).expect(
    401,
  );
  expect(mistake(() => jwtMiddleware({ ...jwt, takesType: () => true }))).toContain('no option');
});

test.each([{}, { type: 'dpop+jwt' }])(
  'sessions that sign such a type work, with the guard %j',
  async (guard) => {
    const api = await serveSessions({ header: { typ: 'dpop+jwt' } }, guard);
    const tokens = await api.refreshed(await api.tokens());
    expect(await api.use(tokens)).toBe('ok');
    await api.post('/logout', { access_token: tokens.access_token }).expect(204);
    expect(await api.use(tokens)).toBe('token_revoked');
  },
);

test("a session's guard refuses a logout token that has its key, sub and sid", async () => {
  const api = await serveSessions();
  await api.tokens();
  const [{ id: sid }] = await api.sessions.list('ada');
  const use = (typ) => api.use({ access_token: typed(typ, { sub: 'ada', sid }) });
  expect([await use('JWT'), await use('logout+jwt')]).toEqual(['ok', 'claim_invalid']);
});
