// Compiles programs, and gives them what they take from their app: users, a store and a clock.
const { randomBytes } = require('node:crypto');
const { once } = require('node:events');
const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { pathToFileURL } = require('node:url');
const assert = require('node:assert/strict');
const { memoryStore } = require('jwtgate');
const { blocksOf } = require('../../../support/docs');
const { createProject } = require('../support/project');

/** The TypeScript blocks of a guide, by the names of the files that they become. */
function programsOf(guide, ...names) {
  const blocks = blocksOf(`docs/guides/${guide}.md`, 'ts');
  assert.equal(blocks.length, names.length, `Each TypeScript block of ${guide}.md needs a name`);
  return Object.fromEntries(names.map((name, index) => [name, blocks[index]]));
}

const GIVEN = `declare const store: import('jwtgate').SessionStore;
declare const users: {
  check(email: string, password: string): Promise<{ id: string; scope: string } | undefined>;
};`;

const users = {
  check: async (id, password) =>
    password === 'right' ? { id, scope: id === 'ada' ? 'orders:write' : '' } : undefined,
};

/**
 * Type-checks and compiles the programs, and gives a function that loads one.
 * With pairs `[text, replacement]` that loads a new copy, changed as a reader would to add their own parts.
 */
function compile(t, programs) {
  const { folder, tsc } = createProject(t);
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  writeFileSync(join(folder, 'given.d.ts'), GIVEN);
  for (const [name, code] of Object.entries(programs)) {
    writeFileSync(join(folder, `${name}.ts`), code);
  }
  const flags = ['--experimentalDecorators', '--emitDecoratorMetadata', '--skipLibCheck'];
  tsc(...flags, 'given.d.ts', ...Object.keys(programs).map((name) => `${name}.ts`));

  let copies = 0;
  return (name, ...changes) => {
    const original = join(folder, `${name}.js`);
    if (changes.length === 0) return import(pathToFileURL(original));
    let code = readFileSync(original, 'utf8');
    for (const [text, replacement] of changes) {
      assert.ok(code.includes(text), `The program has no ${text}`);
      code = code.replace(text, replacement);
    }
    const copy = join(folder, `${name}-${++copies}.js`);
    writeFileSync(copy, code);
    return import(pathToFileURL(copy));
  };
}

/**
 * Compiles the programs, of which `auth` makes the sessions. Gives the means to load them, move
 * their clock and break their store.
 */
async function setUpApp(t, programs) {
  const load = compile(t, programs);
  const [realNow, records] = [Date.now, memoryStore()];
  let [skipped, isDown] = [0, false];
  Date.now = () => realNow() + skipped;
  t.after(() => (Date.now = realNow));

  // Each call answers in a later turn, as a database does.
  const store = {};
  for (const name of ['add', 'get', 'replace', 'list', 'remove', 'removeAll']) {
    store[name] = async (...given) => {
      await new Promise(setImmediate);
      if (isDown) throw new Error('The test has taken the store down.');
      return records[name](...given);
    };
  }
  Object.assign(globalThis, { store, users });
  process.env.JWT_SECRET = randomBytes(32).toString('base64url');

  return {
    ...(await load('auth')),
    load,
    expireAccessTokens: () => (skipped += 15 * 60_000),
    async duringOutage(work) {
      isDown = true;
      try {
        return await work();
      } finally {
        isDown = false;
      }
    },
  };
}

/** Gives the URL of the server, which listens until the test ends. */
async function listen(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

/** Gives a function that runs the 30-second checks of the connections that open from now on. */
function catchChecks(t) {
  const { mock } = t.mock.method(globalThis, 'setInterval');
  return () => {
    for (const [check, period] of mock.calls.map((call) => call.arguments)) {
      if (period === 30_000) check();
    }
  };
}

module.exports = { catchChecks, listen, programsOf, setUpApp };
