// People have pasted the programs in pasted/programs from the manuals of earlier releases, and
// join jwtgate to their framework with them. They must keep working, so never change them.
const { readdirSync, readFileSync } = require('node:fs');
const { basename, join } = require('node:path');
const { test } = require('node:test');
const { setUpApp } = require('./frameworks/app');
const { testFastify } = require('./pasted/fastify');
const { testFetchHandler, testNext } = require('./pasted/fetch');
const { testHono } = require('./pasted/hono');
const { testNest } = require('./pasted/nest');
const { testRecovery, testSocketIo } = require('./pasted/socket-io');

const FOLDER = join(__dirname, 'pasted', 'programs');
const programs = readdirSync(FOLDER).map((file) => [
  basename(file, '.ts'),
  readFileSync(join(FOLDER, file), 'utf8'),
]);

test('pasted programs compile, and run', { timeout: 120_000 }, async (t) => {
  const app = await setUpApp(t, Object.fromEntries(programs));
  await t.test('NestJS', (t) => testNest(t, app));
  await t.test('Fastify', (t) => testFastify(t, app));
  await t.test('Socket.IO', (t) => testSocketIo(t, app));
  await t.test('Socket.IO with connectionStateRecovery', (t) => testRecovery(t, app));
  await t.test('a Fetch handler', () => testFetchHandler(app));
  await t.test('Next.js', (t) => testNext(t, app));
  // Last, since its server replaces the global Request and Response.
  await t.test('Hono', (t) => testHono(t, app));
});
