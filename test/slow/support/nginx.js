const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { scratchFolder } = require('../../support/scratch');
const { withProxy } = require('./proxies');
const { freePort } = require('./redis-server');

const TEMPORARY = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

/** Writes a configuration with these directives in its `http` block, and gives nginx's command. */
function nginxCommand(folder, http) {
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; events {}
    http {
      access_log off; ${TEMPORARY.map((name) => `${name}_temp_path ${name};`).join(' ')}
      ${http}
    }`,
  );
  return ['nginx', '-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
}

/** Runs `use` with the URL of an nginx. `server` is its directives; with a `pem` it ends TLS. */
async function withNginx({ server, pem }, use) {
  const [folder, port] = [scratchFolder(), await freePort()];
  if (pem) writeFileSync(join(folder, 'server.pem'), pem);
  const http = `proxy_cache_path cache keys_zone=pages:1m;
    server {
      listen 127.0.0.1:${port} ${pem ? 'ssl; ssl_certificate server.pem; ssl_certificate_key server.pem' : ''};
      ${server}
    }`;
  const url = `${pem ? 'https' : 'http'}://127.0.0.1:${port}`;
  await withProxy(nginxCommand(folder, http), { folder, port }, () => use(url));
}

module.exports = { nginxCommand, withNginx };
