const { execFileSync, spawn, spawnSync } = require('node:child_process');
const { cpSync, existsSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const request = require('supertest');
const { blocksOf, PAGES, toCommonJs } = require('../../support/docs');
const { eventually } = require('../../support/http');
const { ROOT } = require('../../support/root');
const { freePort } = require('../support/redis-server');
const { scratchFolder } = require('../../support/scratch');

const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache))/.test(name)),
);
const ENTRY_POINTS = Object.keys(require('../../../package.json').exports)
  .filter((path) => path !== './package.json')
  .map((path) => `jwtgate${path.slice(1)}`);
const WITHOUT_JOSE = ENTRY_POINTS.filter((entry) => entry !== 'jwtgate/jwe');
const [readmeApp] = blocksOf('README.md', 'ts');
const [readmeSetUp, readmeCurl] = blocksOf('README.md', 'sh');

function sh(cwd, command) {
  const { status, stdout, stderr } = spawnSync('sh', ['-ec', command], {
    cwd,
    env,
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(`${command}\n${stdout}${stderr}`);
  return stdout;
}

/** Starts the README's app with this command, and runs the README's curl lines against it. */
async function expectReadmeAppWorks(cwd, command) {
  const PORT = await freePort();
  const server = spawn('sh', ['-c', command], {
    cwd,
    env: { ...env, PORT },
    detached: true,
    stdio: 'ignore',
  });
  try {
    await eventually(() => request(`http://localhost:${PORT}`).get('/orders').expect(401));
    const claims = JSON.parse(sh(cwd, readmeCurl.replaceAll('3000', PORT)));
    expect(claims).toMatchObject({ sub: '1', scope: 'orders:read' });
  } finally {
    process.kill(-server.pid);
  }
}

/** A repository of the working tree as it is, with or without uncommitted changes. */
function snapshot() {
  const folder = scratchFolder();
  const files = execFileSync('git', ['ls-files', '-zco', '--exclude-standard'], { cwd: ROOT });
  for (const file of `${files}`.split('\0').filter(Boolean))
    cpSync(join(ROOT, file), join(folder, file));
  sh(
    folder,
    'git init -q; git add .; git -c user.name=test -c user.email=test@example.com commit -qm Snapshot',
  );
  return folder;
}

test('the README works word for word in an empty folder, from a git URL', async () => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'app.ts'), readmeApp);
  const lines = readmeSetUp.replace('/path/to/jwtgate', snapshot()).trim().split('\n');
  sh(cwd, lines.slice(0, -1).join('\n'));
  await expectReadmeAppWorks(cwd, lines.at(-1));
  writeFileSync(join(cwd, 'app.mjs'), readmeApp.replace(' as const', ''));
  await expectReadmeAppWorks(cwd, 'node --env-file=.env app.mjs');
});

