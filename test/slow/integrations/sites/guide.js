const assert = require('node:assert/strict');
const { allBlocksOf, blocksOf, readPage } = require('../../../support/docs');

/** `[path, code]` for each block of source code in a guide. The line before a block ends in its path. */
function filesOf(guide) {
  const page = `docs/guides/frameworks/${guide}.md`;
  const blocks = readPage(page).matchAll(/`([^`\s]+)`(?:\]\([^)]*\))?:\n\n```\w+\n(.*?)^```/gms);
  const files = [...blocks].map(([, path, code]) => [path, code]);
  const printed = allBlocksOf(page).filter(({ language }) => language !== 'sh');
  assert.equal(files.length, printed.length, `Each block of ${page} must follow its file's name.`);
  return files;
}

/** The `auth.js` that the guides share, after the two names that it takes from the app. */
const SHARED_AUTH = `import { memoryStore } from 'jwtgate';
const store = memoryStore();
export const users = {
  check: async (id: string, password: string) =>
    password === 'right' ? { id, scope: id === 'ada' ? 'orders:write' : '' } : undefined,
};
${blocksOf('docs/guides/frameworks/shared-set-up.md', 'ts')[0]}`;

module.exports = { filesOf, SHARED_AUTH };
