const { readdirSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { createVerifier, decodeUnverified } = require('jwtgate');
const { inShell, jwtgate, WITH_KEY } = require('../../support/command');
const { jwk, keyPair, pem, secret } = require('../../support/keys');
const { scratchFolder } = require('../../support/scratch');
const { jwt, sign, verdict } = require('../../support/tokens');

const utf16 = (text) => Buffer.from(text, 'utf16le');
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (one) => one.codePointAt(0)).buffer);
const asPowerShell = (text) => utf16(`\ufeff${text}\r\n`);
const { privateKey } = keyPair('P-256');

function signWithFile(content, args, options) {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'key'), content);
  return jwtgate(['sign', '--key-file', 'key', '--algorithm', ...args], { cwd, ...options });
}

test.each([
  ['UTF-8 with a BOM', (text) => `\ufeff${text}\r\n`],
  ['UTF-16LE', asPowerShell],
  ['UTF-16BE', (text) => asPowerShell(text).swap16()],
  ['UTF-16 without a BOM', utf16],
  ['UTF-32LE', (text) => utf32(`\ufeff${text}`)],
  ['UTF-32BE', (text) => utf32(`\ufeff${text}`).swap32()],
])('claims and a JWK saved as %s keep every character', async (_, save) => {
  const sub = 'café 密 😀 \ufeff\ufffd';
  const key = save(JSON.stringify(jwk(privateKey, { kid: 'clé' })));
  const { stdout, stderr } = await signWithFile(key, ['ES256'], {
    input: save(`{"sub":"${sub}"}`),
  });
  expect(decodeUnverified(stdout.trim())).toMatchObject({
    header: { kid: 'clé' },
    claims: { sub },
  });
  expect(stderr).toBe('');
});

test('a token saved by PowerShell is verified', async () => {
  const input = asPowerShell(await sign({}));
  expect((await jwtgate(['inspect', ...WITH_KEY], { input })).stdout).toMatch(/^VERIFIED/);
});

test('claims in Latin-1 are refused, with a command that converts them', async () => {
  const input = Buffer.from('{\r\n"sub":"café"}', 'latin1');
  const { code, stdout, stderr } = await jwtgate(['sign', ...WITH_KEY], { input });
  expect([code, stdout, stderr]).toEqual([2, '', expect.stringContaining('(line 2)')]);
  const cured = await inShell(`${/iconv.*/.exec(stderr)} | jwtgate sign ${WITH_KEY.join(' ')}`, {
    input,
  });
  expect(decodeUnverified(cured.stdout.trim()).claims.sub).toBe('café');
});

test.each([
  [`"$(printf '{"sub":"caf\\351"}')"`, 'The argument with the claims'],
  [`--audience "$(printf 'caf\\351')"`, '--audience'],
])('the Latin-1 argument %s is refused', async (words, name) => {
  const { code, stderr } = await inShell(`jwtgate sign ${words} ${WITH_KEY.join(' ')}`);
  expect([code, stderr]).toEqual([2, expect.stringContaining(`${name} is not in UTF-8`)]);
});

test.each([
  [`$(printf 'caf\\351')$SECRET`, /--key-env is not in UTF-8/],
  ['NAME=$SECRET', /looks like an env file/],
  ['café$SECRET', /^$/],
])('the variable %s signs, with the warning %s', async (value, warning) => {
  const { code, stderr } = await inShell(`SECRET="${value}"; jwtgate sign ${WITH_KEY.join(' ')}`);
  expect([code, stderr]).toEqual([0, expect.stringMatching(warning)]);
});

test('an encoded secret saved by PowerShell is read', async () => {
  const file = asPowerShell(Buffer.from(secret).toString('base64'));
  const { stdout } = await signWithFile(file, ['HS256', '--encoding', 'base64']);
  expect(await verdict(createVerifier(jwt)(stdout.trim()))).toBe('ok');
});

const locked = privateKey.export({
  format: 'pem',
  type: 'pkcs8',
  cipher: 'aes-128-cbc',
  passphrase: 'p',
});
test.each([
  ['a secret in UTF-16', asPowerShell(secret), ['HS256'], 0, /secret is in UTF-16/],
  ['a secret with a BOM', `\ufeff${secret}`, ['HS256'], 0, /byte order mark/],
  ['a secret with a last space', `${secret} `, ['HS256'], 0, /ends in a space/],
  ['an empty file', '', ['HS256'], 2, /--key-file is empty/],
  ['a secret with a CR', `${secret}\r`, ['HS256'], 0, /ends in a newline/],
  ['an option with a CR', secret, ['HS256', '--issuer', 'me\r'], 0, /--issuer ends in a carriage/],
  [
    'a JWK in Latin-1',
    Buffer.from(JSON.stringify(jwk(privateKey, { kid: 'é' })), 'latin1'),
    ['ES256'],
    0,
    /"kid" may lose/,
  ],
  ['a passphrase with a CR', locked, ['ES256', '--passphrase-env', 'P'], 2, /ends in a line break/],
  ['an env file in UTF-16', asPowerShell(`JWT_SECRET=${secret}`), ['HS256'], 2, /is an env file/],
  ...[
    `SECRET_KEY=${secret}\nPORT=3000`,
    `JWT_SECRET = ${secret}`,
    `JWT_HS256_SECRET=${secret}`,
    `# keys\r\nexport secret="${secret}"`,
  ].map((text) => [
    `the env file ${text.slice(0, 6)}`,
    text,
    ['HS256'],
    0,
    /looks like an env file/,
  ]),
  ['padded base64', `A${secret}==`, ['HS256'], 0, /^$/],
  ['a PEM in such a file', asPowerShell(`JWT_KEY="${pem(privateKey)}"`), ['ES256'], 0, /^$/],
])('sign says what is amiss with %s', async (_, content, args, exitCode, message) => {
  const { code, stderr } = await signWithFile(content, args, { env: { P: 'p\r' } });
  expect([code, stderr]).toEqual([exitCode, expect.stringMatching(message)]);
});

describe('when the disk takes only part of a key', () => {
  test('keygen --out leaves no file', async () => {
    const cwd = scratchFolder();
    const { code, stderr } = await inShell(
      'ulimit -f 1; jwtgate keygen RS256 --format pem --out key',
      { cwd },
    );
    expect([code, readdirSync(cwd)]).toEqual([2, []]);
    expect(stderr).toBe('jwtgate: key cannot be written (EFBIG). Nothing was written.\n');
  });

  test('keygen >> .env fails', async () => {
    const cwd = scratchFolder();
    const { code, stderr } = await inShell('ulimit -f 1; jwtgate keygen RS256 >> .env', { cwd });
    expect([code, stderr]).toEqual([2, 'jwtgate: cannot write the whole output (EFBIG).\n']);
  });
});
