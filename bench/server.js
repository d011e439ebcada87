// The server side of the HTTP runs: one Express app and port for each contender.
const { once } = require('node:events');
const express = require('express');
const { createClient } = require('redis');
const { createSessions } = require('../dist');
const { redisStore } = require('../dist/redis');
const { audience, claimsOf, issuer, makeKeys, makeTokens } = require('./fixtures');
const { makeGuards } = require('./guards');

const OVER_HTTP = [
  'jwtgate',
  'fast-jwt',
  'jose',
  'express-jwt, string key',
  'express-jwt, KeyObject',
  'passport-jwt',
  'express-oauth2-jwt-bearer',
];

async function serve(tokens, ...guard) {
  const app = express().get('/orders', ...guard, (req, res) => res.json({ orders: [] }));
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { port: server.address().port, tokens };
}

async function withGuards(algorithm) {
  const keys = makeKeys(algorithm);
  const tokens = await makeTokens(keys, 500);
  const targets = { unguarded: await serve(tokens) };
  for (const [name, guard] of Object.entries(await makeGuards(keys, true, OVER_HTTP))) {
    targets[name] = await serve(tokens, guard);
  }
  return targets;
}

async function withLogins(algorithm, urlsByCount) {
  const options = { key: makeKeys(algorithm).privateKey, algorithm, issuer, audience };
  const res = { setHeader() {} };
  const targets = {};
  for (const [count, url] of Object.entries(urlsByCount)) {
    const store = redisStore(await createClient({ url }).connect());
    const sessions = createSessions({ ...options, store });
    const tokens = [];
    for (let user = 0; user < count; user++) {
      const { access_token } = await sessions.start(claimsOf(user), {}, res);
      if (user % (count / 500) === 0) tokens.push(access_token);
    }
    targets.unguarded ??= await serve(tokens);
    const name = `Redis store, ${Number(count).toLocaleString('en')} logins`;
    targets[name] = await serve(tokens, sessions.middleware());
  }
  return targets;
}

process.once('message', async ({ algorithm, redis }) => {
  process.send(await (redis ? withLogins(algorithm, redis) : withGuards(algorithm)));
});
