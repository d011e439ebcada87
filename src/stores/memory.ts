import { onceFrom } from './once';
import { ifLive, isLive, pastLimit } from './records';
import type { LoginRecord, SessionStore } from './store';

const SWEEP_INTERVAL_MS = 60_000;
const MAX_ONCE_IDS = 500_000;
const FULL_SWEEP_INTERVAL_MS = 1000;
/** How many records a sweep visits, or a full store frees, before it lets the event loop go on. */
const SLICE = 2000;

/**
 * Makes a store that keeps logins in the memory of this process. A restart logs everyone out, and
 * other processes cannot see the logins. Each call of `memoryStore` makes a separate, empty store.
 * @example
 * ```ts
 * import { createSessions, memoryStore } from 'jwtgate';
 *
 * const store = memoryStore();
 * const sessions = createSessions({ key: process.env.JWT_SECRET, algorithm: 'HS256', store });
 * ```
 */
export function memoryStore(): SessionStore {
  const owners = new Map<string, Map<string, LoginRecord>>();
  const claimedUntil = new Map<string, number>();
  let foundFullAt = 0;
  let sweeper: Partial<NodeJS.Timeout> | undefined;

  function liveRecords(owner: string): Map<string, LoginRecord> {
    const records = owners.get(owner) ?? new Map<string, LoginRecord>();
    for (const record of records.values()) if (!isLive(record)) records.delete(record.id);
    if (records.size === 0) owners.delete(owner);
    return records;
  }

  /** Deletes what has expired, step by step. Each step yields how many entries it visited. */
  function* sweep(): Generator<number> {
    for (const [owner, { size }] of owners) {
      liveRecords(owner);
      yield size;
    }
    for (const [key, expiresAt] of claimedUntil) {
      if (expiresAt <= Date.now()) claimedUntil.delete(key);
      yield 1;
    }
  }

  function sweepSlice(steps: Iterator<number>): void {
    for (let visited = 0; visited < SLICE;) {
      const step = steps.next();
      if (step.done) {
        sweeper = undefined;
        // The timer ends with the last record, so that an unused store can itself be freed.
        if (owners.size + claimedUntil.size > 0) keepSweeping();
        return;
      }
      visited += step.value;
    }
    sweepAfter(0, steps);
  }

  function sweepAfter(delayMs: number, steps: Iterator<number>): void {
    sweeper = setTimeout(() => sweepSlice(steps), delayMs);
    // Under jsdom the timer is a browser's, which ends with its window.
    sweeper.unref?.();
  }

  function keepSweeping(): void {
    if (!sweeper) sweepAfter(SWEEP_INTERVAL_MS, sweep());
  }

  function makeRoomForClaims(now: number): void {
    // Searches a full store once a second at most, since a fruitless search visits every id.
    if (now - foundFullAt < FULL_SWEEP_INTERVAL_MS) return;
    for (const [key, expiresAt] of claimedUntil) {
      if (expiresAt <= now) claimedUntil.delete(key);
      if (claimedUntil.size <= MAX_ONCE_IDS - SLICE) return;
    }
    foundFullAt = now;
  }

  function get(owner: string, id: string): LoginRecord | undefined {
    return ifLive(owners.get(owner)?.get(id));
  }

  function claim(key: string, expiresAt: number, now: number): boolean {
    if (now < (claimedUntil.get(key) ?? 0)) return false;
    if (claimedUntil.size >= MAX_ONCE_IDS) makeRoomForClaims(now);
    if (claimedUntil.size >= MAX_ONCE_IDS) {
      throw new Error(
        `the memory store is full, with ${MAX_ONCE_IDS} ids of used DPoP proofs. ` +
          'Lower `dpop.maxAge`, or set `dpop.store` to a database store',
      );
    }
    claimedUntil.set(key, expiresAt);
    keepSweeping();
    return true;
  }

  return {
    get,
    add(record, limit) {
      const records = liveRecords(record.owner).set(record.id, { ...record });
      for (const id of pastLimit([...records.keys()], limit)) records.delete(id);
      owners.set(record.owner, records);
      keepSweeping();
    },
    replace(record) {
      const isNext = get(record.owner, record.id)?.revision === record.revision - 1;
      if (isNext) owners.get(record.owner)?.set(record.id, { ...record });
      return isNext;
    },
    list: (owner) => [...liveRecords(owner).values()].map((record) => ({ ...record })),
    remove: (owner, id) => liveRecords(owner).delete(id),
    removeAll(owner) {
      owners.delete(owner);
    },
    once: onceFrom(claim),
  };
}