describe('the packed tarball', () => {
  const cwd = scratchFolder();
  const write = (name, text) => (writeFileSync(join(cwd, name), text), name);
  const install = (packages) => sh(cwd, `npm install --no-audit --no-fund ${packages}`);
  const COMPILERS = ['typescript5', 'typescript-latest'];
  const compile = (compiler, files, flags = '--module nodenext --skipLibCheck') =>
    sh(
      cwd,
      `node node_modules/${compiler}/bin/tsc --noEmit --strict --target es2022 --types node ${flags} ${files.join(' ')}`,
    );
  let tarball;

  beforeAll(() => {
    tarball = join(cwd, sh(ROOT, `npm pack --silent --pack-destination ${cwd}`).trim());
    write('package.json', '{ "private": true }');
    install(`${tarball} express supertest jest @types/node@20 zod valibot redis ioredis`);
    install('pg @types/pg postgres @electric-sql/pglite @types/better-sqlite3');
    install('typescript5@npm:typescript@5 typescript-latest@npm:typescript@latest');
    sh(cwd, 'npx jwtgate keygen HS256 --out .env');
    cpSync(join(__dirname, 'consumer'), cwd, { recursive: true });
  });

  test('is clean under publint and attw', () => {
    expect(sh(ROOT, `npx publint run ${tarball} --strict`)).toContain('All good');
    expect(sh(ROOT, `npx attw ${tarball}`)).toContain('No problems found');
  });

  test("runs the README's app by require and by ESM import", async () => {
    const files = [
      write('app.cjs', toCommonJs(readmeApp)),
      write('app.mjs', readmeApp.replace(' as const', '')),
    ];
    for (const file of files) await expectReadmeAppWorks(cwd, `node --env-file=.env ${file}`);
  });

  test('gives both module systems the same names, and loads jose only for jwtgate/jwe', () => {
    const script = `
      const loaded = () => Object.keys(require.cache).map((path) => /.*node_modules.([^/]+)/.exec(path)?.[1]);
      const entries = ${JSON.stringify([...WITHOUT_JOSE, 'jwtgate/jwe'])};
      // The main entry point loads its parts at their first use.
      require('jwtgate').createSessions({ key: 'x'.repeat(32), algorithm: 'HS256' });
      for (const entry of entries) require(entry), console.log([...new Set(loaded())].sort().join());
      for (const entry of entries) import(entry).then((esm) => {
        for (const name in require(entry)) assert.equal(esm[name], require(entry)[name]);
      });`;
    expect(`${execFileSync(process.execPath, ['-e', script], { cwd })}`.trim().split('\n')).toEqual(
      [...WITHOUT_JOSE.map(() => 'cookie,jwtgate,lru-cache'), 'cookie,jose,jwtgate,lru-cache'],
    );
  });

  test('loads sessions and DPoP only for an app that uses them', () => {
    const script = `
      const { createSessions, jwtMiddleware } = require('jwtgate');
      const jwt = { key: 'x'.repeat(32), algorithm: 'HS256' };
      const show = () => console.log(['dpop.js', 'sessions.js'].filter((name) => Object.keys(require.cache).some((path) => path.endsWith(name))).join());
      jwtMiddleware(jwt), show();
      jwtMiddleware({ ...jwt, dpop: { baseUrl: 'https://api.test' } }), show();
      createSessions(jwt), show();`;
    expect(`${execFileSync(process.execPath, ['-e', script], { cwd })}`).toBe(
      '\ndpop.js\ndpop.js,sessions.js\n',
    );
  });

  test('lets the process end by itself after a login and a failed fetch', () => {
    const script = `
      const { createSessions, remoteKeys } = require('jwtgate');
      const fetch = () => Promise.reject(new Error('down'));
      remoteKeys('https://id.test', { fetch, timeout: '5m' }).preload().catch(({ code }) => console.log(code));
      createSessions({ key: 'x'.repeat(32), algorithm: 'HS256' }).start({ sub: '1' }, {}, { setHeader() {} });`;
    const { status, stdout } = spawnSync(process.execPath, ['-e', script], {
      cwd,
      timeout: 50_000,
    });
    expect([status, `${stdout}`]).toEqual([0, 'keys_unavailable\n']);
  });

  test("runs the testing page's examples and the README's app under stock Jest", () => {
    const given = `
      const createApp = (guard) => require('express')().use(guard, (req, res) => res.end());
      const createMyStore = require('jwtgate').memoryStore;`;
    blocksOf('docs/testing.md', 'ts').forEach((code, index) =>
      write(`page${index}.test.js`, given + toCommonJs(code)),
    );
    const check = `test('logs in', () =>
      require('supertest')(app).post('/login').send({ email: 'demo@example.com', password: 'demo' }).expect(200));`;
    write(
      'entries.test.js',
      `test.each(${JSON.stringify(WITHOUT_JOSE)})('%s loads', (entry) => void require(entry));`,
    );
    write('readme.test.js', toCommonJs(readmeApp.replace(/app\.listen.*/, check)));
    write(
      'reset.test.js',
      `const { ConfigError, createVerifier } = require('jwtgate');
      test('has one set of classes', () => (jest.resetModules(), expect(createVerifier).toThrow(ConfigError)));`,
    );
    const report = JSON.parse(
      sh(cwd, 'node --env-file=.env node_modules/jest/bin/jest.js -i --json'),
    );
    expect(report).toMatchObject({ success: true, numPassedTestSuites: 6 });
  });

  test("loads jwtgate/jwe under Jest with the testing page's settings", () => {
    install('@swc/core @swc/jest');
    write('swc.config.js', blocksOf('docs/testing.md', 'js')[0]);
    write(
      'jwe.test.js',
      `const { createSigner, createVerifier } = require('jwtgate');
      const { decrypter, encrypter } = require('jwtgate/jwe');
      const jwe = { key: 'x'.repeat(32), algorithm: 'dir', encryption: 'A256GCM' };
      test('opens', async () => {
        const token = await createSigner({ encrypt: encrypter(jwe) })({ sub: '1' });
        expect((await createVerifier({ decrypt: decrypter(jwe) })(token)).claims.sub).toBe('1');
      });`,
    );
    const report = JSON.parse(sh(cwd, 'npx jest --config swc.config.js --json jwe.test.js'));
    expect(report).toMatchObject({ success: true, numPassedTests: 1 });
  });

  test.each(COMPILERS)('compiles with %s and no @types/express', (compiler) => {
    expect(existsSync(join(cwd, 'node_modules/@types/express'))).toBe(false);
    expect(compile(compiler, ['types.mts'])).toBe('');
    // As their originals', the types of the drop-ins need those of Express.
    const imports = ENTRY_POINTS.filter((entry) => !entry.endsWith('-jwt')).map(
      (entry) => `import '${entry}';`,
    );
    expect(compile(compiler, [write('entries.ts', imports.join('\n'))], '--module nodenext')).toBe(
      '',
    );
  });

  test.each([4, 5])('compiles every block of the manual with @types/express %i', (version) => {
    // The types of node:sqlite begin with Node 22.
    install(`@types/express@${version} @types/passport @types/supertest @types/node@22`);
    install('express-rate-limit @types/cors');
    // test/integrations compiles that page, where its frameworks are installed.
    const blocks = PAGES.filter((page) => page !== 'docs/frameworks.md').flatMap((page) =>
      blocksOf(page, 'ts').map((code, index) =>
        write(`${page.replace(/\W/g, '-')}-${index}.mts`, code),
      ),
    );
    expect(blocks.length).toBeGreaterThan(20);
    for (const compiler of COMPILERS)
      expect(compile(compiler, ['manual.d.ts', 'sql-drivers.mts', ...blocks])).toBe('');
    const beside = write('beside.ts', "import 'passport';\nimport 'jwtgate/express';");
    expect(compile(COMPILERS[0], [beside], '--module nodenext')).toBe('');
  });
});

test('the public types have no any', () => {
  for (const entry of ENTRY_POINTS.map((name) => name.split('/')[1] ?? 'index')) {
    expect(readFileSync(join(ROOT, 'api', `${entry}.api.md`), 'utf8')).not.toMatch(
      /^(?!\s*\/\/).*\bany\b/m,
    );
  }
});
