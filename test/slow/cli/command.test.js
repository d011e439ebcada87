const { readdirSync, readFileSync, statSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { createSigner, createVerifier } = require('jwtgate');
const { decrypter, encrypter } = require('jwtgate/jwe');
const manifest = require('../../../package.json');
const { jwtgate, keygen, WITH_KEY } = require('../../support/command');
const { HAS_ML_DSA, keyPair, secret } = require('../../support/keys');
const { signedWith, startProvider } = require('../../support/provider');
const { scratchFolder } = require('../../support/scratch');
const { craft, jwt, sign, verdict } = require('../../support/tokens');

const now = () => Math.floor(Date.now() / 1000);

describe('keygen', () => {
  test.each(['HS512', 'RS256', 'ES384', 'EdDSA', 'ES256K', ...(HAS_ML_DSA ? ['ML-DSA-44'] : [])])(
    '%s gives env lines that work',
    async (algorithm) => {
      const env = await keygen(algorithm);
      const token = await createSigner({ key: env.JWT_SECRET ?? env.JWT_PRIVATE_KEY, algorithm })(
        {},
      );
      const verify = createVerifier({ key: env.JWT_SECRET ?? env.JWT_PUBLIC_KEY, algorithm });
      expect(await verdict(verify(token))).toBe('ok');
    },
  );

  test('makes keys for encryption too', async () => {
    const { JWT_ENCRYPTION_SECRET: key } = await keygen('A256GCM');
    const options = {
      key: { key, encoding: 'base64url' },
      algorithm: 'dir',
      encryption: 'A256GCM',
    };
    const token = await createSigner({ encrypt: encrypter(options) })({});
    expect(await verdict(createVerifier({ decrypt: decrypter(options) })(token))).toBe('ok');
    expect(await jwtgate(['inspect', token])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/encrypted \(a JWE\).*A256GCM/),
    });
  });

  test.each([
    ['ES256', 'pem', 'key.pub'],
    ['ES256', 'jwk', 'key.pub'],
    ['HS256', 'jwk', 'key'],
    ['ES256K', 'jwk', 'key.pub'],
    ...(HAS_ML_DSA
      ? [
          ['ML-DSA-65', 'jwk', 'key.pub'],
          ['ML-DSA-87', 'pem', 'key.pub'],
        ]
      : []),
  ])(
    '%s as %s files of mode 0600 serves sign and inspect',
    async (algorithm, format, publicFile) => {
      const cwd = scratchFolder();
      await jwtgate(['keygen', algorithm, '--format', format, '--out', 'key'], { cwd });
      for (const file of ['key', publicFile])
        expect(statSync(join(cwd, file)).mode & 0o777).toBe(0o600);
      const using = (file) => ['--algorithm', algorithm, '--key-file', file];
      const { stdout: input } = await jwtgate(['sign', '{"sub":"ada"}', ...using('key')], { cwd });
      const { code, stdout } = await jwtgate(['inspect', ...using(publicFile)], { cwd, input });
      expect([code, stdout]).toEqual([0, expect.stringMatching(/^VERIFIED.*"sub": "ada"/s)]);
    },
  );

  test.each(['key', 'key.pub'])('overwrites no %s, and leaves no half behind', async (file) => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, file), 'mine');
    const { code, stderr } = await jwtgate(['keygen', 'ES256', '--format=pem', '--out=key'], {
      cwd,
    });
    expect([code, stderr]).toEqual([
      2,
      `jwtgate: ${file} exists already. Nothing was written. Name a new file, or leave out --out to print the key.\n`,
    ]);
    expect([readdirSync(cwd), readFileSync(join(cwd, file), 'utf8')]).toEqual([[file], 'mine']);
  });
});

describe('sign', () => {
  test('takes claims on standard input, and options', async () => {
    const options = ['--expires-in', '1h', '--issuer', 'me', '--audience', 'api', '--key-id', 'k'];
    const input = '\ufeff{"name":"Zoë"}\r\n';
    const { stdout } = await jwtgate(['sign', ...WITH_KEY, ...options, '--json'], { input });
    const { header, claims } = await createVerifier(jwt)(JSON.parse(stdout).token);
    expect(claims).toMatchObject({ name: 'Zoë', iss: 'me', aud: 'api', exp: claims.iat + 3600 });
    expect(header.kid).toBe('k');
  });

  test('opens a key with a passphrase from the environment', async () => {
    const locked = { format: 'pem', type: 'pkcs8', cipher: 'aes-256-cbc', passphrase: secret };
    const env = { KEY: keyPair('P-256').privateKey.export(locked) };
    const args = ['sign', '--key-env', 'KEY', '--algorithm', 'ES256', '--passphrase-env', 'SECRET'];
    const verify = createVerifier({ key: keyPair('P-256').publicKey, algorithm: 'ES256' });
    expect(await verdict(verify((await jwtgate(args, { env })).stdout.trim()))).toBe('ok');
  });
});

