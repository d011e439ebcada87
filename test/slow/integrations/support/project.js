const { spawnSync } = require('node:child_process');
const { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

const MODULES = join(__dirname, '..', '..', 'node_modules');
const PACKED = join(__dirname, '..', 'node_modules', 'jwtgate');

/**
 * A project outside the repository that lasts as long as the test. It has the packed build, the
 * slow tests' packages but those in `without`, and `@types/express` in the given version.
 */
function createProject(t, { expressTypes = 5, without = [] } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'jwtgate-'));
  t.after(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, 'node_modules', '@types'), { recursive: true });
  cpSync(PACKED, join(folder, 'node_modules', 'jwtgate'), { recursive: true });
  const types = readdirSync(join(MODULES, '@types')).map((name) => `@types/${name}`);
  const left = ['@types', '@types/express4', ...without];
  for (const name of [...readdirSync(MODULES), ...types].filter((one) => !left.includes(one))) {
    const source = name === '@types/express' && expressTypes === 4 ? '@types/express4' : name;
    const paths = [join(MODULES, source), join(folder, 'node_modules', name)];
    // Through a link, a package would still find those that are left out.
    if (name.startsWith('@types/')) cpSync(...paths, { recursive: true });
    else symlinkSync(...paths);
  }

  function node(...args) {
    const { status, stdout, stderr } = spawnSync(process.execPath, args, {
      cwd: folder,
      encoding: 'utf8',
    });
    if (status !== 0) throw new Error(`node ${args.join(' ')}\n${stdout}${stderr}`);
    return stdout;
  }
  const flags = '--strict --target es2022 --module nodenext --types node'.split(' ');
  const tsc = (...args) => node(join(MODULES, 'typescript', 'bin', 'tsc'), ...flags, ...args);
  return { folder, node, tsc };
}

module.exports = { createProject, MODULES };
