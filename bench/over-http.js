const { fork } = require('node:child_process');
const { once } = require('node:events');
const autocannon = require('autocannon');
const { startRedis } = require('../test/support/redis-server');
const { compare, mapValues } = require('./measure');

const CONNECTIONS = 32;
const ROUND_SECONDS = 0.3;
// Rounds over HTTP vary more than those in one process.
const ROUNDS = 51;

async function requestsASecond({ port, tokens }) {
  const requests = tokens.map((token) => ({ headers: { authorization: `Bearer ${token}` } }));
  let [connections, answers, first, last] = [0, 0];
  const run = autocannon({
    url: `http://127.0.0.1:${port}/orders`,
    connections: CONNECTIONS,
    duration: ROUND_SECONDS,
    sampleInt: 50,
    setupClient(client) {
      const own = connections++;
      client.setRequests(requests.filter((_, index) => index % CONNECTIONS === own));
    },
  });
  // Timed from the first answer, to leave out the time that connecting takes.
  run.on('response', () => {
    last = performance.now();
    first ??= last;
    answers++;
  });
  const { non2xx, errors } = await run;
  if (non2xx + errors > 0) throw new Error(`${non2xx + errors} requests failed`);
  return (answers * 1000) / (last - first);
}

async function race(order) {
  const server = fork(require.resolve('./server'));
  try {
    server.send(order);
    const [targets] = await once(server, 'message');
    const runners = mapValues(targets, (target) => () => requestsASecond(target));
    return await compare(runners, 'unguarded', ROUNDS);
  } finally {
    server.kill();
  }
}

async function redis(algorithm) {
  const [small, large] = [await startRedis(), await startRedis()];
  try {
    return await race({ algorithm, redis: { 1000: small.url, 100_000: large.url } });
  } finally {
    await Promise.all([small.remove(), large.remove()]);
  }
}

module.exports = { http: (algorithm) => race({ algorithm }), redis };
