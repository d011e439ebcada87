// One process of an app that shares its store. It tells its parent where it listens.
const express = require('express');
const { createSessions } = require('../../../dist');
const { mongoStore } = require('../../../dist/mongodb');
const { mysqlStore } = require('../../../dist/mysql');
const { postgresStore } = require('../../../dist/postgres');
const { redisStore } = require('../../../dist/redis');
const { sqliteStore } = require('../../../dist/sqlite');
const { MONGODB_CLIENTS } = require('./mongodb-server');
const { connectMysql } = require('./mysql-server');
const { REDIS_CLIENTS } = require('./redis-clients');
const { POSTGRES_CLIENTS, SQLITE_DRIVERS } = require('./sql-drivers');

const BY_SCHEME = {
  redis: async (server) => redisStore(await REDIS_CLIENTS['node-redis 6'].connect(server)),
  postgres: (server) => postgresStore(POSTGRES_CLIENTS.pg.connect(server)),
  mongodb: (server) => mongoStore(MONGODB_CLIENTS['mongodb 7'].connect(server)),
  mysql: (server) => mysqlStore(connectMysql(server)),
};

process.once('message', async ({ jwt, url, driver, file }) => {
  const store = url
    ? await BY_SCHEME[url.split(':')[0]]({ url })
    : sqliteStore(SQLITE_DRIVERS[driver].connect(file));
  const sessions = createSessions({ ...jwt, store, auth: () => true });
  const server = express()
    .post('/login', sessions.login)
    .post('/refresh', sessions.refresh)
    .post('/logout', sessions.logout)
    .use(sessions.middleware(), (req, res) => res.end())
    .listen(0, '127.0.0.1', () => process.send(`http://127.0.0.1:${server.address().port}`));
});
