// Finds Bun, Deno and workerd, and runs a program where it can reach only loopback.
const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const { existsSync, mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { MODULES } = require('../support/project');

/** Runs what follows in a network namespace of its own, which has loopback and nothing else. */
const LOOPBACK_ONLY = [
  'unshare',
  '--map-root-user',
  '--net',
  'sh',
  '-c',
  'ip link set lo up && exec "$@"',
  'sh',
];

// The packages `bun`, `deno` and `workerd` only install these, by a script that npm may decline to run.
const RUNTIMES = {
  Bun: [
    `@oven/bun-linux-${process.arch === 'arm64' ? 'aarch64' : process.arch}/bin/bun`,
    '--no-install',
  ],
  Deno: [
    `@deno/linux-${process.arch}-glibc/deno`,
    ...'run --cached-only --no-lock --allow-net=127.0.0.1 --allow-read --allow-env'.split(' '),
  ],
  workerd: [
    `@cloudflare/workerd-linux-${process.arch === 'x64' ? 64 : process.arch}/bin/workerd`,
    'serve',
  ],
};

function scratchFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'jwtgate-'));
  t.after(() => rmSync(folder, { recursive: true }));
  return folder;
}

function run([command, ...args], options) {
  const settings = { encoding: 'utf8', timeout: 60_000, ...options };
  const { status, stdout, stderr, error } = spawnSync(command, args, settings);
  if (status !== 0) throw new Error(`${command}: ${error ?? status}\n${stdout}${stderr}`);
  return stdout.trim().split('\n');
}

function findLack(program) {
  if (!existsSync(program)) return `${program} is not installed on this platform`;
  const { status } = spawnSync(LOOPBACK_ONLY[0], [...LOOPBACK_ONLY.slice(1), 'true']);
  return status === 0
    ? undefined
    : 'it needs unshare, ip and the right to make a network namespace';
}

/** The command that runs a file on the runtime. Without the runtime, the test is skipped. */
function commandOf(t, name) {
  const [path, ...flags] = RUNTIMES[name];
  const program = join(MODULES, path);
  const lack = findLack(program);
  if (!lack) return [program, ...flags];
  return process.env.NO_SKIPS === 'true' ? assert.fail(lack) : void t.skip(lack);
}

function runOnLoopback(t, command, variables) {
  const env = {
    PATH: process.env.PATH,
    HOME: scratchFolder(t),
    DENO_NO_UPDATE_CHECK: '1',
    DO_NOT_TRACK: '1',
    NO_COLOR: '1',
    ...variables,
  };
  return run([...LOOPBACK_ONLY, ...command], { cwd: join(__dirname, '..'), env });
}

module.exports = { commandOf, run, runOnLoopback, scratchFolder };
