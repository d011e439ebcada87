const { execFile, spawn } = require('node:child_process');
const { once } = require('node:events');
const { mkdtempSync, rmSync } = require('node:fs');
const net = require('node:net');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { promisify } = require('node:util');

async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Runs a `redis-server` of our own on a free loopback port, with its files in a new folder. */
async function startRedis(...flags) {
  const [port, dir] = [await freePort(), mkdtempSync(join(tmpdir(), 'jwtgate-redis-'))];
  let child;
  const redis = {
    port,
    url: `redis://127.0.0.1:${port}`,
    async cli(...command) {
      const run = promisify(execFile)('redis-cli', ['-p', port, ...command].map(String));
      return (await run).stdout.trim();
    },
    async start() {
      const settings = ['--port', port, '--bind', '127.0.0.1', '--dir', dir, '--save', ''];
      child = spawn('redis-server', [...settings, ...flags].map(String));
      let log = '';
      await new Promise((resolve, reject) => {
        child.stdout.on('data', (data) => (log += data).includes('Ready to accept') && resolve());
        child.on('error', reject).on('exit', () => reject(new Error(`Redis ended:\n${log}`)));
      });
    },
    signal: (name) => child.kill(name),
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

async function startCluster() {
  const nodes = [];
  while (nodes.length < 3) {
    nodes.push(await startRedis('--cluster-enabled', 'yes', '--cluster-port', await freePort()));
  }
  const addresses = nodes.map(({ port }) => `127.0.0.1:${port}`);
  await nodes[0].cli('--cluster', 'create', ...addresses, '--cluster-yes');
  for (const node of nodes) {
    while (!(await node.cli('cluster', 'info')).includes('cluster_state:ok')) await sleep(50);
  }
  return nodes;
}

module.exports = { freePort, startCluster, startRedis };
