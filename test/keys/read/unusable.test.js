const { createSecretKey, generateKeyPairSync, randomBytes } = require('node:crypto');
const { createSigner, createVerifier, loadKey, remoteKeys } = require('jwtgate');
const { jwk, keyPair, pem, secret } = require('../../support/keys');
const { captureWarnings, craft, mistake, verdict } = require('../../support/tokens');

const { privateKey, publicKey } = keyPair('P-256');
const text = pem(privateKey);
const weak = generateKeyPairSync('rsa', { modulusLength: 1024 });
const remote = () => remoteKeys('https://id.test/jwks');

test.each([
  ['a file name', 'private.PEM', /is a file path. Pass the content/],
  ['a path with no ending', '/run/secrets/jwt', /looks like a file path/],
  ['a relative path', '../keys/jwt', /looks like a file path/],
  ['a Windows path', 'C:\\keys\\jwt', /looks like a file path/],
  ['a URL', 'https://id.test/jwks', /is a URL.*remoteKeys/],
  ['a secret', secret, /not a public or private key.*such as HS256/],
  ['JSON that is no key', '{"keys":[1],"a":"b"}', /not a public or private key/],
  ['the first line of a PEM', text.split('\n')[0], /cut off: a BEGIN or END.*double quotes/],
  ['a PEM without its first line', text.slice(28), /cut off: a BEGIN or END/],
  ['a PEM with two BEGIN lines', text.replace('END', 'BEGIN'), /cut off: a BEGIN or END/],
  ['a PEM with two END lines', text.replace('BEGIN', 'END'), /cut off: a BEGIN or END/],
  ['a PEM that lacks a line', text.split('\n').toSpliced(2, 1).join('\n'), /cut off or damaged/],
  ['two keys in one PEM', pem(publicKey) + pem(keyPair('RSA').publicKey), /as a list/],
  ['a cut-off JWK', JSON.stringify(jwk(privateKey)).slice(0, -9), /not valid JSON/],
  ['a JWK that lacks a member', jwk(privateKey, { x: undefined }), /not a valid JWK/],
  ['a JWK of 1000 more members', jwk(privateKey, Array(1000).fill(0)), /not a valid JWK/],
  ['a JWK for encryption', jwk(privateKey, { use: 'enc' }), /`use` or `key_ops` forbid it to/],
  ['a JWK for other operations', jwk(privateKey, { key_ops: ['deriveKey'] }), /forbid/],
  ['a JWK whose key_ops is no list', jwk(privateKey, { key_ops: 'sign verify' }), /forbid/],
  ['a JWK for another algorithm', jwk(privateKey, { alg: 'ES384' }), /for "ES384" only/],
  ['a JWK whose alg is no string', jwk(privateKey, { alg: ['ES256'] }), /for "" only/],
  ['a set of 10000', { keys: Array(10_000).fill(null) }, /no usable key/],
  ['a set of 10001', { keys: Array(10_001).fill(null) }, /10000 members at most/],
  ['an empty set', { keys: [] }, /a set with no usable key\.$/],
  ['a set of other keys', { keys: [jwk(weak.privateKey)] }, /no usable key. `key` is of type RSA/],
  ['another curve', keyPair('P-384').privateKey, /of type P-384, but ES256 needs P-256\. Pin/],
  ['another type', keyPair('Ed25519').privateKey, /of type Ed25519, but ES256 needs/],
  ['nothing', '', /is empty. Is its variable set/],
  ['more than 1 MiB', text.padEnd(2 ** 20 + 1), /larger than 1 MiB/],
  ['null', null, /must be text, bytes, .* but is null/],
  ['a promise', Promise.resolve(text), /is a promise. Await it/],
  ['a PEM with nine keys', text.repeat(9), /as a list/],
  [
    'a set with a huge key',
    { keys: [{ kty: 'RSA', n: 'AQAB', e: 'B'.repeat(16_385) }] },
    /16384 characters at most/,
  ],
  ['an empty list', [], /empty list|is missing/],
  ['a list with an unset variable', [privateKey, undefined], /`key` is missing its entry 2 of 2/],
  ['a misspelt description', { key: text, kid: 'a' }, /A key has no option "kid". Use `keyId`/],
  ['a passphrase that is no text', { key: text, passphrase: 1 }, /`passphrase` must be a string/],
  ['an unpinned algorithm', { key: text, algorithm: 'RS256' }, /among the pinned ones: ES256/],
])('%s gets its cause and its fix, and no key material', (_, key, expected) => {
  for (const make of [createSigner, createVerifier]) {
    const message = mistake(() => make({ key, algorithm: 'ES256' }));
    expect(message).toMatch(expected);
    expect(message).not.toMatch(/[\w+/-]{24}/);
  }
});

