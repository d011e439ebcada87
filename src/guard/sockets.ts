import { hash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { ConfigError } from '../base/errors';
import { toJson } from '../http/body';
import { whenAborted, whenClosed, type Connection } from '../http/connections';
import { NO_RESPONSE, type Exchange, type Handler } from '../http/exchange';
import { lastingClaims } from '../logins/access-tokens';
import type { Claims } from '../token/types';
import type { Verified } from '../token/verify/verify-token';
import { latestContext, type AuthContext } from './context';
import type { GuardCore } from './guard';
import { Watch } from './watch';

/** A socket that asks to be let in. Several sockets may share one connection, and its handshake. */
export interface SocketRequest {
  connection: Connection;
  handshake: IncomingMessage | undefined;
  /** What the client has sent as its token, if anything, in place of a header or a cookie. */
  token: unknown;
}

/** A socket that was let in. Without `signal`, the socket is anonymous. */
export interface Admission {
  claims: unknown;
  user: unknown;
  signal: AbortSignal | undefined;
  /** Equal for two sockets only if they are the same user's, with the same claims. */
  rights: string;
}

/** One check of a connection's credentials, which its sockets share. */
interface Entry {
  exchange: Exchange;
  verified: Verified | undefined;
  user: unknown;
  watch: Watch | undefined;
}

/** A socket has no response, and so gets no answer but a refusal. */
async function pass(handle: Handler, exchange: Exchange): Promise<void> {
  const answer = await handle(exchange);
  if (answer) throw 'error' in answer ? answer.error : new ConfigError('A socket takes no route.');
}

function rightsIn(claims: Claims | undefined): string {
  if (!claims) return 'anonymous';
  // Sorted, since a refresh may write the same claims in another order.
  const lasting = Object.entries({ ...lastingClaims(claims), sid: claims.sid });
  return hash('sha256', toJson(lasting.sort(([a], [b]) => (a < b ? -1 : 1))), 'base64url');
}

async function enter(
  guard: GuardCore,
  { connection, handshake, token }: SocketRequest,
): Promise<Entry> {
  // An object of its own, so that the sockets of one connection do not see each other's tokens.
  const view = { __proto__: handshake, headers: handshake?.headers ?? {} };
  const request = view as unknown as IncomingMessage;
  const exchange: Exchange = {
    request,
    outgoing: NO_RESPONSE,
    isKept: true,
    ...(token ? { token } : {}),
  };
  await pass(guard.handleSocket, exchange);
  const { verified, token: passed, user } = latestContext(request) as AuthContext;
  const onClose = (listener: () => void): void => whenClosed(connection, listener);
  const watch =
    verified && new Watch(guard.settings, { verified, token: passed }, request, onClose);
  return { exchange, verified, user, watch };
}

/** Makes the function that checks each new socket. It rejects with the refusal. */
export function createSocketCheck(
  guard: GuardCore,
  rules: Handler | undefined,
): (socket: SocketRequest) => Promise<Admission> {
  const running = new WeakMap<Connection, Map<unknown, Promise<Entry>>>();

  /**
   * A later socket takes over the connection's running check. The handshake's own cookies may have
   * been replaced since, and its DPoP proof is used up.
   */
  async function findEntry(socket: SocketRequest): Promise<Entry> {
    const entries = running.get(socket.connection) ?? new Map<unknown, Promise<Entry>>();
    running.set(socket.connection, entries);
    const key = socket.token || undefined;
    const earlier = entries.get(key);
    if (earlier) {
      const entry = await earlier;
      return { ...entry, user: await entry.watch?.check() };
    }
    const entry = enter(guard, socket);
    entries.set(key, entry);
    const forget = (): unknown => entries.delete(key);
    void entry.then(({ watch }) => (watch ? whenAborted(watch.signal, forget) : forget()), forget);
    return entry;
  }

  return async (socket) => {
    const { exchange, verified, user, watch } = await findEntry(socket);
    if (rules) await pass(rules, exchange);
    watch?.signal.throwIfAborted();
    return {
      claims: verified?.claims,
      user,
      signal: watch?.signal,
      rights: rightsIn(verified?.parsed.claims),
    };
  };
}
