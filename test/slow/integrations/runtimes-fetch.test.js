// jwtgate/fetch on the HTTP servers of Bun, Deno and workerd, with Node as the client.
const assert = require('node:assert/strict');
const { randomBytes } = require('node:crypto');
const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { test } = require('node:test');
const { buildSync, transformSync } = require('esbuild');
const { blocksOf } = require('../../support/docs');
const { commandOf, runOnLoopback } = require('./runtimes/programs');
const { createProject } = require('./support/project');

const FOLDER = join(__dirname, 'runtimes');
const APP = readFileSync(join(FOLDER, 'fetch-app.mjs'), 'utf8');
const BUN_AND_DENO = 'docs/guides/frameworks/bun-and-deno.md';
const WORKERS = 'docs/guides/frameworks/cloudflare-workers.md';

// The ports can be fixed, since each run has a network namespace of its own.
const ADDRESS = { hostname: '127.0.0.1', port: 8787 };
const VARIABLES = {
  APP_URL: `http://${ADDRESS.hostname}:${ADDRESS.port}`,
  PROVIDER_URL: 'http://127.0.0.1:8788/keys',
  JWT_SECRET: randomBytes(32).toString('base64url'),
};

/** Bundles app.mjs as Wrangler would, and gives a configuration with the guide's settings. */
function configureWorkerd(folder) {
  const wrangler = JSON.parse(blocksOf(WORKERS, 'json')[0]);
  buildSync({
    entryPoints: [join(folder, 'app.mjs')],
    outfile: join(folder, 'worker.js'),
    bundle: true,
    format: 'esm',
    platform: 'node',
    conditions: ['workerd', 'worker', 'browser'],
    banner: {
      js: "import { createRequire } from 'node:module'; const require = createRequire('/');",
    },
  });
  const bindings = Object.keys(VARIABLES).map(
    (name) => `(name = "${name}", fromEnvironment = "${name}")`,
  );
  return `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "app", worker = (
          modules = [(name = "worker.js", esModule = embed "worker.js")],
          compatibilityDate = "${wrangler.compatibility_date}",
          compatibilityFlags = ${JSON.stringify(wrangler.compatibility_flags)},
          bindings = [${bindings.join(', ')}],
        )),
        (name = "internet", network = (allow = ["127.0.0.1/32"])),
      ],
      sockets = [(name = "http", address = "${ADDRESS.hostname}:${ADDRESS.port}", service = "app")],
    );`;
}

const IMPORT_APP = `import app from './app.mjs'; const address = ${JSON.stringify(ADDRESS)};`;

/** For each runtime: its guide, and the file that makes it serve app.mjs. */
const SERVERS = {
  Bun: [BUN_AND_DENO, 'main.mjs', () => `${IMPORT_APP} Bun.serve({ ...address, ...app });`],
  Deno: [BUN_AND_DENO, 'main.mjs', () => `${IMPORT_APP} Deno.serve(address, app.fetch);`],
  workerd: [WORKERS, 'main.capnp', configureWorkerd],
};

for (const [name, [guide, file, contentFor]] of Object.entries(SERVERS)) {
  for (const [title, app, checks] of [
    ['sessions work', APP, './session-checks.mjs'],
    ['tokens work', APP, './token-checks.mjs'],
    ["the guide's app works", blocksOf(guide, 'ts')[0], './guide-checks.mjs'],
  ]) {
    test(`${title} on ${name}`, async (t) => {
      const command = commandOf(t, name);
      if (!command) return;
      const { folder } = createProject(t);
      writeFileSync(join(folder, 'package.json'), '{}');
      writeFileSync(join(folder, 'app.mjs'), transformSync(app, { loader: 'ts' }).code);
      writeFileSync(join(folder, file), contentFor(folder));
      const client = [process.execPath, join(FOLDER, 'client.mjs'), checks];
      const passed = runOnLoopback(t, [...client, ...command, join(folder, file)], VARIABLES);
      assert.deepEqual(passed, Object.keys((await import(join(FOLDER, checks))).default));
    });
  }
}