describe('inspect', () => {
  test.each([
    ['an argument', (token) => [[token]]],
    ['two words', (token) => [['Bearer', token]]],
    ['a quoted header on standard input', (token) => [[], `"Authorization: Bearer ${token}"\r\n`]],
    ['a wrapped line', (token) => [['-'], token.replace(/.{40}/g, '$&\n')]],
  ])('shows a token given as %s, plainly unverified', async (_, paste) => {
    const [args, input] = paste(craft({ sub: 'ada', iat: 0, exp: now() - 190, nbf: now() + 9000 }));
    const { code, stdout } = await jwtgate(['inspect', ...args], { input });
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(/^UNVERIFIED.*"HS256".*"sub": "ada"/s),
    ]);
    expect(stdout).toMatch(
      /1970-01-01T00:00:00Z {2}issued.*valid in 2 hours.*expired 3 minutes ago/s,
    );
  });

  test('says every check that fails, also behind a bad signature', async () => {
    const token = craft({ exp: 1, iss: 'me/' }, undefined, 'other');
    const args = ['inspect', token, ...WITH_KEY, '--issuer', 'me', '--audience', 'api'];
    const { code, stdout } = await jwtgate(args);
    expect(code).toBe(1);
    expect(stdout).toMatch(
      /^REFUSED.*signature_invalid.*token_expired.*final slash.*"aud" is miss/s,
    );
    expect(JSON.parse((await jwtgate([...args, '--json'])).stdout)).toMatchObject({
      verified: false,
      errors: [
        { code: 'signature_invalid' },
        { failures: [{ claim: 'exp' }, { claim: 'iss' }, { claim: 'aud' }] },
      ],
    });
  });

  test('fetches the URL that was typed, and no other', async () => {
    const provider = await startProvider();
    const token = await signedWith('a', { iss: provider.url });
    const args = ['inspect', token, '--jwks-url', `${provider.url}/typed`, '--algorithm', 'ES256'];
    expect(
      (await jwtgate(['inspect', await sign({}, { header: { jku: provider.url } })])).code,
    ).toBe(0);
    expect((await jwtgate(args)).stdout).toMatch(/^VERIFIED/);
    provider.answer = (req, res) => res.writeHead(302, { location: '/other' }).end();
    expect(await jwtgate(args)).toMatchObject({
      code: 3,
      stdout: expect.stringContaining('it redirects'),
    });
    expect(provider.requests).toEqual(['/typed', '/typed']);
  });

  test('tells a key set that is unreachable from a token that is bad', async () => {
    const provider = await startProvider();
    const args = [
      'inspect',
      await signedWith('b'),
      '--jwks-url',
      provider.url,
      '--algorithm=ES256',
    ];
    expect(await jwtgate(args)).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^REFUSED/),
    });
    provider.answer = (req) => req.socket.destroy();
    expect(await jwtgate(args)).toMatchObject({
      code: 3,
      stdout: expect.stringMatching(/^UNVERIFIED: the key set is unavailable/),
    });
  });

  test.each([[[]], [['--json']], [WITH_KEY]])(
    'with %j lets no control character through',
    async (args) => {
      const text = '\u001b]0;x\u0007\u009b2J\u202e\u007f';
      const { stdout } = await jwtgate([
        'inspect',
        craft({ [text]: text }, { alg: text }),
        ...args,
      ]);
      expect(stdout).toMatch(/^[ -~\n]+$/);
      expect(stdout).toContain('\\u009b2J\\u202e');
    },
  );

  test('refuses what is no token', async () => {
    const { code, stdout } = await jwtgate(['inspect', 'abc']);
    expect([code, stdout]).toEqual([
      1,
      expect.stringContaining('token_malformed: The token is opaque'),
    ]);
  });
});

