// Requests for each second of the server's own CPU time, which the client's speed does not change.
const { fork } = require('node:child_process');
const { once } = require('node:events');
const { openSockets, requestWith, send } = require('./client');
const { compare, mediansOf, PROCESSES } = require('./measure');

const CONNECTIONS = 32;
const REQUESTS_A_TURN = 1000;
const WARM_UP_REQUESTS = 20_000;
const TURNS = 25;

const BASELINE = 'empty middleware';
const CLOSE_RIVALS = [
  BASELINE,
  'jwtgate',
  "sessions, checkStore: '5s'",
  'sessions, memory store',
  'fast-jwt',
  'hashed cache alone',
  ...(parseInt(process.versions.node) < 24 ? ['empty middleware, layout unchanged'] : []),
];
const OTHER_PEERS = [
  'jose 6',
  'jose 4',
  'express-jwt, KeyObject',
  'passport-jwt',
  'express-oauth2-jwt-bearer',
];

async function startRunner(server, order) {
  const ask = async (message) => (server.send(message), (await once(server, 'message'))[0]);
  const { port, tokens } = await ask(order);
  if (!port) return undefined;
  const sockets = openSockets(port, CONNECTIONS);
  const requests = tokens.map((token) => requestWith(`Authorization: Bearer ${token}`));
  function sendSome(count) {
    let sent = 0;
    return send(sockets, () => sent < count && requests[sent++ % requests.length]);
  }
  const cpuSeconds = async () => Object.values(await ask('cpu')).reduce((a, b) => a + b) / 1e6;
  await sendSome(WARM_UP_REQUESTS);
  return async () => {
    const before = await cpuSeconds();
    await sendSome(REQUESTS_A_TURN);
    return REQUESTS_A_TURN / ((await cpuSeconds()) - before);
  };
}

async function race(algorithm, names, { file = './server', baseline = BASELINE } = {}) {
  const servers = names.map(() => fork(require.resolve(file)));
  try {
    const runners = {};
    for (const [index, name] of names.entries()) {
      const runner = await startRunner(servers[index], { name, algorithm });
      if (runner) runners[name] = runner;
    }
    return await compare(runners, baseline, TURNS);
  } finally {
    for (const server of servers) server.kill();
  }
}

async function http(algorithm) {
  const races = [await race(algorithm, [...CLOSE_RIVALS, ...OTHER_PEERS])];
  while (races.length < PROCESSES) races.push(await race(algorithm, CLOSE_RIVALS));
  return mediansOf(races);
}

/** An adapter beside its framework's own JWT package, which is the baseline. */
const onFramework = (framework, baseline) => async (algorithm) => {
  const [names, races] = [['jwtgate', baseline, 'no check'], []];
  const setting = { file: `./on-${framework}`, baseline };
  while (races.length < PROCESSES) races.push(await race(algorithm, names, setting));
  return mediansOf(races);
};

module.exports = {
  http,
  fastify: onFramework('fastify', '@fastify/jwt'),
  hono: onFramework('hono', 'hono/jwt'),
};
