const { join } = require('node:path');
const { buildRelease, RELEASES } = require('../tools/build-release');

/** The release that today's build is measured against. */
const RELEASE = '0.2.0';

function folderOf(version) {
  if (!version) return join(__dirname, '..');
  const folder = buildRelease(RELEASES.find((release) => release.version === version).commit);
  if (!folder) throw new Error(`Git lacks ${version}. In a shallow clone: git fetch --unshallow`);
  return folder;
}

/** Gives a `require` for the entry points of a release, or with no version, of today's build. */
function openBuild(version) {
  const folder = folderOf(version);
  return (entryPoint = 'index') => require(join(folder, 'dist', `${entryPoint}.js`));
}

module.exports = { openBuild, RELEASE };
