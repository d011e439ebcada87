const { writeSync } = require('node:fs');
const { join, posix } = require('node:path');
const { buildRelease, RELEASES } = require('../../../tools/build-release');

const placeOf = (version) => RELEASES.findIndex((release) => release.version === version);

function openRelease(folder, version) {
  const { exports } = require(join(folder, 'package.json'));
  const files = new Map(
    Object.entries(exports)
      .filter(([, file]) => file.endsWith('.js'))
      .map(([subpath, file]) => [posix.join('jwtgate', subpath), join(folder, file)]),
  );
  return {
    folder,
    version,
    isAtLeast: (other) => placeOf(version) >= placeOf(other),
    entryPoints: [...files.keys()],
    // By path, because Jest maps the package's name to today's source.
    require(entryPoint) {
      if (!files.has(entryPoint)) throw new Error(`The release has no ${entryPoint}.`);
      return require(files.get(entryPoint));
    },
  };
}

/** `describe`, once for each release. Where history lacks it, it is skipped aloud, in CI too. */
function describeWithRelease(title, body) {
  for (const { version, commit } of RELEASES) {
    const fullTitle = `${title} (release ${version})`;
    const folder = buildRelease(commit);
    if (folder) {
      describe(fullTitle, () => void body(openRelease(folder, version)));
    } else {
      const advice = `needs commit ${commit.slice(0, 7)}. In a shallow clone: git fetch --unshallow`;
      writeSync(2, `SKIPPED: "${fullTitle}" ${advice}\n`);
      // Not `describe.skip`, which would run the body without a release.
      test.skip(fullTitle, () => {});
    }
  }
}

module.exports = { describeWithRelease };
