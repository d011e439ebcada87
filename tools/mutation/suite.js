// Runs the Jest tests under Mocha. Jest would load every test file again for each of some
// thousands of mutants, which takes hours; Mocha loads them once.
const { readdirSync } = require('node:fs');
const { join } = require('node:path');
const { bind } = require('jest-each');
const { ModuleMocker } = require('jest-mock');

const { after, before, describe, it } = global;
const mocker = new ModuleMocker(global);
// Stryker tells tests apart by name, and Jest's own time limit applies.
let count = 0;
const test = (name, run) => it(`${name} #${++count}`, () => run()).timeout(30_000);
const hook = (register) => (run) =>
  register(function () {
    this.timeout(30_000);
    return run();
  });

function isolateModules(run) {
  const dist = join(__dirname, '..', '..', 'dist');
  const built = Object.entries(require.cache).filter(([path]) => path.startsWith(dist));
  for (const [path] of built) delete require.cache[path];
  run();
  Object.assign(require.cache, Object.fromEntries(built));
}

Object.assign(global, {
  expect: require('expect').expect,
  jest: { fn: mocker.fn.bind(mocker), spyOn: mocker.spyOn.bind(mocker), isolateModules },
  test: Object.assign(test, { each: bind(test, false) }),
  beforeAll: hook(before),
  afterAll: hook(after),
});
describe.each = bind((name, body) => describe(name, () => void body()), false);
global.afterEach(() => mocker.restoreAllMocks());

// These register hooks, which must be for all files.
require('../../test/support/http');
require('../../test/support/scratch');
require('../../test/slow/support/stores');

const root = join(__dirname, '..', '..', 'test');
const filesIn = (folder) =>
  readdirSync(join(root, folder), { recursive: true })
    .filter((name) => name.endsWith('.test.js'))
    .map((name) => join(folder, name));
// Servers are slow to start, so they come last: the first test that fails ends a mutant's run.
const files = [
  'token',
  'base',
  'http',
  'guard',
  'authenticate',
  'binding',
  'keys',
  'logins',
  'sessions',
  'stores',
  'testing',
  'slow/token',
  'slow/binding',
  'slow/keys',
  'slow/logins',
  'slow/sessions',
  'slow/stores',
]
  .flatMap(filesIn)
  // It imports a source file, which only Jest can load.
  .filter((file) => file !== join('http', 'cookies.test.js'));
for (const file of files) {
  describe(file, () => void require(join(root, file)));
}
