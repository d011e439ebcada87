// runtimes/smoke.mjs on Bun, on Deno, and bundled by esbuild.
const assert = require('node:assert/strict');
const { copyFileSync, writeFileSync } = require('node:fs');
const { delimiter, join } = require('node:path');
const { describe, test } = require('node:test');
const { blocksOf } = require('../../support/docs');
const { commandOf, run, runOnLoopback, scratchFolder } = require('./runtimes/programs');
const { createProject, MODULES } = require('./support/project');

const SMOKE = join(__dirname, 'runtimes', 'smoke.mjs');
const PARTS = ['signing', 'encryption', 'guard', 'remote keys', 'cookie sessions', 'drop-ins'];

for (const name of ['Bun', 'Deno']) {
  test(`the smoke test passes on ${name}`, (t) => {
    const command = commandOf(t, name);
    if (command) assert.deepEqual(runOnLoopback(t, [...command, SMOKE]), PARTS);
  });
}

describe('a bundle', () => {
  const [printed] = blocksOf('docs/guides/frameworks/esbuild.md', 'sh');
  const withoutBanner = printed.replace(/\\\n.*/s, '');
  const PATH = join(MODULES, '.bin') + delimiter + process.env.PATH;

  /** Bundles the project's app.js, and runs the result where there is no node_modules. */
  function bundleAndRun(t, { folder }, command) {
    const [, file] = /--outfile=(\S+)/.exec(command);
    run(['sh', '-c', command], { cwd: folder, env: { PATH } });
    const elsewhere = scratchFolder(t);
    copyFileSync(join(folder, file), join(elsewhere, file));
    return run([process.execPath, file], { cwd: elsewhere });
  }

  function projectWithDropIn(t) {
    const project = createProject(t, { without: ['jsonwebtoken'] });
    writeFileSync(
      join(project.folder, 'app.js'),
      `import { expressjwt } from 'jwtgate/express-jwt';
      const req = { headers: { authorization: 'Bearer abc' } };
      expressjwt({ secret: 'x', algorithms: ['HS256'] })(req, {}, ({ inner }) => console.log(String(inner)));`,
    );
    return project;
  }
  const REFUSAL = ['JsonWebTokenError: jwt malformed'];

  test("made with the manual's command passes the smoke test", (t) => {
    const project = createProject(t);
    copyFileSync(SMOKE, join(project.folder, 'app.js'));
    assert.deepEqual(bundleAndRun(t, project, printed), PARTS);
  });

  test('of a drop-in needs no jsonwebtoken', (t) => {
    assert.deepEqual(bundleAndRun(t, projectWithDropIn(t), printed), REFUSAL);
  });

  test('needs the banner as an ES module, and not as CommonJS', (t) => {
    const project = projectWithDropIn(t);
    assert.throws(
      () => bundleAndRun(t, project, withoutBanner),
      /Dynamic require of "\w+" is not supported/,
    );
    const asCommonJs = withoutBanner.replace('=esm', '=cjs').replace('.mjs', '.cjs');
    assert.deepEqual(bundleAndRun(t, project, asCommonJs), REFUSAL);
  });
});
