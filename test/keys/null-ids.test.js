const { createSecretKey, randomBytes } = require('node:crypto');
const { CompactEncrypt } = require('jose');
const jsonwebtoken = require('jsonwebtoken');
const { createVerifier, decodeUnverified, jwtMiddleware, remoteKeys } = require('jwtgate');
const { decrypter } = require('jwtgate/jwe');
const { get, guarded } = require('../support/http');
const { keysFor } = require('../support/keys');
const { json, published, startProvider } = require('../support/provider');
const { craft, jwt, verdict } = require('../support/tokens');

test.each([{ kid: null }, { x5t: null }, { kid: null, x5t: null }])(
  'a header with %j names no key, so each key is tried',
  async (header) => {
    const keys = ['a', 'b'].map((name) => published(name, { x5t: `of ${name}` }));
    const { url } = await startProvider(json({ keys }));
    const rules = { algorithm: 'ES256', issuer: false, audience: false };
    const app = guarded(jwtMiddleware({ ...rules, key: remoteKeys(url) }));
    const signedWith = (name) =>
      jsonwebtoken.sign({ exp: 4e9 }, keysFor('ES256', name).privateKey, {
        algorithm: 'ES256',
        header,
      });
    await get(app, signedWith('b')).expect(200);
    await get(app, signedWith('c')).expect(401, /signature_invalid/);
  },
);

test('a null kid is absent for the app too', async () => {
  const token = craft({ exp: 4e9 }, { alg: 'HS256', kid: null });
  expect(decodeUnverified(token).header).toStrictEqual({ alg: 'HS256' });
  const verify = createVerifier({ ...jwt, requiredHeaders: ['kid'] });
  expect(await verdict(verify(token))).toBe('claim_invalid');
});

test('an encrypted token may have a null kid', async () => {
  const key = createSecretKey(randomBytes(32));
  const token = await new CompactEncrypt(new TextEncoder().encode('{"exp":4e9}'))
    .setProtectedHeader({ alg: 'dir', enc: 'A256GCM', kid: null })
    .encrypt(key);
  const options = { key: { key, keyId: 'a' }, algorithm: 'dir', encryption: 'A256GCM' };
  expect(await verdict(createVerifier({ decrypt: decrypter(options) })(token))).toBe('ok');
});
