// One contender's logins behind an Express route, in a process of its own.
const { once } = require('node:events');
const express = require('express');
const { DATABASES } = require('./databases');
const { makeCheapToExtend } = require('./internals');
const { CONTENDERS } = require('./login-contenders');

async function main({ database, place, library, ...settings }) {
  const { connect, settle } = DATABASES[database];
  const client = await connect(place);
  const { guard, logIn, refresh } = await CONTENDERS[library](database, client, settings);
  // jwtgate's work-around for old Nodes speeds up all of Express, so every contender gets it.
  const level = (handler) => (req, res, next) => (makeCheapToExtend(req), handler(req, res, next));
  const app = express().get('/orders', level(guard), (req, res) => res.json({ orders: [] }));
  if (refresh) app.post('/refresh', level(refresh));
  app.post('/login/:user', (req, res) => logIn(req.params.user, req, res));

  const server = app.listen(0, '127.0.0.1');
  server.keepAliveTimeout = 0;
  await once(server, 'listening');
  process.send(server.address().port);
  // The message comes when all users are logged in.
  await once(process, 'message');
  await settle?.(client);
  process.send('ready');
}

process.on('disconnect', () => process.exit());
main(JSON.parse(process.argv[2]));
