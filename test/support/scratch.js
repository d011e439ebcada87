const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

const folders = [];
afterAll(() => folders.splice(0).forEach((folder) => rmSync(folder, { recursive: true })));

/** A new folder that lasts until the test file ends. */
function scratchFolder() {
  folders.push(mkdtempSync(join(tmpdir(), 'jwtgate-')));
  return folders.at(-1);
}

module.exports = { scratchFolder };
