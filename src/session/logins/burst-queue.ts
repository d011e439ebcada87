import { setImmediate } from 'node:timers';

/** Enough to keep a distant server busy, and few enough that a request soon gets a connection. */
const MAX_RUNNING = 16;
const ADDED_BY_A_FAILURE = 10;

/**
 * Paces the calls that an app makes by the thousand, as after a breach. Handed to the store at once,
 * they would time out in its client's queue, and so would every request behind them.
 */
export class BurstQueue {
  #running = 0;
  #failuresInARow = 0;
  readonly #startsByKey = new Map<string, (() => void)[]>();
  /** The key of each waiting call, by its place in line. */
  readonly #line = new Map<number, string>();
  #front = 0;
  #isNewestNext = false;
  #nextTurn: NodeJS.Immediate | undefined;

  /** Calls with the same `key` start in the order in which they were made. */
  async run<T>(key: string, work: () => Promise<T>): Promise<T> {
    if (this.#running < MAX_RUNNING && this.#line.size === 0) this.#running++;
    else await new Promise<void>((start) => this.#join(key, start));
    try {
      const result = await work();
      this.#failuresInARow = 0;
      return result;
    } catch (thrown) {
      this.#failuresInARow++;
      throw thrown;
    } finally {
      this.#running--;
      if (this.#line.size === 0) this.#failuresInARow = 0;
      // A store that answers at once would otherwise keep the event loop until the burst is over.
      else this.#nextTurn ??= setImmediate(() => this.#startWaiting());
    }
  }

  #join(key: string, start: () => void): void {
    const starts = this.#startsByKey.get(key) ?? [];
    starts.push(start);
    this.#startsByKey.set(key, starts);
    this.#line.set(this.#front + this.#line.size, key);
  }

  #startWaiting(): void {
    this.#nextTurn = undefined;
    // One lost connection can fail all that run. More failures are an outage, in which the line
    // must empty within a few timeouts, instead of one for each 16 calls.
    const limit =
      MAX_RUNNING + Math.max(this.#failuresInARow - MAX_RUNNING, 0) * ADDED_BY_A_FAILURE;
    while (this.#running < limit && this.#line.size > 0) {
      const key = this.#nextKey();
      const starts = this.#startsByKey.get(key) as (() => void)[];
      if (starts.length === 1) this.#startsByKey.delete(key);
      this.#running++;
      starts.shift()?.();
    }
  }

  /** The ends take turns: one user's call does not wait for a burst, nor do later calls starve it. */
  #nextKey(): string {
    this.#isNewestNext = !this.#isNewestNext;
    const place = this.#isNewestNext ? this.#front + this.#line.size - 1 : this.#front++;
    const key = this.#line.get(place) as string;
    this.#line.delete(place);
    return key;
  }
}
