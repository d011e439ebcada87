import type { LoginRecord, SessionStore } from '../../stores/store';
import { FORMAT_VERSION, newIdFor } from './record';
import { ownerFor } from './store-access';

const OWNER = ownerFor('revocation counter', '');
const MAX_RIVALS = 1000;

export const MARKER_LIFE_MS = 3_600_000;
const COUNTER_LIFE_MS = 2 * MARKER_LIFE_MS;

/** A place in the order of revocations. A counter that has expired starts anew under another id. */
export interface Position {
  counter: string | undefined;
  count: number;
}

/**
 * The record whose revision counts a store's revocations. Processes that find none each add one at
 * the same moment: the first is the counter, and the others are its rivals.
 */
class RevocationCounter {
  #lastRaise: Promise<unknown> | undefined;
  #nextRaise: Promise<Position> | undefined;
  #rivals: LoginRecord[] = [];
  #isRemovingRivals = false;

  constructor(private readonly store: SessionStore) {}

  async read(): Promise<Position> {
    const [counter] = await this.store.list(OWNER);
    return { counter: counter?.id, count: counter?.revision ?? 0 };
  }

  /** Gives a position after any that was read before the call. A burst shares one write. */
  raise(): Promise<Position> {
    this.#nextRaise ??= Promise.allSettled([this.#lastRaise]).then(() => {
      // A raise that has begun may have read the count before the next caller came.
      this.#nextRaise = undefined;
      return this.#raiseNow();
    });
    this.#lastRaise = this.#nextRaise;
    return this.#nextRaise;
  }

  /** Each login reads the rivals along with the counter. Only one caller at a time waits for this. */
  async removeRivals(): Promise<void> {
    if (this.#isRemovingRivals) return;
    this.#isRemovingRivals = true;
    try {
      for (const { id } of this.#rivals.splice(0)) await this.store.remove(OWNER, id);
    } catch {
      // The revocation itself is done, and the next one finds the rivals that are left.
    } finally {
      this.#isRemovingRivals = false;
    }
  }

  async #raiseNow(): Promise<Position> {
    const [counter, ...rivals] = await this.#findOrCreate();
    this.#rivals = rivals;
    const count = counter.revision + 1;
    // Losing this write is as good as winning it: someone has raised the count since our read.
    await this.store.replace({
      ...counter,
      revision: count,
      expiresAt: Date.now() + COUNTER_LIFE_MS,
    });
    return { counter: counter.id, count };
  }

  async #findOrCreate(): Promise<[LoginRecord, ...LoginRecord[]]> {
    const ours: LoginRecord = {
      owner: OWNER,
      id: newIdFor(OWNER),
      revision: 0,
      expiresAt: Date.now() + COUNTER_LIFE_MS,
      data: JSON.stringify({ version: FORMAT_VERSION }),
    };
    let found = await this.store.list(OWNER);
    if (found.length === 0) {
      await this.store.add(ours, MAX_RIVALS);
      found = await this.store.list(OWNER);
    }
    const [first = ours, ...rivals] = found;
    return [first, ...rivals];
  }
}

const counters = new WeakMap<SessionStore, RevocationCounter>();

/** All sessions on a store share its counter, so that a burst over many tenants makes no rivals. */
export function counterOf(store: SessionStore): RevocationCounter {
  const counter = counters.get(store) ?? new RevocationCounter(store);
  counters.set(store, counter);
  return counter;
}
