import { LRUCache } from 'lru-cache';
import type { Login, Replaced } from './record';
import { hashSecret } from './refresh-token';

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

const MAX_RETRIED_TOKENS = 10_000;
/**
 * The longest that retries can stretch a grace, since a client may be able to make a callback fail.
 */
const MAX_RETRYING_MS = 3_600_000;

/**
 * Remembers the refresh tokens whose refresh failed on the server, so that an outage does not use
 * up their grace. A client that keeps retrying is judged by the time of its first try. A failure is
 * forgotten after a whole grace without a retry, so a thief cannot keep such a token for later.
 */
export class Retries {
  #failures: LRUCache<string, { firstTry: number; failedAt: number }> | undefined;

  constructor(private readonly graceMs: number) {}

  /** The time by which to judge a token that comes `now`. */
  firstTry(token: string, now: number): number {
    const failure = this.#failures?.get(hashSecret(token));
    if (!failure || now - failure.failedAt >= this.graceMs) return now;
    return Math.max(failure.firstTry, now - MAX_RETRYING_MS);
  }

  noteFailure(token: string, firstTry: number, failedAt: number): void {
    this.#failures ??= new LRUCache({ max: MAX_RETRIED_TOKENS });
    this.#failures.set(hashSecret(token), { firstTry, failedAt });
  }
}
