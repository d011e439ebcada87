// What the servers of the adapters' benchmark share. Each runs in a process of its own.
const { once } = require('node:events');
const { jwtMiddleware } = require('../dist');
const { audience, issuer, makeKeys, makeTokens } = require('./fixtures');

const USERS = 500;

const guardFor = ({ publicText: key, algorithm }) =>
  jwtMiddleware({ key, algorithm, issuer, audience });

/** Serves the contender that the first message names. Any later message asks for the CPU time. */
function serveContender(makeServer) {
  process.once('message', async ({ name, algorithm }) => {
    const keys = makeKeys(algorithm);
    const [server, tokens] = [await makeServer(name, keys), await makeTokens(keys, USERS)];
    server.keepAliveTimeout = 0;
    await once(server.listen(0, '127.0.0.1'), 'listening');
    process.on('message', () => process.send(process.cpuUsage()));
    process.send({ port: server.address().port, tokens });
  });
}

module.exports = { guardFor, serveContender };
