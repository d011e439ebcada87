import { JwtError } from 'jwtgate';
import { Server, type Namespace, type Socket } from 'socket.io';
import { guard } from './auth.js';

// The client gets only an error code, never the error's details.
const codeOf = (error: unknown) => (error instanceof JwtError ? error.code : 'server_error');

function keepChecking(socket: Socket) {
  async function isLoggedIn(): Promise<boolean> {
    try {
      await guard.verifyToken(socket.data.token);
      return true;
    } catch (error) {
      socket.emit('refused', codeOf(error));
      socket.disconnect();
      return false;
    }
  }
  const timer = setInterval(isLoggedIn, 30_000);
  socket.on('disconnect', () => clearInterval(timer));
  if (socket.recovered) void isLoggedIn();

  // Run the token checks one after another, so that the client's events keep their order.
  let checked = Promise.resolve(true);
  socket.use(async (event, next) => {
    if (await (checked = checked.then((was) => was && isLoggedIn()))) next();
  });
}

function protect(namespace: Namespace) {
  // Check the token during recovery, because connectionStateRecovery replays missed events before any
  // middleware runs.
  const restore = namespace.adapter.restoreSession.bind(namespace.adapter);
  namespace.adapter.restoreSession = async (...parameters) => {
    const session = await restore(...parameters);
    if (session) await guard.verifyToken((session.data as Socket['data']).token);
    return session;
  };

  namespace.on('connection', keepChecking).use(async (socket, next) => {
    const { token } = socket.handshake.auth;
    try {
      socket.data = await (token ? guard.verifyToken(token) : guard.verifyRequest(socket.request));
      next();
    } catch (error) {
      next(new Error(codeOf(error)));
    }
  });
}

// Protect every namespace, because io.use would guard only the main namespace.
export const io = new Server();
protect(io.of('/'));
io.on('new_namespace', protect);

io.on('connection', (socket) => {
  socket.on('whoami', (answer) => {
    if (typeof answer === 'function') answer(socket.data.claims.sub);
  });
});
