const { readFileSync } = require('node:fs');
const { join } = require('node:path');

/** 0.2.0 exports its factories as `const name: typeof name_2`. */
const withPlainFunctions = (report) =>
  report
    .replace(/^export const (\w+): typeof \1_2;$/gm, '')
    .replace(/^function (\w+)_2\b/gm, 'export function $1');

/** The TypeScript in the release's report on one entry point. */
function readReport(release, entryPoint) {
  const [, name = 'index'] = entryPoint.split('/');
  const page = readFileSync(join(release.folder, 'api', `${name}.api.md`), 'utf8');
  return withPlainFunctions(/^```ts\n(.*)^```/ms.exec(page)[1]);
}

module.exports = { readReport };
