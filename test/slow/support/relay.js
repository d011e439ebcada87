const { once } = require('node:events');
const net = require('node:net');

/** A network between a client and our server on `port`, which a test can break. */
async function startRelay(port) {
  const sockets = new Set();
  const muted = new WeakSet();
  let isLosingAnswers = false;
  const server = net.createServer((near) => {
    const far = net.connect(port, '127.0.0.1');
    near.pipe(far);
    far.on('data', (data) => isLosingAnswers || muted.has(near) || near.write(data));
    for (const socket of [near, far]) {
      sockets.add(socket.setNoDelay());
      socket.on('error', () => {});
      socket.on('close', () => (sockets.delete(socket), near.destroy(), far.destroy()));
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const own = server.address().port;
  return {
    port: own,
    /** As when a name or address moves: open connections stay with the old server. */
    pointTo: (other) => (port = other),
    loseAnswers: () => (isLosingAnswers = true),
    /** Loses the answers on the open connections, while new connections work. */
    muteOpenConnections: () => sockets.forEach((socket) => muted.add(socket)),
    cut() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
    /** Drops the open connections, and takes new ones at once. */
    reset() {
      isLosingAnswers = false;
      for (const socket of sockets) socket.destroy();
    },
    mend() {
      isLosingAnswers = false;
      server.listen(own, '127.0.0.1');
    },
  };
}

module.exports = { startRelay };
