// Runs on Node: `client.mjs <checks> <server command>`. It starts the server, runs the checks that
// the module exports, and prints the name of each check that has passed.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const [checks, command, ...args] = process.argv.slice(2);
const server = spawn(command, args, { stdio: ['ignore', 2, 2] });
process.on('exit', () => server.kill('SIGKILL'));
process.on('SIGTERM', () => process.exit(1));
server.on('exit', () => process.exit(1));

async function isListening() {
  const socket = connect(new URL(process.env.APP_URL).port, '127.0.0.1');
  const isUp = await once(socket, 'connect').catch(() => false);
  socket.destroy();
  return isUp;
}

while (!(await isListening())) await sleep(50);
for (const [name, run] of Object.entries((await import(checks)).default)) {
  await run();
  console.log(name);
}
process.exit(0);
