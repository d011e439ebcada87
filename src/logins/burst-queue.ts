import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';

/**
 * How many calls run at once: enough to keep a distant server busy, and few enough that a request
 * soon gets a connection.
 */
const USUAL_LIMIT = 16;

// A slow failure raises the limit, and each success lowers it again. Otherwise a dead server would
// hold up the queue for one timeout in every 16 calls. A quick failure holds up nothing.
const SLOW_MS = 250;
const RAISED_BY_A_SLOW_FAILURE = 10;

/**
 * Paces the calls that an app makes by the thousand, as after a breach. Handed to the store at
 * once, they would time out in its client's queue, and so would every request behind them.
 */
export class BurstQueue {
  #running = 0;
  #limit = USUAL_LIMIT;
  readonly #startsByKey = new Map<string, (() => void)[]>();
  /** The key of each waiting call, by its place in line. */
  readonly #line = new Map<number, string>();
  #front = 0;
  #isNewestNext = false;
  #isStarting = false;

  /** Calls with the same `key` start in the order in which they were made. */
  async run<T>(key: string, work: () => Promise<T>): Promise<T> {
    if (this.#running < USUAL_LIMIT && this.#line.size === 0) this.#running++;
    else await new Promise<void>((start) => this.#join(key, start));
    const startedAt = performance.now();
    try {
      const result = await work();
      this.#limit = Math.max(this.#limit - 1, USUAL_LIMIT);
      return result;
    } catch (thrown) {
      if (performance.now() - startedAt >= SLOW_MS) this.#limit += RAISED_BY_A_SLOW_FAILURE;
      throw thrown;
    } finally {
      this.#leave();
    }
  }

  #join(key: string, start: () => void): void {
    const starts = this.#startsByKey.get(key) ?? [];
    starts.push(start);
    this.#startsByKey.set(key, starts);
    this.#line.set(this.#front + this.#line.size, key);
  }

  #leave(): void {
    this.#running--;
    if (this.#line.size === 0) this.#limit = USUAL_LIMIT;
    if (this.#line.size === 0 || this.#isStarting) return;
    this.#isStarting = true;
    // Waits a turn, since a synchronous store would otherwise block the event loop for the whole
    // burst.
    setImmediate(() => this.#startWaiting());
  }

  #startWaiting(): void {
    this.#isStarting = false;
    while (this.#running < this.#limit && this.#line.size > 0) {
      const key = this.#nextKey();
      const starts = this.#startsByKey.get(key) as (() => void)[];
      if (starts.length === 1) this.#startsByKey.delete(key);
      this.#running++;
      starts.shift()?.();
    }
  }

  /**
   * Picks the newest and the oldest waiting call in turn. A new call then seldom waits for a whole
   * burst, and new calls cannot starve an old call.
   */
  #nextKey(): string {
    this.#isNewestNext = !this.#isNewestNext;
    const place = this.#isNewestNext ? this.#front + this.#line.size - 1 : this.#front++;
    const key = this.#line.get(place) as string;
    this.#line.delete(place);
    return key;
  }
}
