// A WebSocket whose upgrade needs a token. Run: npx tsx examples/websocket.ts
import { STATUS_CODES } from 'node:http';
import { fromAuthHeader, fromQuery, JwtError, jwtMiddleware } from 'jwtgate';
import { WebSocketServer } from 'ws';
import { jwt, serve } from './demo';

// Accept the token in the query too, because a browser cannot set a header on a WebSocket.
const guard = jwtMiddleware({ ...jwt, extractor: [fromAuthHeader(), fromQuery()] });
const sockets = new WebSocketServer({ noServer: true });

const server = serve(
  guard.wrap((_req, res) => res.writeHead(426).end()),
  (url, token) =>
    `node -e "new (require('ws'))('${url}/?access_token=${token}').on('message', (text) => console.log(String(text)) || process.exit())"`,
);

server.on('upgrade', (req, socket, head) => {
  socket.on('error', () => socket.destroy());
  guard.verifyRequest(req).then(
    ({ claims }) =>
      sockets.handleUpgrade(req, socket, head, (ws) => {
        ws.on('error', () => ws.terminate());
        // The signal aborts when the token expires. With a session guard, it also aborts at a logout.
        const signal = guard.signal(req);
        const close = (): void => ws.close(1008, (signal.reason as JwtError).code);
        if (signal.aborted) return close();
        signal.addEventListener('abort', close);
        ws.send(JSON.stringify(claims));
      }),
    (error: unknown) => {
      const status = error instanceof JwtError ? error.status : 500;
      socket.end(`HTTP/1.1 ${status} ${String(STATUS_CODES[status])}\r\nConnection: close\r\n\r\n`);
    },
  );
});
