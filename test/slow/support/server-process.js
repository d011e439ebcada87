// What the tests' MongoDB, MySQL and MariaDB have in common: one process, with a folder of its own.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { rmSync } = require('node:fs');
const { freeze } = require('./signals');

/** Runs a server that keeps its files in `folder`. Resolves once its log has `readyText`. */
async function startProcess(program, args, { folder, readyText }) {
  let child;
  const server = {
    start() {
      child = spawn(program, args.map(String), { stdio: ['ignore', 'pipe', 'pipe'] });
      let log = '';
      return new Promise((resolve, reject) => {
        for (const stream of [child.stdout, child.stderr]) {
          stream.on('data', function collect(data) {
            if (!readyText.test((log += data))) return;
            for (const each of [child.stdout, child.stderr]) each.removeAllListeners('data');
            resolve();
          });
        }
        child.on('error', reject).on('exit', () => reject(new Error(`${program} ended:\n${log}`)));
      });
    },
    freeze: () => freeze(child.pid),
    thaw: () => child.kill('SIGCONT'),
    async crash() {
      if (child.kill('SIGKILL')) await once(child, 'exit');
    },
    async remove() {
      await server.crash();
      rmSync(folder, { recursive: true });
    },
  };
  await server.start();
  return server;
}

module.exports = { startProcess };
