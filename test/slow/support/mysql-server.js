const { execFile } = require('node:child_process');
const { mkdtempSync, writeFileSync } = require('node:fs');
const { tmpdir, userInfo } = require('node:os');
const { join } = require('node:path');
const { promisify } = require('node:util');
const { findProgram, lackOf } = require('../../support/installed');
const { freePort } = require('./redis-server');
const { startProcess } = require('./server-process');
const { load } = require('./sql-drivers');

const SET_UP = `
CREATE DATABASE IF NOT EXISTS app;
CREATE USER IF NOT EXISTS 'app'@'127.0.0.1';
GRANT ALL ON *.* TO 'app'@'127.0.0.1' WITH GRANT OPTION;
`;

/** Runs a server of our own on a free loopback port. `prepare` is the command that makes its files. */
async function start(program, [preparer, ...preparing], flags) {
  const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), 'jwtgate-mysql-'))];
  const common = ['--no-defaults', `--datadir=${folder}/data`, `--user=${userInfo().username}`];
  await promisify(execFile)(findProgram(preparer), [...common, ...preparing]);
  writeFileSync(join(folder, 'set-up.sql'), SET_UP);
  const args = [
    ...[...common, `--port=${port}`, '--bind-address=127.0.0.1', '--skip-name-resolve'],
    ...[`--socket=${folder}/socket`, `--init-file=${folder}/set-up.sql`, ...flags],
  ];
  const readyText = new RegExp(`port: ${port}`);
  const server = await startProcess(findProgram(program), args, { folder, readyText });
  return { ...server, port, folder, url: `mysql://app@127.0.0.1:${port}/app` };
}

/** The two servers that `mysqlStore` is for. `start` takes flags such as '--max-connections=9'. */
const MYSQL_SERVERS = {
  MySQL: {
    lack: lackOf('mysqld'),
    start: (...flags) =>
      start(
        'mysqld',
        ['mysqld', '--initialize-insecure', '--innodb-flush-method=nosync'],
        ['--mysqlx=OFF', ...flags],
      ),
  },
  MariaDB: {
    lack: lackOf('mariadbd', 'mariadb-install-db', 'my_print_defaults'),
    start: (...flags) => start('mariadbd', ['mariadb-install-db', '--skip-test-db'], flags),
  },
};

/** A pool of mysql2, with promises. Its `pool` is the one with callbacks. */
const connectMysql = ({ url }, options) =>
  load('mysql2/promise').createPool({ uri: url, ...options });

module.exports = { connectMysql, MYSQL_SERVERS };
