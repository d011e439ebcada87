const { fork } = require('node:child_process');
const { once } = require('node:events');
const net = require('node:net');
const { join } = require('node:path');
const request = require('supertest');
const { scratchFolder } = require('../../support/scratch');
const { serveSessions } = require('../../support/sessions');
const { jwt, testClock } = require('../../support/tokens');
const { sqliteStore } = require('jwtgate/sqlite');
const { freeze } = require('../support/signals');
const { SQLITE_DRIVERS } = require('../support/sql-drivers');

const driver = SQLITE_DRIVERS['better-sqlite3'].lack ? 'libsql' : 'better-sqlite3';

// SQLite answers at once, so the process judges the request before it has read the hang-up.
test.each([
  ['has hung up', (socket) => socket.end(), 200],
  ['has reset the connection', (socket) => socket.resetAndDestroy(), 200],
  ['still waits', () => {}, 401],
])('a process wakes after the grace to a refresh whose client %s', async (_, leave, status) => {
  const file = join(scratchFolder(), 'logins.db');
  const database = SQLITE_DRIVERS[driver].connect(file);
  // The paused process goes by the real clock, for which all that happens here is a minute old.
  const { now } = testClock(Date.now() - 60_000);
  const healthy = await serveSessions({ store: sqliteStore(database), now });
  const paused = fork(require.resolve('../support/session-process'), { stdio: 'ignore' });
  const socket = new net.Socket().on('error', () => {});
  try {
    paused.send({ jwt, driver, file });
    const [url] = await once(paused, 'message');
    const first = await healthy.tokens();
    await request(url).get('/').auth(first.access_token, { type: 'bearer' }).expect(200);
    freeze(paused.pid);

    const body = `refresh_token=${first.refresh_token}`;
    const head = `Content-Type: application/x-www-form-urlencoded\r\nContent-Length: ${body.length}`;
    await once(socket.connect(new URL(url).port, '127.0.0.1').resume(), 'connect');
    await new Promise((resolve) =>
      socket.write(`POST /refresh HTTP/1.1\r\nHost: a\r\n${head}\r\n\r\n${body}`, resolve),
    );
    leave(socket);
    const second = await healthy.refreshed(first);

    paused.kill('SIGCONT');
    // Each answer takes the process at least one turn of its event loop further.
    for (let turn = 0; turn < 5; turn++) await request(url).get('/').expect(401);
    await healthy.refresh(second).expect(status);
  } finally {
    socket.destroy();
    paused.kill('SIGKILL');
    database.close();
  }
});
