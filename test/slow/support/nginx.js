const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { writeFileSync } = require('node:fs');
const net = require('node:net');
const { join } = require('node:path');
const { eventually } = require('../../support/http');
const { scratchFolder } = require('../../support/scratch');
const { freePort } = require('./redis-server');

const TEMPORARY = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

/** Runs `use` with the URL of an nginx. `server` is its directives; with a `pem` it ends TLS. */
async function withNginx({ server, pem }, use) {
  const [folder, port] = [scratchFolder(), await freePort()];
  if (pem) writeFileSync(join(folder, 'server.pem'), pem);
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; events {}
    http {
      access_log off; ${TEMPORARY.map((name) => `${name}_temp_path ${name};`).join(' ')}
      proxy_cache_path cache keys_zone=pages:1m;
      server {
        listen 127.0.0.1:${port} ${pem ? 'ssl; ssl_certificate server.pem; ssl_certificate_key server.pem' : ''};
        ${server}
      }
    }`,
  );
  const nginx = spawn('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']);
  const ended = once(nginx, 'exit');
  try {
    await eventually(async () => {
      const socket = net.connect(port, '127.0.0.1');
      await once(socket, 'connect');
      socket.destroy();
    });
    await use(`${pem ? 'https' : 'http'}://127.0.0.1:${port}`);
  } finally {
    nginx.kill();
    await ended;
  }
}

module.exports = { withNginx };
