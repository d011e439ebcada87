// An HTTP client that takes as little as it can of the cores that it shares with the server.
const { connect } = require('node:net');

const openSockets = (port, length) =>
  Array.from({ length }, () => connect(port, '127.0.0.1').on('error', () => {}));

const requestWith = (header) =>
  Buffer.from(`GET /orders HTTP/1.1\r\nHost: api.example.com\r\n${header}\r\n\r\n`);

/**
 * Keeps one request under way on each socket, until `nextRequest` gives none. That gets the socket's
 * last answer, if it has had one. Each answer is small, arrives in one piece, and must be a 200.
 */
function send(sockets, nextRequest) {
  const drive = (socket) =>
    new Promise((resolve, reject) => {
      const onClose = () => reject(new Error('The server closed a connection.'));
      const next = (answer) => {
        if (answer && !answer.toString('latin1', 0, 12).endsWith('200')) {
          return reject(new Error(`${answer}`));
        }
        const request = nextRequest(answer);
        if (request) socket.write(request);
        else resolve(socket.off('data', next).off('close', onClose));
      };
      if (socket.destroyed) return onClose();
      socket.on('data', next).on('close', onClose);
      next();
    });
  return Promise.all(sockets.map(drive));
}

module.exports = { openSockets, requestWith, send };
