const { sign: signBytes } = require('node:crypto');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { parseEnv } = require('node:util');
const express = require('express');
const jwtgate = require('jwtgate');
const { runShell } = require('../../support/command');
const { blocksOf, runBlock, runCode } = require('../../support/docs');
const { get, listen } = require('../../support/http');
const { jwk, keysFor, pem, secret } = require('../../support/keys');
const { scratchFolder } = require('../../support/scratch');
const { sign } = require('../../support/tokens');

const { createSigner, decodeUnverified, discoverKeys } = jwtgate;
const showUser = (req, res) => res.json(req.user);
const outcomeOf = ({ status, body }) => (status === 200 ? 'ok' : body.error);

/** The exports of the first block under a heading. */
const exportsOf = (page, heading, given) => runCode(blocksOf(page, 'ts', heading)[0], given);

/** Runs a page's shell blocks in a new folder, and gives a function that reads a file there. */
async function runShellOf(page) {
  const cwd = scratchFolder();
  expect(await runShell(blocksOf(page, 'sh').join(''), { cwd })).toMatchObject({ code: 0 });
  return (name) => readFileSync(join(cwd, name), 'utf8');
}

test('one service calls another, which checks the audience and the scope', async () => {
  const page = 'docs/guides/sign-tokens.md';
  const read = await runShellOf(page);
  const privateKey = read('billing.pem');
  const apiEnv = { BILLING_PUBLIC_KEY: read('billing.pem.pub') };
  const api = runBlock(page, '## Verify the token', express(), apiEnv, { handler: showUser });
  const env = { BILLING_PRIVATE_KEY: privateKey, ORDERS_URL: (await listen(api)).url };
  const { fetchOrders } = exportsOf(page, '## Sign a token', { process: { env } });

  const claims = await (await fetchOrders()).json();
  expect(claims).toMatchObject({ sub: 'billing', iss: 'billing', exp: claims.iat + 60 });

  const signAsBilling = createSigner({ key: privateKey, algorithm: 'ES256', issuer: 'billing' });
  const statusOf = async (given) => (await get(api, await signAsBilling(given), '/orders')).status;
  expect(await statusOf({ aud: 'reports', scope: 'orders:read' })).toBe(401);
  expect(await statusOf({ aud: 'orders' })).toBe(403);
});

test('each of several issuers has its own key and rules', async () => {
  const provider = 'https://login.example.com/';
  const { privateKey, publicKey } = keysFor('RS256');
  const document = { issuer: provider, jwks_uri: `${provider}keys`, keys: [jwk(publicKey)] };
  const fetch = jest.fn(async () => Response.json(document));
  const offline = { ...jwtgate, discoverKeys: (issuer) => discoverKeys(issuer, { fetch }) };
  const [page, env] = ['docs/guides/several-issuers.md', { BILLING_SECRET: secret }];
  const app = runBlock(page, '', express(), env, { require: () => offline }).use(showUser);
  const signAsProvider = createSigner({ key: privateKey, algorithm: 'RS256' });
  const outcome = async (signer, claims) =>
    outcomeOf(await get(app, await signer({ aud: 'my-api', ...claims })));
  const iat = Math.floor(Date.now() / 1000) - 120;

  expect(await outcome(signAsProvider, { iss: 'unlisted' })).toBe('claim_invalid');
  expect(fetch).not.toHaveBeenCalled();
  expect(await outcome(signAsProvider, { iss: provider, iat })).toBe('ok');
  expect(await outcome(sign, { iss: 'billing' })).toBe('ok');
  expect(await outcome(sign, { iss: 'billing', iat })).toBe('token_expired');
  expect(await outcome(sign, { iss: 'billing', aud: 'other' })).toBe('claim_invalid');
  expect(await outcome(sign, { iss: provider })).toBe('algorithm_not_allowed');
});

test('a token that a KMS has signed is verified with the public key', async () => {
  const page = 'docs/guides/kms.md';
  const { privateKey, publicKey } = keysFor('RS256');
  const kms = { sign: async (data) => signBytes('sha256', data, privateKey) };
  const token = await exportsOf(page, '## Sign through', { kms }).tokenFor('ada');
  const app = runBlock(page, '## Verify with', express(), { KMS_PUBLIC_KEY: pem(publicKey) });

  expect(decodeUnverified(token).header).toMatchObject({ alg: 'RS256', kid: 'kms-1' });
  expect((await get(app.use(showUser), token)).body).toMatchObject({ sub: 'ada' });
});

test('an encrypted token hides its claims and passes, and a plain token no longer does', async () => {
  const page = 'docs/guides/encrypt-tokens.md';
  const read = await runShellOf(page);
  const env = parseEnv(read('.env'));
  const signPlain = createSigner({ key: env.JWT_SECRET, algorithm: 'HS256' });
  const app = express();
  const printed = exportsOf(page, '', { app, process: { env } });
  const token = await printed.sign({ sub: 'ada' });
  app.use(showUser);

  expect(() => decodeUnverified(token)).toThrow('not a well-formed JWT');
  expect((await get(app, token)).body).toMatchObject({ sub: 'ada' });
  expect(outcomeOf(await get(app, await signPlain({ sub: 'ada' })))).toBe('token_malformed');
});
