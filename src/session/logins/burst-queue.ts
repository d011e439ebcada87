import { setImmediate } from 'node:timers';

/** Enough to keep a distant server busy, and few enough that a request soon gets a connection. */
const MAX_RUNNING = 16;
const STARTED_BY_A_FAILURE = 10;

/**
 * Paces the calls that an app makes by the thousand, as after a breach. Handed to the store at once,
 * they would time out in its client's queue, and so would every request behind them.
 */
export class BurstQueue {
  #running = 0;
  readonly #waiting: (() => void)[] = [];

  async run<T>(work: () => Promise<T>): Promise<T> {
    if (this.#running < MAX_RUNNING) this.#running++;
    else await new Promise<void>((start) => this.#waiting.push(start));
    try {
      const result = await work();
      this.#handOver(this.#running > MAX_RUNNING ? 0 : 1);
      return result;
    } catch (thrown) {
      // In an outage the queue empties within a few timeouts, instead of one for each 16 calls.
      this.#handOver(STARTED_BY_A_FAILURE);
      throw thrown;
    }
  }

  /** The newest go first, so that one user's call does not wait for a whole burst. */
  #handOver(count: number): void {
    const next = this.#waiting.splice(Math.max(this.#waiting.length - count, 0));
    this.#running += next.length - 1;
    // A store that answers at once would otherwise keep the event loop until the burst is over.
    for (const start of next) setImmediate(start);
  }
}
