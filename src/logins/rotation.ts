import type { Login, Replaced } from './record';

/** How many replaced tokens can be within their grace at once. */
const MAX_REPLACED = 256;

type Rotation = Pick<Login, 'counter' | 'replaced'>;

/**
 * Whether a refresh token has not been replaced. A counter ahead of the record's is current too:
 * the store has lost its last write in a failover.
 */
export function isCurrent(login: Rotation, counter: number): boolean {
  return counter >= login.counter;
}

/** Whether the token is replaced, but its holder is not known to have received a newer token. */
export function awaitsSuccessor({ replaced }: Rotation, counter: number): boolean {
  return replaced.some(([other, graceFrom]) => other === counter && graceFrom === null);
}

function isInGrace([, graceFrom]: Replaced, now: number, graceMs: number): boolean {
  return graceFrom === null || (graceMs > 0 && now - graceFrom < graceMs);
}

/** Whether a replaced token has come back after its grace, which suggests that it was stolen. */
export function isReused(login: Rotation, counter: number, now: number, graceMs: number): boolean {
  return (
    !isCurrent(login, counter) &&
    !login.replaced.some((entry) => entry[0] === counter && isInGrace(entry, now, graceMs))
  );
}

/** Notes that the client has the token with this counter, which starts the grace of older ones. */
export function startGraceBefore<T extends Rotation>(login: T, counter: number, now: number): T {
  const isWaiting = ([older, from]: Replaced): boolean => older < counter && from === null;
  if (!login.replaced.some(isWaiting)) return login;
  const replaced = login.replaced.map((entry) => (isWaiting(entry) ? [entry[0], now] : entry));
  return { ...login, replaced };
}

/** Replaces a token. Its grace does not start yet: the client may never get the new one. */
export function rotate(login: Login, counter: number, now: number, graceMs: number): Login {
  const older = startGraceBefore(login, counter, now).replaced;
  const replaced: Replaced[] = [
    ...older.filter((entry) => isInGrace(entry, now, graceMs)),
    [counter, null],
  ];
  return { ...login, counter: counter + 1, replaced: replaced.slice(-MAX_REPLACED) };
}
