import type { IncomingMessage } from 'node:http';
import { types } from 'node:util';
import { ConfigError, JwtError } from '../base/errors';
import { own } from '../base/values';
import { reasonOf, warn } from '../base/warnings';
import { carriedBy, chainOf } from '../guard/mounting';
import { createSocketCheck, type Admission } from '../guard/sockets';
import type { Middleware } from '../http/callbacks';
import { whenAborted, type Connection } from '../http/connections';
import { override } from './node/before-headers';

// Socket.IO has no public way to reach every namespace, to run around an app's own middleware, or to
// stop a recovery. These are the private members that do it, as in versions 3 and 4.

type Auth = Record<string, unknown>;
type Session = { data?: unknown } | null | undefined;

interface Client {
  conn: Connection;
  request: IncomingMessage | undefined;
}

interface Socket {
  client: Client;
  handshake: { auth: Auth };
  data?: Record<string, unknown>;
  packet(packet: { type: number; data: unknown[] }): unknown;
  once(event: 'disconnect', listener: () => void): unknown;
  disconnect(): unknown;
}

interface Namespace {
  /** Runs the app's middleware. */
  run: (socket: Socket, done: (error?: Error | null) => void) => void;
  _createSocket?: (client: Client, auth: Auth) => Promise<Socket>;
  adapter: { restoreSession(...parameters: unknown[]): Promise<Session> };
  prependListener(event: 'connect', listener: (socket: Socket) => void): unknown;
}

/** The key in `socket.data` of a digest of the signed claims. It outlives the socket, for a recovery. */
const RIGHTS = 'jwtgateRights';

/** The type of Socket.IO's packets for events. */
const EVENT = 2;

const guarded = new WeakSet<object>();

/** The client gets what a response would show, and never an error's details. */
function toConnectError(thrown: unknown): Error {
  if (thrown instanceof JwtError) {
    const data = { ...thrown.toJSON(), status: thrown.status, headers: thrown.headers };
    return Object.assign(new Error(thrown.code), { data });
  }
  warn('callback_failed', `A socket's check failed: ${reasonOf(thrown)}`);
  return new Error('server_error');
}

function protect(namespace: Namespace, check: ReturnType<typeof createSocketCheck>): void {
  const checks = new WeakMap<Socket, Promise<Admission>>();
  const signals = new WeakMap<Socket, AbortSignal | undefined>();
  const admit = ({ conn, request }: Client, { token }: Auth): Promise<Admission> =>
    check({ connection: conn, handshake: request, token });

  function attach(socket: Socket, { claims, user, rights, signal }: Admission): void {
    socket.data = Object.assign(socket.data ?? {}, { claims, [RIGHTS]: rights });
    // Not enumerable, since a recovery stores `socket.data`, and a user may have a password's hash.
    const hidden = { value: user, enumerable: false, writable: true, configurable: true };
    if (user) Object.defineProperty(socket.data, 'user', hidden);
    signals.set(socket, signal);
  }

  const run = namespace.run.bind(namespace);
  namespace.run = (socket, done) => {
    (checks.get(socket) ?? admit(socket.client, socket.handshake.auth)).then(
      (admission) => {
        const { signal } = admission;
        attach(socket, admission);
        // The login may end while the app's middleware runs.
        run(socket, (error) => done(signal?.aborted ? toConnectError(signal.reason) : error));
      },
      (thrown: unknown) => done(toConnectError(thrown)),
    );
  };

  namespace.prependListener('connect', (socket) => {
    const signal = signals.get(socket);
    if (!signal) return;
    const stop = whenAborted(signal, () => {
      // With recovery on, `emit` goes through the adapter, and the disconnection would overtake it.
      socket.packet({ type: EVENT, data: ['refused', (signal.reason as JwtError).code] });
      socket.disconnect();
    });
    socket.once('disconnect', stop);
  });

  // A recovered socket gets its rooms and missed events before any middleware runs, if any does.
  const createSocket = namespace._createSocket?.bind(namespace);
  if (!createSocket) return;
  namespace._createSocket = async (client, auth) => {
    const checked = admit(client, auth);
    const admission = await checked.catch(() => undefined);
    const { adapter } = namespace;
    const restore = adapter.restoreSession.bind(adapter);
    const undo = override(adapter, 'restoreSession', async (...parameters: unknown[]) => {
      const session = admission && (await restore(...parameters));
      const isSame = own(session?.data, RIGHTS) === admission?.rights;
      return isSame && !admission?.signal?.aborted ? session : null;
    });
    // `createSocket` asks the adapter before it first waits.
    const created = createSocket(client, auth);
    undo();
    const socket = await created;
    checks.set(socket, checked);
    if (admission) attach(socket, admission);
    return socket;
  };
}

/**
 * Puts a guard, and any route rules, before every namespace of a Socket.IO server. The claims of
 * each socket are on `socket.data.claims`. The server closes a socket when `guard.signal` would
 * abort, as when the socket's login ends.
 * @see docs/guides/frameworks/socket-io.md
 */
export function guardSockets(io: object, guard: Middleware, ...rules: Middleware[]): void {
  const [namespaces, core] = [
    own(io, '_nsps') as Map<string, Namespace> | undefined,
    carriedBy(guard)?.guard,
  ];
  if (!types.isMap(namespaces) || !core) {
    throw new ConfigError(
      'guardSockets takes a Server of Socket.IO 3 or 4, not a namespace, and then a guard.',
    );
  }
  if (guarded.has(io)) {
    throw new ConfigError('guardSockets has this server already. Give all its rules in one call.');
  }
  const check = createSocketCheck(
    core,
    rules.length > 0 ? chainOf('guardSockets', rules) : undefined,
  );
  guarded.add(io);
  for (const namespace of namespaces.values()) protect(namespace, check);
  const add = namespaces.set.bind(namespaces);
  namespaces.set = (name, namespace) => {
    protect(namespace, check);
    return add(name, namespace);
  };
}
