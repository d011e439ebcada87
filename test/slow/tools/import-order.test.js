const { execFileSync } = require('node:child_process');
const { ROOT } = require('../../support/root');

const CASES = [
  ['src/token/json.ts', "import '../keys/types';", undefined],
  ['src/keys/types.ts', "import type { Claims } from '../token/types';", 'point down only'],
  ['src/stores/store.ts', "export * from '../http/exchange';", 'point down only'],
  ['src/logins/record.ts', "import '../http/cookies';", 'point down only'],
  ['src/cli/main.ts', "import '../testing/test-issuer';", 'point down only'],
  ['src/redis.ts', "import './jwe';", 'point down only'],
  ['src/binding/dpop.ts', "import '../guard/extractors';", 'point down only'],
  ['src/guard/options.ts', "import type { GuardSettings } from './settings';", 'closes a circle'],
  ['src/base/text.ts', "type T = import('./duration').Duration;", 'closes a circle'],
  ['src/utils/new.ts', '', 'in no layer'],
];

test('the linter holds the direction of imports and forbids circles, through types too', () => {
  const script = `
    const { ESLint } = require('eslint');
    const eslint = new ESLint({
      ruleFilter: ({ ruleId }) => ruleId === 'local/import-order',
      overrideConfig: { languageOptions: { parserOptions: { projectService: false } } },
    });
    Promise.all(${JSON.stringify(CASES)}.map(([filePath, text]) => eslint.lintText(text, { filePath })))
      .then((all) => console.log(JSON.stringify(all.map(([{ messages }]) => messages.map((one) => one.message)))));`;
  expect(JSON.parse(execFileSync(process.execPath, ['-e', script], { cwd: ROOT }))).toEqual(
    CASES.map(([, , problem]) => (problem ? [expect.stringContaining(problem)] : [])),
  );
});
