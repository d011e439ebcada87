const { spawn } = require('node:child_process');
const { once } = require('node:events');
const net = require('node:net');
const { eventually } = require('../../support/http');
const { findProgram } = require('../../support/installed');

/** Runs `use` while a proxy listens on the port. The proxy keeps all its files in the folder. */
async function withProxy([program, ...parameters], { folder, port }, use) {
  const child = spawn(findProgram(program), parameters, { cwd: folder, env: { HOME: folder } });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (output += data));
  const ended = once(child, 'close');
  try {
    await eventually(async () => {
      if (child.exitCode !== null) return;
      const socket = net.connect(port, '127.0.0.1');
      await once(socket, 'connect');
      socket.destroy();
    });
    if (child.exitCode !== null) throw new Error(`${program} did not start: ${output}`);
    await use();
  } finally {
    child.kill('SIGKILL');
    await ended;
  }
}

module.exports = { withProxy };
