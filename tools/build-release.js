// Builds a past release from git history, for the tests that hold today's build to it.
const { execFileSync, spawnSync } = require('node:child_process');
const { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } = require('node:fs');
const { join } = require('node:path');

/** Every release that later builds must stay compatible with. */
const RELEASES = [
  { version: '0.1.0', commit: 'f82fa2be60bbeae97ad6482ae6824e74683d31a0' },
  { version: '0.2.0', commit: 'c2bc4140ceabb4bea836ff310f1190b0552710ad' },
];

const ROOT = join(__dirname, '..');
// Here git, ESLint, Prettier and Jest ignore a release, and it finds its dependencies.
const CACHE = join(ROOT, 'node_modules', '.cache', 'jwtgate-release');

const isInHistory = (commit) =>
  spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status === 0;

function buildInto(folder, commit) {
  const archive = execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: Infinity });
  execFileSync('tar', ['-xf', '-'], { cwd: folder, input: archive });
  // Its types were checked when it was released, and newer @types must not stop the build.
  const tsc = [require.resolve('typescript/bin/tsc'), '--noCheck'];
  execFileSync(process.execPath, tsc, { cwd: folder, stdio: ['ignore', 'inherit', 'inherit'] });
}

/** The folder of the built release, or `undefined` if git cannot give the commit. */
function buildRelease(commit) {
  const folder = join(CACHE, commit);
  if (existsSync(folder)) return folder;
  if (!isInHistory(commit)) return undefined;

  mkdirSync(CACHE, { recursive: true });
  // The folder appears by one rename, so no other process sees half a build.
  const draft = mkdtempSync(`${folder}-draft-`);
  try {
    buildInto(draft, commit);
    renameSync(draft, folder);
  } catch (error) {
    const anotherProcessBuiltIt = existsSync(folder);
    if (!anotherProcessBuiltIt) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}

module.exports = { buildRelease, RELEASES };
