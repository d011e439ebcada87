import { createHmac } from 'node:crypto';
import type { JwtError } from '../base/errors';
import { attempt, type MaybePromise } from '../base/maybe-async';
import { OutageMonitor, reasonOf } from '../base/warnings';
import { IS_WORKERD } from '../keys/runtime';
import { observed, STORE_CALLS } from '../stores/observed';
import type { SessionStore } from '../stores/store';
import { BurstQueue } from './burst-queue';
import { formatOf, OWNER_LENGTH, type Login } from './record';

const queues = new WeakMap<SessionStore, BurstQueue>();

/** A store whose every failure comes out as `store_unavailable`. */
export class StoreAccess {
  readonly #monitor = new OutageMonitor('store_unavailable');

  constructor(readonly store: SessionStore) {}

  ask<T>(operation: (store: SessionStore) => MaybePromise<T>): MaybePromise<T> {
    return attempt(
      () => operation(STORE_CALLS.hasSubscribers ? observed(this.store) : this.store),
      (result) => {
        this.#monitor.succeeded();
        return result;
      },
      (thrown) => {
        throw this.failed(`The session store failed: ${reasonOf(thrown)}`, thrown);
      },
    );
  }

  /** Queues work that an app may ask for by the thousand. All users of a store share one queue. */
  paced<T>(key: string, work: () => Promise<T>): Promise<T> {
    // workerd drops a request's promises when it ends, so its calls would never leave the queue.
    if (IS_WORKERD) return work();
    const queue = queues.get(this.store) ?? new BurstQueue();
    queues.set(this.store, queue);
    return queue.run(key, work);
  }

  failed(detail: string, cause?: unknown): JwtError {
    return this.#monitor.failed(detail, cause);
  }
}

/**
 * The owner of a subject's records other than logins. Each kind has its own owner, and so its own
 * limit.
 */
export function ownerFor(kind: string, subject: string): string {
  const mac = createHmac('sha256', JSON.stringify(kind)).update(subject, 'utf16le');
  return mac.digest('base64url').slice(0, OWNER_LENGTH);
}

export function parseData(data: string): unknown {
  const parsed = JSON.parse(data) as Partial<Login> & { version: unknown };
  if (parsed.version === formatOf(parsed)) return parsed;
  throw new Error('a record has a format that this version of jwtgate does not know');
}

/** Converts a time from the `now` option's clock to the real clock, which the store uses. */
export function toStoreTime(time: number, clock: () => number): number {
  return Math.ceil(time - clock() + Date.now());
}
