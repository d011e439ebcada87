import { LRUCache } from 'lru-cache';
import { hashSecret } from './refresh-token';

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
