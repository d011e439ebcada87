import { performance } from 'node:perf_hooks';
import type { MaybePromise } from '../maybe-async';

/** How long public-key work may hold one turn of the event loop. */
const INLINE_BUDGET_MS = 1;

let spentThisTurn = 0;
let jobsInPool = 0;

/**
 * Runs public-key work where it is cheapest. Handing a lone check to the thread pool costs about
 * as much as doing it, so it runs inline; under load the pool adds cores and frees the loop.
 */
export function schedule<T>(
  isSlow: boolean,
  inline: () => T,
  inPool: (done: (error: Error | null, result: T) => void) => void,
): MaybePromise<T> {
  if (isSlow || jobsInPool > 0 || spentThisTurn >= INLINE_BUDGET_MS) {
    return new Promise((resolve, reject) => {
      inPool((error, result) => {
        jobsInPool--;
        spentThisTurn = 0;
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
