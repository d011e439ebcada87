const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { once } = require('node:events');
const { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { text } = require('node:stream/consumers');

const PACKED = join(__dirname, '..', 'node_modules', 'jwtgate');
const CURRENT = join(__dirname, '..', '..', 'node_modules');
const PREVIOUS = join(__dirname, '..', '..', 'previous', 'node_modules');

const nest = (major, platform) => ({
  name: `NestJS ${major} on ${platform}`,
  framework: 'nest',
  platform: platform.toLowerCase(),
  package: '@nestjs/common',
  major,
  isPrevious: major === 11,
});

const EXPRESS = { name: 'Express', framework: 'express', package: 'express', major: 5 };

const ADAPTERS = [
  { name: 'toFetch', framework: 'fetch' },
  { name: 'Hono 5', framework: 'hono', package: 'hono', major: 5 },
  { name: 'Hono 4', framework: 'hono', package: 'hono', major: 4, isPrevious: true },
  { name: 'Fastify 5', framework: 'fastify', package: 'fastify', major: 5 },
  { name: 'Fastify 4', framework: 'fastify', package: 'fastify4', major: 4, isPrevious: true },
  nest(12, 'Express'),
  nest(12, 'Fastify'),
  nest(11, 'Express'),
  nest(11, 'Fastify'),
];

/**
 * Copies this folder and the packed build to where both find only the previous major versions.
 * jwtgate loads parts of Hono and NestJS itself, and must get the same ones as the app.
 */
function copyBesidePrevious(t) {
  const project = mkdtempSync(join(tmpdir(), 'jwtgate-'));
  t.after(() => rmSync(project, { recursive: true }));
  symlinkSync(PREVIOUS, join(project, 'node_modules'));
  const folder = join(project, 'adapters');
  cpSync(__dirname, folder, { recursive: true });
  cpSync(PACKED, join(folder, 'node_modules', 'jwtgate'), { recursive: true });
  return folder;
}

function checkVersion({ package: name, major, isPrevious }) {
  const file = join(isPrevious ? PREVIOUS : CURRENT, name, 'package.json');
  const { version } = JSON.parse(readFileSync(file, 'utf8'));
  assert.equal(parseInt(version), major, `${name} is installed in version ${version}.`);
}

/** Resolves to the target's transcripts, by set-up and then by scenario. */
async function recordOn(t, target) {
  if (target.package) checkVersion(target);
  const folder = target.isPrevious ? copyBesidePrevious(t) : __dirname;
  const child = fork(join(folder, 'record.js'), [JSON.stringify(target)], {
    execArgv: [],
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    timeout: 120_000,
  });
  let transcripts;
  child.on('message', (message) => (transcripts = message));
  const [errors] = await Promise.all([text(child.stderr), once(child, 'close')]);
  assert.ok(transcripts, `The process of ${target.name} gave no transcripts.\n${errors}`);
  return transcripts;
}

module.exports = { ADAPTERS, EXPRESS, recordOn };
