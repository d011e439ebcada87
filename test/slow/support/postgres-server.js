const { execFile, execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const { chownSync, mkdtempSync, realpathSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { dirname, join } = require('node:path');
const { promisify } = require('node:util');
const { findProgram } = require('../../support/installed');
const { childrenOf, freeze } = require('./signals');
const { freePort } = require('./redis-server');

/** A new folder, and options to run a server in it. PostgreSQL and PgBouncer refuse to be root. */
function newHome() {
  const cwd = mkdtempSync(join(tmpdir(), 'jwtgate-postgres-'));
  const env = { LC_ALL: 'C' };
  if (process.getuid?.() !== 0) return { cwd, env };
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
  chownSync(cwd, uid, gid);
  return { cwd, env, uid, gid };
}

function launch(program, args, home, readyText) {
  const child = spawn(program, args.map(String), { ...home, stdio: ['ignore', 'ignore', 'pipe'] });
  let log = '';
  return new Promise((resolve, reject) => {
    child.stderr.on('data', function collect(data) {
      if (!(log += data).includes(readyText)) return;
      child.stderr.off('data', collect).resume();
      resolve(child);
    });
    child.on('error', reject).on('exit', () => reject(new Error(`${program} ended:\n${log}`)));
  });
}

const end = async (child, signal) => child.kill(signal) && once(child, 'exit');
const urlOf = (port) => `postgres://app@127.0.0.1:${port}/postgres`;

/** Runs a PostgreSQL of our own on a free loopback port. Settings are like 'max_connections=9'. */
const startPostgres = (...settings) =>
  startFrom('initdb', ['-U', 'app', '-A', 'trust', '-E', 'UTF8'], settings);

/** Runs a standby that streams from our PostgreSQL. */
const startStandby = ({ url }) => startFrom('pg_basebackup', ['-d', url, '-R', '-c', 'fast'], []);

async function startFrom(maker, flags, settings) {
  const [home, port] = [newHome(), await freePort()];
  const bin = dirname(realpathSync(findProgram('initdb')));
  await promisify(execFile)(join(bin, maker), ['-D', 'data', '--no-sync', ...flags], home);
  const all = ['listen_addresses=127.0.0.1', 'unix_socket_directories=', ...settings];
  const args = ['-D', 'data', '-p', port, ...all.flatMap((setting) => ['-c', setting])];
  let child;
  let frozen = [];
  const postgres = {
    port,
    url: urlOf(port),
    async start() {
      child = await launch(join(bin, 'postgres'), args, home, 'ready to accept');
    },
    /** The server comes first, so that it neither starts nor reaps a process meanwhile. */
    freeze() {
      freeze(child.pid);
      frozen = [...childrenOf(child.pid), child.pid];
      frozen.forEach(freeze);
    },
    thaw() {
      for (const pid of frozen.splice(0)) process.kill(pid, 'SIGCONT');
    },
    /** An immediate shutdown writes nothing more, so the next start is a recovery from a crash. */
    crash: () => end(child, 'SIGQUIT'),
    async remove() {
      await postgres.crash();
      rmSync(home.cwd, { recursive: true });
    },
  };
  await postgres.start();
  return postgres;
}

/** Runs PgBouncer in transaction mode before our PostgreSQL, with fewer connections than a pool. */
async function startPgBouncer(postgres) {
  const [home, port] = [newHome(), await freePort()];
  const settings = `[databases]
postgres = host=127.0.0.1 port=${postgres.port} user=app
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
`;
  writeFileSync(join(home.cwd, 'pgbouncer.ini'), settings, { mode: 0o644 });
  const child = await launch(findProgram('pgbouncer'), ['pgbouncer.ini'], home, 'process up');
  return {
    url: urlOf(port),
    async remove() {
      await end(child, 'SIGKILL');
      rmSync(home.cwd, { recursive: true });
    },
  };
}

module.exports = { startPgBouncer, startPostgres, startStandby };
