import { LRUCache } from 'lru-cache';
import { hashSecret } from './refresh-token';

const MAX_RETRIED_TOKENS = 10_000;
/** A client may be able to make a callback fail, and must not stretch its grace for ever. */
const MAX_RETRYING_MS = 3_600_000;

/**
 * Remembers the refresh tokens that we failed to answer for, so that our outage does not use up
 * their grace. A client that keeps retrying is judged by its first try. One that stays away for a
 * whole grace is not, so a copy that met one failure cannot be kept for later.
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
