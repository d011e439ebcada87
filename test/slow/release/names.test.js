const { execFileSync } = require('node:child_process');
const { join } = require('node:path');
const { JwtError } = require('jwtgate');
const { ROOT } = require('../../support/root');
const { describeWithRelease } = require('../support/release');
const { readReport } = require('./reports');

/** Runs outside Jest, so that the name resolves through package.json as it does for a user. */
function builtExportsOf(entryPoint) {
  const script = `Object.entries(require('${entryPoint}'))
    .map(([name, value]) => name + ': ' + typeof value).join()`;
  return `${execFileSync(process.execPath, ['-p', script], { cwd: ROOT })}`.trim().split(',');
}

describeWithRelease('public names', (release) => {
  test.each(release.entryPoints)('%s loads, with every value that it exported', (entryPoint) => {
    const released = Object.entries(release.require(entryPoint));
    const kinds = released.map(([name, value]) => `${name}: ${typeof value}`);
    expect(builtExportsOf(entryPoint)).toEqual(expect.arrayContaining(kinds));
  });

  test('package.json exports every path that it did', () => {
    const pathsOf = (folder) => Object.keys(require(join(folder, 'package.json')).exports);
    expect(pathsOf(ROOT)).toEqual(expect.arrayContaining(pathsOf(release.folder)));
  });

  const codes = [...readReport(release, 'jwtgate').matchAll(/(\w+): readonly \[(\d{3}),/g)];
  test.each(codes.map(([, code, status]) => [code, Number(status)]))(
    'the error code %s has the status %i',
    (code, status) => {
      const error = new JwtError(code);
      expect(error).toMatchObject({ name: 'JwtError', code, status });
      expect(error.toJSON()).toMatchObject({ error: code, message: expect.any(String) });
    },
  );
});
