// Runs the Jest tests under Mocha. Jest would load every test file again for each of some
// thousands of mutants, which takes hours; Mocha loads them once.
const { readdirSync, realpathSync } = require('node:fs');
const { registerHooks } = require('node:module');
const { join } = require('node:path');
const { pathToFileURL } = require('node:url');
const { ModernFakeTimers } = require('@jest/fake-timers');
const { bind } = require('jest-each');
const { ModuleMocker } = require('jest-mock');
const Mocha = require('mocha');

const root = join(__dirname, '..', '..', 'test');
const { after, before, describe, it } = global;
const mocker = new ModuleMocker(global);
const timers = new ModernFakeTimers({ global, config: {} });

// Many mutants leave a request unanswered, and each of those costs this long.
const TIME_LIMIT = Number(process.env.MUTATE_TIME_LIMIT ?? 30_000);
const HEAVY = /10,000|200 sockets/;
const JEST_ONLY = [
  // It replaces a module.
  /where Hono's class cannot be imported/,
  // Their warnings come once in a process, so a second run would fail under any mutant.
  /^a value that is no such word is dropped, with a warning/,
  /is a mistake at the login, and a warning at the logout/,
  /^a refresh or logout that can do without a lost body goes on, with one warning/,
  /^a mistake in its options keeps no login alive, and warns once/,
  /without a request still sets its cookies, with a warning/,
];

let count = 0;
function test(name, run, limit = HEAVY.test(name) ? 30_000 : TIME_LIMIT) {
  if (JEST_ONLY.some((pattern) => pattern.test(name))) return;
  // Stryker tells tests apart by name.
  it(`${name} #${++count}`, () => run()).timeout(limit);
}
const hook = (register) => (run, limit) =>
  register(function () {
    this.timeout(limit ?? TIME_LIMIT);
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
  jest: {
    fn: mocker.fn.bind(mocker),
    spyOn: mocker.spyOn.bind(mocker),
    isolateModules,
    useFakeTimers: (options) => timers.useFakeTimers(options),
    useRealTimers: () => timers.useRealTimers(),
    advanceTimersByTime: (time) => timers.advanceTimersByTime(time),
    advanceTimersByTimeAsync: (time) => timers.advanceTimersByTimeAsync(time),
    getTimerCount: () => timers.getTimerCount(),
    now: () => timers.now(),
  },
  test: Object.assign(test, { each: bind(test, false) }),
  beforeAll: hook(before),
  afterAll: hook(after),
});
describe.each = bind((name, body) => describe(name, () => void body()), false);
global.afterEach(() => {
  mocker.restoreAllMocks();
  timers.useRealTimers();
});

// As in jest.config.cjs: an adapter and its test must get the same copy of an error class.
const ONE_COPY = {
  '@nestjs/common': require.resolve('@nestjs/common', { paths: [join(root, 'slow')] }),
  'hono/http-exception': join(root, 'slow/node_modules/hono/dist/http-exception.js'),
};
registerHooks({
  resolve: (name, context, next) =>
    Object.hasOwn(ONE_COPY, name)
      ? { url: pathToFileURL(realpathSync(ONE_COPY[name])).href, shortCircuit: true }
      : next(name, context),
});

// Stryker names a mutant's tests in one regular expression, which is slow with thousands of them.
const { grep } = Mocha.prototype;
Mocha.prototype.grep = function (pattern) {
  const numbers = new Set(pattern?.source?.match(/#\d+(?=\$\))/g));
  if (numbers.size === 0) return grep.call(this, pattern);
  const matches = (title) => numbers.has(title.slice(title.lastIndexOf('#')));
  return grep.call(this, Object.assign(/./, { test: matches }));
};

// The first test that fails ends a mutant's run, and the next mutant is mostly its neighbour in
// the source. So the file that has just killed one goes first.
function moveToFront(runnable) {
  let file = runnable;
  while (file.parent?.parent) file = file.parent;
  const suites = file.parent?.suites;
  if (suites?.includes(file)) suites.unshift(...suites.splice(suites.indexOf(file), 1));
}

// A mutant can damage the process, as by leaving a global changed, and every later mutant would then
// count as killed. So a test that has failed must pass without the mutant. If it does not, the
// process ends, and Stryker tries the mutant again in a new one.
function confirmKill(mocha, killer, done) {
  const { _reporter: reporter } = mocha;
  global.__stryker__.activeMutant = undefined;
  mocha.reporter(class {}).grep(new RegExp(`${killer.title.match(/#\d+$/)}$`));
  run.call(mocha, (failures) => {
    if (failures > 0) process.exit(1);
    mocha.reporter(reporter);
    done();
  });
}

const { run } = Mocha.prototype;
Mocha.prototype.run = function (done) {
  let killer;
  const runner = run.call(this, (failures) => {
    if (!killer || global.__stryker__?.activeMutant === undefined) return done(failures);
    moveToFront(killer);
    confirmKill(this, killer, () => done(failures));
  });
  return runner.on('fail', (failed) => {
    killer ??= failed.type === 'test' ? failed : failed.ctx?.currentTest;
  });
};

// These register hooks, which must be for all files.
require('../../test/support/http');
require('../../test/slow/support/stores');
// A folder that a file makes as it loads must last for all runs.
global.afterAll = (run) => process.once('exit', run);
require('../../test/support/scratch');
global.afterAll = hook(after);
// The hooks of these must be only for the files that use them, so each file loads them anew.
const PER_FILE = ['slow/adapters/socket-io-app.js', 'slow/guard/signal-app.js'];

// Servers are slow to start, so they come last.
const FOLDERS = [
  ...['token', 'base', 'http', 'guard', 'authenticate', 'binding', 'keys', 'logins', 'sessions'],
  ...['stores', 'testing', 'slow/token', 'slow/binding', 'slow/keys', 'slow/logins'],
  ...['slow/guard', 'slow/adapters', 'slow/sessions', 'slow/stores'],
];
const LEFT_OUT = [
  // It imports a source file, which only Jest can load.
  'http/cookies.test.js',
  // Only Jest can replace a module.
  'keys/other-runtimes.test.js',
  // It runs child processes, in which no mutant is active.
  'slow/adapters/loading.test.js',
].map((file) => join(file));

const filesIn = (path) =>
  path.endsWith('.js')
    ? [join(path)]
    : readdirSync(join(root, path), { recursive: true })
        .filter((name) => name.endsWith('.test.js'))
        .map((name) => join(path, name));

const files = (process.env.MUTATE_TESTS?.split(',') ?? FOLDERS).flatMap(filesIn);
for (const file of files.filter((one) => !LEFT_OUT.includes(one))) {
  for (const helper of PER_FILE) delete require.cache[join(root, helper)];
  describe(file, () => void require(join(root, file)));
}
