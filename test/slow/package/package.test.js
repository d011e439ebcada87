const { execFileSync, spawnSync } = require('node:child_process');
const { cpSync, existsSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const ts = require('typescript');
const { brokenLinksOf } = require('../../../tools/markdown');
const { blocksOf, PAGES, toCommonJs } = require('../../support/docs');
const { ROOT } = require('../../support/root');
const { ENTRY_POINTS, expectReadmeAppWorks, readmeApp, sh } = require('./project');
const { LOADABLE, useProject, WITHOUT_JOSE } = require('./project');

describe('the packed tarball', () => {
  const { cwd, install, tarball, write } = useProject(
    'express @types/node@20 zod valibot redis ioredis pg @types/pg postgres @electric-sql/pglite ' +
      '@neondatabase/serverless libsql mongodb mongoose mysql2 prom-client @opentelemetry/api ' +
      '@types/better-sqlite3 typescript5@npm:typescript@5 typescript-latest@npm:typescript@latest',
  );
  const printedBy = (script) => `${execFileSync(process.execPath, ['-e', script], { cwd })}`;
  const COMPILERS = ['typescript5', 'typescript-latest'];
  const compile = (compiler, files, flags = '--module nodenext --skipLibCheck') =>
    sh(
      cwd,
      `node node_modules/${compiler}/bin/tsc --noEmit --strict --target es2022 --types node ${flags} ${files.join(' ')}`,
    );

  beforeAll(() => cpSync(join(__dirname, 'consumer'), cwd, { recursive: true }));

  test('is clean under publint and attw', () => {
    expect(sh(__dirname, `npx publint run ${tarball} --strict`)).toContain('All good');
    expect(sh(__dirname, `npx attw ${tarball}`)).toContain('No problems found');
  });

  test('has the whole manual, and every link in it works', () => {
    const installed = join(cwd, 'node_modules/jwtgate');
    const pages = [...PAGES, 'llms.txt'];
    expect(pages.flatMap((page) => brokenLinksOf(installed, page))).toEqual([]);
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
      for (const entry of entries) require(entry), console.log([...new Set(loaded())].sort().join());
      for (const entry of entries) import(entry).then((esm) => {
        for (const name in require(entry)) assert.equal(esm[name], require(entry)[name]);
      });`;
    expect(printedBy(script).trim().split('\n')).toEqual([
      ...WITHOUT_JOSE.map(() => 'cookie,jwtgate,lru-cache'),
      'cookie,jose,jwtgate,lru-cache',
    ]);
  });

  test('loads two files for a guard, with no store, encryption, drop-in or command in them', () => {
    const loaded = printedBy(`
      require('jwtgate').jwtMiddleware({ key: 'x'.repeat(32), algorithm: 'HS256' });
      console.log(Object.keys(require.cache).filter((path) => path.includes('/jwtgate/dist/')).join())`)
      .trim()
      .split(',');
    expect(loaded).toHaveLength(2);
    // The bundle names each source file in a comment.
    const sources = loaded.flatMap((path) => readFileSync(path, 'utf8').match(/ src\/\S+/g) ?? []);
    expect(sources).toContain(' src/guard/guard.ts');
    const optional = /\/(cli|compat|testing|redis|postgres|sqlite|mongodb|mysql)\/|jwe\/encryption/;
    expect(sources.filter((source) => optional.test(source))).toEqual([]);
  });

  test('gives each exported function its own name', () => {
    const misnamed = printedBy(`
      const exported = ${JSON.stringify(LOADABLE)}.flatMap((entry) => Object.entries(require(entry)));
      const functions = exported.filter(([, value]) => typeof value === 'function');
      assert(functions.length > 30);
      console.log(functions.filter(([name, value]) => value.name !== name).map(([name]) => name).join())`);
    expect(misnamed.trim()).toBe('');
  });

  test('shows an editor the doc comment of each exported function', () => {
    const file = join(cwd, write('hover.ts', "export * from 'jwtgate';"));
    const program = ts.createProgram([file], { module: ts.ModuleKind.Node20, types: [] });
    const checker = program.getTypeChecker();
    const values = checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
      .map((symbol) => checker.getAliasedSymbol(symbol))
      .filter(({ flags }) => flags & ts.SymbolFlags.Value);
    expect(values.map(({ name }) => name)).toContain('createSessions');
    const bare = values.filter((symbol) => symbol.getDocumentationComment(checker).length === 0);
    expect(bare.map(({ name }) => name)).toEqual([]);
  });

  test('works beside a second copy of itself', () => {
    cpSync(join(cwd, 'node_modules/jwtgate'), join(cwd, 'second'), { recursive: true });
    const printed = printedBy(`
      const [one, other] = [require('jwtgate'), require('./second')];
      const jwt = { key: 'x'.repeat(32), algorithm: 'HS256' };
      assert.notEqual(one.JwtError, other.JwtError);
      one.createSigner(jwt)({ scope: 'a' }).then((token) => {
        const req = { headers: { authorization: 'Bearer ' + token } };
        one.jwtMiddleware(jwt)(req, {}, () => {
          for (const scope of 'ab') {
            other.requireScopes(scope)(req, undefined, (error) => console.log(error instanceof one.JwtError, error?.code));
          }
        });
      });`);
    expect(printed).toBe('false undefined\ntrue insufficient_scope\n');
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

  test.each(COMPILERS)('compiles with %s and no @types/express', (compiler) => {
    expect(existsSync(join(cwd, 'node_modules/@types/express'))).toBe(false);
    expect(compile(compiler, ['types.mts'])).toBe('');
    const declaring = '--noEmit false --declaration --outDir out --module nodenext --skipLibCheck';
    expect(compile(compiler, ['typed-claims.mts'], declaring)).toBe('');
    // As their originals', the types of the drop-ins need those of Express. Hono's need Hono.
    const imports = ENTRY_POINTS.filter((entry) => !/(-jwt|hono)$/.test(entry)).map(
      (entry) => `import '${entry}';`,
    );
    expect(compile(compiler, [write('entries.ts', imports.join('\n'))], '--module nodenext')).toBe(
      '',
    );
  });

  test.each([4, 5])('compiles every block of the manual with @types/express %i', (version) => {
    // The types of node:sqlite begin with Node 22.
    install(
      `@types/express@${version} @types/passport @types/supertest @types/node@22 express-rate-limit @types/cors @types/connect connect ioredis`,
    );
    // The integrations compile the blocks that need a framework, where those are installed.
    const blocks = PAGES.filter((page) => !/(nextjs|sveltekit|koa)\.md$/.test(page)).flatMap(
      (page) =>
        blocksOf(page, 'ts')
          .filter((code) => !code.includes("from './auth.js'"))
          .map((code, index) => write(`${page.replace(/\W/g, '-')}-${index}.mts`, code)),
    );
    expect(blocks.length).toBeGreaterThan(100);
    for (const compiler of COMPILERS)
      expect(compile(compiler, ['manual.d.ts', 'drivers.mts', ...blocks])).toBe('');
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