test.each([
  ['', /Name a command/],
  ['keygen HS1', /Name an algorithm: HS256/],
  ...(HAS_ML_DSA ? [] : [['keygen ML-DSA-44', /needs Node 24.7 or later/]]),
  ['keygen HS256 --format pem', /no PEM form/],
  ['keygen HS256 --format xml', /env, pem or jwk/],
  ['keygen HS256 --out', /--out needs a value/],
  ['keygen HS256 --bits 1', /--bits is not an option/],
  ['keygen HS256 ES256', /too many arguments/],
  ['sign', /--key-file or --key-env/],
  ['sign --secret hunter2', /never an argument/],
  ['sign --key-env hunter2', /That variable is not set/],
  ['sign --key-file hunter2', /cannot be read \(ENOENT\)/],
  ['sign --key-env SECRET', /--algorithm is missing/],
  ['sign --key-env SECRET --algorithm RS256', /not a public or private key/],
  ['sign [1] --key-env SECRET --algorithm HS256', /must be a JSON object/],
  ['sign {"id":9007199254740993} --key-env SECRET --algorithm HS256', /too large to keep/],
  ['sign {sub:hunter2} --key-env SECRET --algorithm HS256', /not valid JSON \(line 1\).*shell/],
  ['inspect', /Give a token/],
  ['inspect a --issuer me', /--issuer needs --key-file/],
  ['inspect a --issuer a --issuer b', /given twice/],
  ['inspect a --jwks-url http://id.test --algorithm RS256', /must be https/],
])('"jwtgate %s" is wrong use, in one line that echoes no key', async (line, message) => {
  const { code, stdout, stderr } = await jwtgate(line.split(' ').filter(Boolean));
  expect([code, stdout, stderr]).toEqual([2, '', expect.stringMatching(/^jwtgate: .*\n$/)]);
  expect(stderr).toMatch(message);
  expect(stderr).not.toContain('hunter2');
});

test('--help, --version and --json', async () => {
  expect(await jwtgate('--version')).toEqual({
    code: 0,
    stdout: `${manifest.version}\n`,
    stderr: '',
  });
  expect((await jwtgate('--help')).stdout).toMatch(/keygen.*sign.*inspect.*Exit codes/s);
  expect((await jwtgate(['sign', '-h'])).stdout).toMatch(/^Usage: jwtgate sign/);
  expect(JSON.parse((await jwtgate(['keygen', '--json'])).stdout).error).toBe('wrong_use');
});

test.each(['-h', '--help', '--version', '--json', '--key'])(
  'after --, %s is the token or the claims',
  async (word) => {
    const input = await sign({});
    expect(await jwtgate(['inspect', ...WITH_KEY, '--', word], { input })).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^REFUSED.*token_malformed/s),
    });
    for (const command of [['sign', ...WITH_KEY], ['keygen']]) {
      expect(await jwtgate([...command, '--', word])).toMatchObject({ code: 2, stdout: '' });
    }
  },
);

test.each(['-', 'Bearer'])('after --, %s does not verify standard input', async (word) => {
  const { code } = await jwtgate(['inspect', ...WITH_KEY, '--', word], { input: await sign({}) });
  expect(code).toBe(word === '-' ? 1 : 2);
});

test('inspect verifies a logout token only with --type', async () => {
  const token = craft({ exp: now() + 60 }, { alg: 'HS256', typ: 'logout+jwt' });
  const codeOf = async (...more) => (await jwtgate(['inspect', token, ...WITH_KEY, ...more])).code;
  expect([await codeOf(), await codeOf('--type', 'logout+jwt')]).toEqual([1, 0]);
});

test('options before -- count, and the value of one never asks for help', async () => {
  const inspect = async (...options) =>
    jwtgate(['inspect', ...WITH_KEY, ...options, '--', await sign({})]);
  expect(JSON.parse((await inspect('--json')).stdout).verified).toBe(true);
  expect((await inspect('-h')).stdout).toMatch(/^Usage/);
  expect((await inspect('--audience', '-h')).code).toBe(1);
  expect((await inspect('--issuer', '--version')).code).toBe(2);
});

test('inspect takes numeric ids with the flag that its refusal calls for', async () => {
  const token = craft({ sub: 7, exp: now() + 60 }, { alg: 'HS256', kid: 1 });
  const codeOf = async (...flags) => (await jwtgate(['inspect', token, ...flags])).code;
  const flags = [[], WITH_KEY, [...WITH_KEY, '--allow-numeric-ids']];
  expect(await Promise.all(flags.map((some) => codeOf(...some)))).toEqual([0, 1, 0]);
});
