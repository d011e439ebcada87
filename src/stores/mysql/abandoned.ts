import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';

const MAX_ABANDONED = 20;
/** Longer than InnoDB's default wait for a row. A socket that is still open by then has lost its server. */
const FORGET_AFTER_MS = 60_000;

/**
 * The connections that a store has closed while they were busy, and that the server still has open.
 * MySQL keeps a thread for each until its statement ends, and by default has only 151.
 */
export class Abandoned {
  readonly #since = new Map<Partial<Socket>, number>();

  /** Counts the socket, unless there are too many already. */
  tryToAdd(socket: Partial<Socket>): boolean {
    const now = performance.now();
    for (const [earlier, since] of this.#since) {
      if (earlier.destroyed || now - since > FORGET_AFTER_MS) this.#since.delete(earlier);
    }
    if (this.#since.size >= MAX_ABANDONED) return false;
    this.#since.set(socket, now);
    return true;
  }
}
