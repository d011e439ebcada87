const { readFileSync, writeFileSync } = require('node:fs');
const { basename, join } = require('node:path');
const ts = require('typescript');
const { ROOT } = require('../../support/root');
const { describeWithRelease } = require('../support/release');
const { scratchFolder } = require('../../support/scratch');
const { generateProgram } = require('./generated-program');

const DIST = join(ROOT, 'dist');
const OPTIONS = {
  strict: true,
  noEmit: true,
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2023.d.ts'],
  module: ts.ModuleKind.Node20,
  types: ['node'],
  typeRoots: [join(ROOT, 'node_modules', '@types')],
};

/** What the manual promises and a report cannot show. */
const AUGMENTING_PROGRAM = `
import { createVerifier } from 'jwtgate';
import 'jwtgate/express';
declare module 'jwtgate' {
  interface Claims { org?: string }
}
declare const req: Express.Request;
req.user?.org satisfies string | undefined;
(await createVerifier({})('')).claims.org satisfies string | undefined;`;

/** Left alone, a file in the release's folder would get the release's own types. */
function pathsToToday(entryPoints) {
  const declarationsOf = (entryPoint) =>
    ts.resolveModuleName(entryPoint, join(ROOT, 'app.ts'), OPTIONS, ts.sys).resolvedModule;
  return Object.fromEntries(
    entryPoints.map((entryPoint) => [entryPoint, [declarationsOf(entryPoint).resolvedFileName]]),
  );
}

function describeError({ file, start, messageText }) {
  const { line } = file.getLineAndCharacterOfPosition(start);
  const message = ts.flattenDiagnosticMessageText(messageText, '\n');
  const code = file.text.split('\n')[line].trim().slice(0, 200);
  return `${basename(file.fileName)}:${line + 1}: ${message}\nin ${code}`;
}

describeWithRelease("under --strict, against today's built types", (release) => {
  const scratch = scratchFolder();
  const fileFor = (entryPoint) => join(scratch, `${entryPoint.replace('/', '-')}.mts`);
  const generated = release.entryPoints.map(fileFor);
  const augmenting = join(scratch, 'augmenting.mts');
  const consumer = join(release.folder, 'test', 'package', 'consumer', 'types.mts');
  const examples = ts.sys.readDirectory(join(release.folder, 'examples'), ['.ts'], ['next']);

  let program;
  beforeAll(() => {
    for (const entryPoint of release.entryPoints)
      writeFileSync(fileFor(entryPoint), generateProgram(release, entryPoint));
    writeFileSync(augmenting, AUGMENTING_PROGRAM);
    // The release's consumer program imports ioredis, which only the slow tests install.
    const ioredis = [require.resolve('ioredis').replace(/js$/, 'd.ts')];
    const paths = { ...pathsToToday(release.entryPoints), ioredis };
    program = ts.createProgram([...generated, augmenting, consumer, ...examples], {
      ...OPTIONS,
      paths,
    });
  });

  const filesIn = (folder) =>
    program
      .getSourceFiles()
      .map(({ fileName }) => fileName)
      .filter((name) => name.startsWith(folder));
  const errorsIn = (names) =>
    names
      .map((name) => program.getSourceFile(name))
      .flatMap((file) => [
        ...program.getSyntacticDiagnostics(file),
        ...program.getSemanticDiagnostics(file),
      ])
      .map(describeError);

  test("the types are today's, and have no error that would turn one into any", () => {
    expect(filesIn(join(release.folder, 'dist'))).toEqual([]);
    expect(filesIn(DIST)).toContain(join(DIST, 'index.d.ts'));
    expect(errorsIn(filesIn(DIST))).toEqual([]);
  });

  test('the generated programs reach down to single options', () => {
    const main = readFileSync(fileFor('jwtgate'), 'utf8');
    expect(main).toContain("entry.SessionOptions<Sample>['keyId']");
    expect(main).toMatch(/entry\.createSessions\(\{.* reuseGrace: /);
  });

  test.each(release.entryPoints)('a program that uses all of %s compiles', (entryPoint) => {
    expect(errorsIn([fileFor(entryPoint)])).toEqual([]);
  });

  test.each([
    ["the release's consumer program", [consumer]],
    ["each of the release's examples", examples],
    ['a program that adds to Claims', [augmenting]],
  ])('%s compiles', (_, files) => {
    expect(files).not.toEqual([]);
    expect(errorsIn(files)).toEqual([]);
  });
});
