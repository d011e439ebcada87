/** A socket, a response or a WebSocket: anything that emits `'close'` when it ends. */
export type Connection =
  | { once(event: 'close', listener: () => void): unknown }
  | { addEventListener(event: 'close', listener: () => void): unknown };

/** Calls `listener` when the connection closes, at once if it has. */
export function whenClosed(connection: Connection, listener: () => void): void {
  const { destroyed, readyState } = connection as { destroyed?: unknown; readyState?: unknown };
  // A WebSocket's state "closed" is the number 3.
  if (destroyed === true || readyState === 'closed' || readyState === 3) listener();
  else if ('once' in connection) connection.once('close', listener);
  else connection.addEventListener('close', listener);
}

/** Calls `listener` when the signal aborts, at once if it has. Gives the function that stops this. */
export function whenAborted(signal: AbortSignal, listener: () => unknown): () => void {
  if (signal.aborted) listener();
  else signal.addEventListener('abort', listener, { once: true });
  return () => signal.removeEventListener('abort', listener);
}
