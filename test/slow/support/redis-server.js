const { execFile, spawn } = require('node:child_process');
const { once } = require('node:events');
const { mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const net = require('node:net');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { promisify } = require('node:util');
const { childrenOf, freeze } = require('./signals');

/** Picks from below the system's own range, where another test's socket could take the port first. */
async function freePort() {
  const port = 11_000 + Math.floor(Math.random() * 21_000);
  const server = net.createServer().listen(port, '127.0.0.1');
  try {
    await once(server, 'listening');
  } catch (error) {
    if (error.code === 'EADDRINUSE') return freePort();
    throw error;
  }
  await once(server.close(), 'close');
  return port;
}

async function ask(port, command) {
  const { stdout } = await promisify(execFile)('redis-cli', ['-p', port, ...command].map(String));
  return stdout.trim();
}

/** Runs a `redis-server` of our own on a free loopback port, with its files in a new folder. */
async function startRedis(...flags) {
  const [port, dir] = [await freePort(), mkdtempSync(join(tmpdir(), 'jwtgate-redis-'))];
  let child;
  const redis = {
    port,
    url: `redis://127.0.0.1:${port}`,
    cli: (...command) => ask(port, command),
    async start() {
      const settings = ['--port', port, '--bind', '127.0.0.1', '--dir', dir, '--save', ''];
      child = spawn('redis-server', [...settings, ...flags].map(String));
      let log = '';
      await new Promise((resolve, reject) => {
        child.stdout.on('data', (data) => (log += data).includes('Ready to accept') && resolve());
        child.on('error', reject).on('exit', () => reject(new Error(`Redis ended:\n${log}`)));
      });
    },
    freeze: () => freeze(child.pid),
    thaw: () => child.kill('SIGCONT'),
    killChildren() {
      for (const pid of childrenOf(child.pid)) process.kill(pid, 'SIGKILL');
    },
    async kill() {
      if (child.kill('SIGKILL')) await once(child, 'exit');
    },
    async remove() {
      await redis.kill();
      rmSync(dir, { recursive: true });
    },
  };
  await redis.start();
  return redis;
}

// Without these, it takes many seconds until every node has heard of every replica.
const EAGER_GOSSIP = [
  ...['--repl-diskless-sync-delay', 0, '--repl-ping-replica-period', 1],
  ...['--cluster-node-timeout', 1000, '--cluster-replica-no-failover', 'yes'],
];

async function until(isSo) {
  while (!(await isSo())) await sleep(50);
}

/** Three primaries, and after them in the list a replica of each, if asked for. */
async function startCluster({ withReplicas = false } = {}) {
  const nodes = [];
  while (nodes.length < (withReplicas ? 6 : 3)) {
    const flags = ['--cluster-enabled', 'yes', '--cluster-port', await freePort()];
    nodes.push(await startRedis(...flags, ...EAGER_GOSSIP));
  }
  const addresses = nodes.map(({ port }) => `127.0.0.1:${port}`);
  const replicas = ['--cluster-replicas', Number(withReplicas)];
  await nodes[0].cli('--cluster', 'create', ...addresses, ...replicas, '--cluster-yes');
  for (const node of nodes) {
    await until(async () => {
      const announced = (await node.cli('cluster', 'slots')).split('\n');
      return nodes.every(({ port }) => announced.includes(`${port}`));
    });
  }
  for (const node of nodes) await node.cli('config', 'set', 'cluster-node-timeout', 60_000);
  for (const node of nodes) {
    await until(async () => (await node.cli('cluster', 'info')).includes('cluster_state:ok'));
  }
  return nodes;
}

/** Runs a Sentinel that watches, under `name`, whatever answers on `port`. */
async function startSentinel(port, name) {
  const [own, dir] = [await freePort(), mkdtempSync(join(tmpdir(), 'jwtgate-redis-'))];
  const file = join(dir, 'sentinel.conf');
  writeFileSync(
    file,
    `port ${own}\nbind 127.0.0.1\nsentinel monitor ${name} 127.0.0.1 ${port} 1\n`,
  );
  const child = spawn('redis-server', [file, '--sentinel'], { cwd: dir });
  await new Promise((resolve, reject) => {
    child.stdout.on('data', (data) => data.includes('+monitor') && resolve());
    child.on('error', reject).on('exit', () => reject(new Error('Sentinel ended.')));
  });
  return {
    port: own,
    cli: (...command) => ask(own, command),
    async remove() {
      if (child.kill('SIGKILL')) await once(child, 'exit');
      rmSync(dir, { recursive: true });
    },
  };
}

module.exports = { freePort, startCluster, startRedis, startSentinel };
