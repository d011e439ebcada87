const { execFile } = require('node:child_process');
const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { listen } = require('../../support/http');
const { jwk, keysFor, secret } = require('../../support/keys');
const { ROOT } = require('../../support/root');
const { describeWithRelease } = require('../support/release');
const { scratchFolder } = require('../../support/scratch');
const { craft, inAnHour } = require('../../support/tokens');

const NAMES = '--issuer https://id.test --audience api';
const LOCKED_KEY = '--algorithm ES256 --key-file locked.pem --passphrase-env PASSPHRASE';
const WEAK_SECRET = '--algorithm HS256 --key-env WEAK_SECRET --encoding hex --allow-weak-key';

/** Command lines in which $TOKEN and $URL are filled in when they run. */
const USES = {
  keygen: 'keygen ES256 --format pem --out made.pem --json',
  signWithFile: `sign {"sub":"ada"} ${LOCKED_KEY} ${NAMES} --expires-in 1h --key-id a --json`,
  signWithVariable: `sign {"sub":"ada"} ${WEAK_SECRET} --json`,
  inspectWithFile: `inspect $TOKEN ${LOCKED_KEY} ${NAMES} --allow-padding --json`,
  inspectWithVariable: `inspect $TOKEN ${WEAK_SECRET} --json`,
  inspectNumericIds: `inspect $TOKEN ${WEAK_SECRET} --allow-numeric-ids --json`,
  inspectWithUrl: `inspect $TOKEN --algorithm ES256 --jwks-url $URL ${NAMES} --json`,
};

const manifestOf = (folder) => require(join(folder, 'package.json'));
const flagsIn = (text) => text.match(/--[a-z][a-z-]*/g);

describeWithRelease('the command', (release) => {
  const cwd = scratchFolder();
  const { privateKey, publicKey } = keysFor('ES256');
  const locked = { format: 'pem', type: 'pkcs8', cipher: 'aes-256-cbc', passphrase: secret };
  writeFileSync(join(cwd, 'locked.pem'), privateKey.export(locked));

  function run(folder, line, values) {
    const program = join(folder, manifestOf(folder).bin.jwtgate);
    const words = line.split(' ').map((word) => (word[0] === '$' ? values[word.slice(1)] : word));
    const env = { PASSPHRASE: secret, WEAK_SECRET: secret.slice(0, 16) };
    return new Promise((resolve) => {
      execFile(process.execPath, [program, ...words], { cwd, env }, (error, stdout) =>
        resolve({ exitCode: error?.code ?? 0, stdout }),
      );
    });
  }

  async function jsonOf(folder, line, values, exitCode = 0) {
    const result = await run(folder, line, values);
    expect(result).toMatchObject({ exitCode });
    return JSON.parse(result.stdout);
  }

  test("these tests use every flag in the release's help", async () => {
    const { stdout } = await run(release.folder, '--help');
    const commands = stdout.match(/(?<=^ {2})[a-z]+/gm);
    expect(commands).toContain('inspect');
    for (const command of commands) {
      const lines = Object.values(USES).filter((line) => line.startsWith(command));
      const used = [...flagsIn(lines.join(' ')), '--help', '--version'];
      const help = await run(release.folder, `${command} --help`);
      expect(flagsIn(help.stdout).filter((flag) => !used.includes(flag))).toEqual([]);
    }
  });

  test('answers --help and --version', async () => {
    expect((await jsonOf(ROOT, 'sign --help --json')).help).toContain('jwtgate sign');
    expect(await jsonOf(ROOT, '--version --json')).toMatchObject({
      version: manifestOf(ROOT).version,
    });
  });

  test('keygen writes both halves', async () => {
    expect(await jsonOf(ROOT, USES.keygen)).toMatchObject({ files: ['made.pem', 'made.pem.pub'] });
    expect(readFileSync(join(cwd, 'made.pem.pub'), 'utf8')).toContain('BEGIN PUBLIC KEY');
  });

  test.each([
    ['signWithFile', 'inspectWithFile'],
    ['signWithFile', 'inspectWithUrl'],
    ['signWithVariable', 'inspectWithVariable'],
  ])('%s and %s work across the two builds', async (sign, inspect) => {
    const keys = [jwk(publicKey, { kid: 'a' })];
    const { url } = await listen((req, res) => res.end(JSON.stringify({ keys })));
    async function signAndInspect(signer, inspector) {
      const { token } = await jsonOf(signer, USES[sign]);
      const report = await jsonOf(inspector, USES[inspect], { TOKEN: token, URL: url });
      const { iat, exp, sub, iss, aud } = report.claims;
      const { alg, kid } = report.header;
      return { verified: report.verified, alg, kid, sub, iss, aud, lifetime: exp - iat };
    }
    const reports = await Promise.all([
      signAndInspect(release.folder, ROOT),
      signAndInspect(ROOT, release.folder),
    ]);
    expect(reports[0]).toMatchObject({ verified: true, sub: 'ada' });
    expect(reports[1]).toEqual(reports[0]);
  });

  test('inspect takes a numeric id when told to', async () => {
    const key = Buffer.from(secret.slice(0, 16), 'hex');
    const TOKEN = craft({ sub: 7, exp: inAnHour() }, undefined, key);
    await jsonOf(ROOT, USES.inspectWithVariable, { TOKEN }, 1);
    expect(await jsonOf(ROOT, USES.inspectNumericIds, { TOKEN })).toMatchObject({ verified: true });
  });

  test('exits with 1 for a refused token, and with 2 for wrong use', async () => {
    const refusal = await jsonOf(ROOT, USES.inspectWithVariable, { TOKEN: 'a.b' }, 1);
    expect(refusal).toMatchObject({ verified: false, errors: [{ code: 'token_malformed' }] });
    expect(await jsonOf(ROOT, 'keygen --json', {}, 2)).toMatchObject({ error: 'wrong_use' });
  });

  test('exits with 3 for a key set that is unavailable', async () => {
    const { url } = await listen((req, res) => res.writeHead(500).end());
    const { token } = await jsonOf(ROOT, USES.signWithFile);
    const report = await jsonOf(ROOT, USES.inspectWithUrl, { TOKEN: token, URL: url }, 3);
    expect(report).toMatchObject({ errors: [{ code: 'keys_unavailable' }] });
  });
});
