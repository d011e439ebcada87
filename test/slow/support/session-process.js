// One process of an app that shares its store. It tells its parent where it listens.
const express = require('express');
const { createSessions } = require('../../../dist');
const { redisStore } = require('../../../dist/redis');
const { sqliteStore } = require('../../../dist/sqlite');
const { REDIS_CLIENTS } = require('./redis-clients');
const { SQLITE_DRIVERS } = require('./sql-drivers');

process.once('message', async ({ jwt, url, driver, file }) => {
  const store = url
    ? redisStore(await REDIS_CLIENTS['node-redis 6'].connect({ url }))
    : sqliteStore(SQLITE_DRIVERS[driver].connect(file));
  const sessions = createSessions({ ...jwt, store, auth: () => true });
  const server = express()
    .post('/login', sessions.login)
    .post('/refresh', sessions.refresh)
    .post('/logout', sessions.logout)
    .use(sessions.middleware(), (req, res) => res.end())
    .listen(0, '127.0.0.1', () => process.send(`http://127.0.0.1:${server.address().port}`));
});