test('a public key cannot sign, and a remote set cannot either', () => {
  const signer = (key) => () => createSigner({ key, algorithm: 'ES256' });
  expect(mistake(signer(publicKey))).toMatch(/public key, which cannot sign. Pass the private/);
  expect(mistake(signer(remote()))).toMatch(/cannot be a remote set/);
});

test('key_ops of a private key cover its public half, but not the reverse', () => {
  const options = (key, operation) => ({
    key: jwk(key, { key_ops: [operation] }),
    algorithm: 'ES256',
  });
  expect(() => createVerifier(options(privateKey, 'sign'))).not.toThrow();
  expect(() => createVerifier(options(publicKey, 'verify'))).not.toThrow();
  expect(mistake(() => createVerifier(options(publicKey, 'sign')))).toMatch(/forbid it to verify/);
  expect(mistake(() => createSigner(options(privateKey, 'verify')))).toMatch(/forbid it to sign/);
});

test('a small RSA key needs allowWeakKey', async () => {
  const options = { key: weak.privateKey, algorithm: 'RS256' };
  expect(mistake(() => createVerifier(options))).toMatch(
    /1024 bits, but RS256 needs at least 2048/,
  );
  const allowed = { ...options, allowWeakKey: true };
  expect(await verdict(createVerifier(allowed)(await createSigner(allowed)({})))).toBe('ok');
});

test('loadKey refuses a key that is set aside for encryption', () => {
  const load = () => loadKey(jwk(publicKey, { use: 'enc' }), { algorithm: 'ES256' });
  expect(mistake(load)).toMatch(/forbid it to verify/);
});

test('loadKey reads one key only', () => {
  const keys = [jwk(publicKey), jwk(keyPair('P-256', 'other').publicKey)];
  expect(mistake(() => loadKey({ keys }, { algorithm: 'ES256' }))).toMatch(/has several/);
  expect(mistake(() => loadKey(text, {}))).toBe('loadKey needs the option `algorithm`.');
});

