// Projects outside the repository, which get the package as a user would.
const { spawn, spawnSync } = require('node:child_process');
const { renameSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const request = require('supertest');
const { blocksOf } = require('../../support/docs');
const { eventually } = require('../../support/http');
const { scratchFolder } = require('../../support/scratch');
const { packInto } = require('../support/pack');
const { freePort } = require('../support/redis-server');

const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache))/.test(name)),
);
const ENTRY_POINTS = Object.keys(require('../../../package.json').exports)
  .filter((path) => path !== './package.json')
  .map((path) => `jwtgate${path.slice(1)}`);
/** The integrations load jwtgate/nestjs, where NestJS is installed. */
const LOADABLE = ENTRY_POINTS.filter((entry) => entry !== 'jwtgate/nestjs');
const WITHOUT_JOSE = LOADABLE.filter((entry) => entry !== 'jwtgate/jwe');
const [readmeApp] = blocksOf('README.md', 'ts');
const [readmeSetUp, readmeCurl] = blocksOf('README.md', 'sh');

function sh(cwd, command) {
  const { status, stdout, stderr } = spawnSync('sh', ['-ec', command], {
    cwd,
    env,
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(`${command}\n${stdout}${stderr}`);
  return stdout;
}

/** Starts the README's app with this command, and runs the README's curl lines against it. */
async function expectReadmeAppWorks(cwd, command) {
  const PORT = await freePort();
  const server = spawn('sh', ['-c', command], {
    cwd,
    env: { ...env, PORT },
    detached: true,
    stdio: 'ignore',
  });
  try {
    await eventually(() => request(`http://localhost:${PORT}`).get('/orders').expect(401));
    const claims = JSON.parse(sh(cwd, readmeCurl.replaceAll('3000', PORT)));
    expect(claims).toMatchObject({ sub: '1', scope: 'orders:read' });
  } finally {
    process.kill(-server.pid);
  }
}

/** A project that has the packed build and these packages, for a `describe`. */
function useProject(packages) {
  const cwd = scratchFolder();
  const tarball = join(cwd, 'jwtgate.tgz');
  const write = (name, text) => (writeFileSync(join(cwd, name), text), name);
  const install = (more) => sh(cwd, `npm install --no-audit --no-fund --prefer-offline ${more}`);
  beforeAll(() => {
    renameSync(packInto(cwd), tarball);
    write('package.json', '{ "private": true }');
    install(`${tarball} ${packages}`);
    sh(cwd, 'npx jwtgate keygen HS256 --out .env');
  });
  return { cwd, install, tarball, write };
}

module.exports = {
  ENTRY_POINTS,
  LOADABLE,
  env,
  expectReadmeAppWorks,
  readmeApp,
  readmeSetUp,
  sh,
  useProject,
  WITHOUT_JOSE,
};
