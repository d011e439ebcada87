import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
import type { MaybePromise } from '../../base/maybe-async';

/** How long public-key work may hold one turn of the event loop: less while the pool has work. */
const IDLE_BUDGET_MS = 2;
const BUSY_BUDGET_MS = 0.25;

let spentThisTurn = 0;
let jobsInPool = 0;

/**
 * Runs public-key work where it is cheapest. Handing a check to the thread pool costs about half
 * as much as doing it, so the first few of each turn run inline; the rest go to other cores.
 */
export function schedule<T>(
  isSlow: boolean,
  inline: () => T,
  inPool: (done: (error: Error | null, result: T) => void) => void,
): MaybePromise<T> {
  if (isSlow || spentThisTurn >= (jobsInPool > 0 ? BUSY_BUDGET_MS : IDLE_BUDGET_MS)) {
    return new Promise((resolve, reject) => {
      inPool((error, result) => {
        jobsInPool--;
        if (error) reject(error);
        else resolve(result);
      });
      jobsInPool++;
    });
  }
  if (spentThisTurn === 0) setImmediate(() => (spentThisTurn = 0));
  const start = performance.now();
  const result = inline();
  spentThisTurn += performance.now() - start;
  return result;
}
