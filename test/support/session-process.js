// One process of an app that keeps its logins in Redis. It tells its parent where it listens.
const express = require('express');
const { createClient } = require('redis');
const { createSessions } = require('jwtgate');
const { redisStore } = require('jwtgate/redis');

process.once('message', async ({ jwt, url }) => {
  const sessions = createSessions({
    ...jwt,
    store: redisStore(await createClient({ url }).connect()),
  });
  const server = express()
    .post('/refresh', sessions.refresh)
    .use(sessions.middleware(), (req, res) => res.end())
    .listen(0, '127.0.0.1', () => process.send(`http://127.0.0.1:${server.address().port}`));
});