describe('a secret', () => {
  const bytes = Buffer.concat([Buffer.of(0xfb, 0xff), randomBytes(30)]);
  const load = (key, options) => loadKey(key, { algorithm: 'HS256', ...options }).export();

  test.each([
    ['HS256', 32],
    ['HS384', 48],
    ['HS512', 64],
  ])('for %s needs %i bytes', (algorithm, length) => {
    expect(load('x'.repeat(length), { algorithm })).toHaveLength(length);
    expect(mistake(() => load('x'.repeat(length - 1), { algorithm }))).toBe(
      `\`key\` is ${length - 1} bytes long, but ${algorithm} needs at least ${length}. ` +
        `Make one with: npx jwtgate keygen ${algorithm} (or: openssl rand -hex ${length})`,
    );
  });

  test('must be long enough for every pinned algorithm', () => {
    expect(mistake(() => load(bytes, { algorithm: ['HS256', 'HS512'] }))).toMatch(/HS512 needs/);
  });

  test.each([
    ` ${secret} `,
    `"${secret}"`,
    bytes.toString('base64'),
    'ünïcödé 密码 '.repeat(3),
    'a.long.secret.that.ends.like.a.key',
    `/${secret}`,
    `a/b.pem${secret}`,
    `${secret} https://a`,
    `{"a":"${secret}"}`,
  ])('is its text, byte for byte (%#)', (key) => {
    const warnings = captureWarnings();
    expect([load(key).toString(), warnings]).toEqual([key, []]);
  });

  test.each(['base64', 'base64url', 'hex'])('may be given in %s', (encoding) => {
    const warnings = captureWarnings();
    expect(load(`${bytes.toString(encoding)}\n`, { encoding })).toEqual(bytes);
    expect(load({ key: bytes.toString(encoding), encoding })).toEqual(bytes);
    const uneven = encoding === 'hex' ? `${secret}000` : `${secret}A=`;
    for (const key of [`!${secret}!`, `${secret}!!`, uneven]) {
      expect(mistake(() => load(key, { encoding }))).toMatch(`not valid ${encoding}`);
    }
    expect(warnings).toEqual([]);
  });

  test('in hex may be saved in UTF-16 or UTF-32', () => {
    const text = `\ufeff${bytes.toString('hex')}\r\n`;
    const utf32 = () => Buffer.from(Uint32Array.from(text, (one) => one.codePointAt(0)).buffer);
    for (const key of [Buffer.from(text, 'utf16le').swap16(), utf32(), utf32().swap32()]) {
      expect(load(key, { encoding: 'hex' })).toEqual(bytes);
    }
  });

  test('may be a JWK, if its k is base64url', () => {
    const k = bytes.toString('base64url');
    expect(load({ kty: 'oct', k })).toEqual(bytes);
    for (const wrong of [`!${k}`, `${k}!`, undefined]) {
      expect(mistake(() => load({ kty: 'oct', k: wrong }))).toMatch(/not a valid JWK/);
    }
  });

  test.each([
    ['secret_ends_in_newline', `${secret}\n`],
    ['secret_not_plain_text', `\ufeff${secret}`],
    ['secret_is_jwk_text', JSON.stringify({ kty: 'oct', k: secret })],
  ])('raises the warning %s, and is used as it is', (code, key) => {
    const warnings = captureWarnings();
    expect(load(key).toString()).toBe(key);
    const message = expect.stringMatching(/^The secret /);
    expect(warnings).toEqual([{ code, type: 'JwtgateWarning', message }]);
  });

  test.each([
    'public.pem',
    'jwtRS256.key.pub',
    'api.example.com.KEY',
    'jwks.json ',
    '/run/secrets/jwt',
    './secret',
    'C:\\keys\\jwt',
  ])('that is the file name %j raises a warning, which does not show it', (key) => {
    const warnings = captureWarnings();
    expect(load(key, { allowWeakKey: true }).toString()).toBe(key);
    expect(warnings).toMatchObject([{ code: 'secret_is_file_name' }]);
    expect(warnings[0].message).not.toContain(key);
  });

  test("that is too short, and a file's name, is told so", () => {
    expect(() => load('public.pem')).toThrow(/name of a file.*readFileSync.*10 bytes long/);
  });

  test('of random bytes may end in a line feed', () => {
    const warnings = captureWarnings();
    load(Buffer.concat([bytes, Buffer.of(10)]));
    expect(warnings).toEqual([]);
  });

  test.each([
    ['empty bytes', Buffer.alloc(0), /empty/],
    ['an empty KeyObject', createSecretKey(Buffer.alloc(0)), /empty/],
    ['white space in base64', { key: ' ', encoding: 'base64' }, /empty/],
    ['a path', './secrets/jwt.key', /file path/],
    ['a Windows path', 'C:\\jwt.txt', /file path/],
    ['a URL', 'https://id.test/.well-known/jwks.json', /URL/],
    ['a PEM in a KeyObject', createSecretKey(pem(publicKey), 'utf8'), /never be a shared secret/],
    ['a PEM in a JWK', jwk(createSecretKey(pem(publicKey), 'utf8')), /never be a shared secret/],
    ['a JWK as JavaScript', `{ kty: 'RSA', n: '${secret}' }`, /never be a shared secret/],
    ['a cut-off JWK', `{ "kty" : "RSA", "n": "${secret}`, /never be a shared secret/],
    [
      'an env line',
      ` KEY=${Buffer.from(pem(publicKey)).toString('base64')}`,
      /never be a shared secret/,
    ],
    ['an HTTP URL', ' http://id.test/keys', /URL/],
    ['a cut-off PEM', pem(publicKey).slice(0, 60), /never be a shared secret/],
    ['an OpenSSH key', `ssh-ed25519 AAAA${secret}`, /never be a shared secret/],
    ['a remote set', remote(), /never supplies a secret/],
  ])('is never %s, even with allowWeakKey', (_, key, message) => {
    const options = { key, algorithm: 'HS256', allowWeakKey: true };
    expect(mistake(() => createVerifier(options))).toMatch(message);
  });

  test('beside a key pair must say what it is', async () => {
    const algorithm = ['HS256', 'ES256'];
    expect(mistake(() => createVerifier({ key: secret, algorithm }))).toMatch(/must say which/);
    const key = [{ key: secret, algorithm: 'HS256' }, publicKey];
    const verify = createVerifier({ key, algorithm: [...algorithm, 'HS512'] });
    expect(await verdict(verify(craft({ exp: 4e9 })))).toBe('ok');
    const other = await createSigner({ key: secret, algorithm: 'HS512' })({});
    expect(await verdict(verify(other))).toBe('key_not_found');
  });
});
