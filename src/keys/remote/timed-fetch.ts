import { setTimeout as sleep } from 'node:timers/promises';
import { fetchGlobal } from '../../base/fetch-globals';
import { withTimeout } from '../../base/timeout';
import type { Key } from '../types';

/** How one fetch of a key set ended: with `keys` if it succeeded, with a `cause` if it failed. */
export interface FetchOutcome {
  keys?: Key[];
  cause?: unknown;
  startedAt: number;
  /** The process stood still for most of the time, so a failure says little about the provider. */
  wasFrozen: boolean;
  longestPauseMs: number;
}

/** What can be seen of a fetch without awaiting its promise. */
export interface FetchProgress {
  lastPulseAt: number;
  outcome?: FetchOutcome;
}

const PULSE_MS = 50;
const POLL_MS = 10;
const MIN_PAUSE_MS = 250;

/**
 * Runs a fetch within its timeout, and never rejects. Hosts such as Lambda freeze a process between
 * requests without telling it, so a pulse watches for gaps in the clock.
 */
export async function timedFetch(
  download: (signal: AbortSignal) => Promise<Key[]>,
  timeoutMs: number,
  progress: FetchProgress,
): Promise<FetchOutcome> {
  const startedAt = Date.now();
  let pausedMs = 0;
  let longestPauseMs = 0;
  const takePulse = (): void => {
    const now = Date.now();
    const gap = Math.abs(now - progress.lastPulseAt);
    progress.lastPulseAt = now;
    if (gap <= MIN_PAUSE_MS) return;
    pausedMs += gap;
    longestPauseMs = Math.max(longestPauseMs, gap);
  };

  let pulse: NodeJS.Timeout | undefined;
  // Ends the fetch by the wall clock. A freeze can stop timers too, and a request would then wait
  // out the rest of the timeout on a dead connection.
  const sleptThrough = new Promise<never>((_resolve, reject) => {
    pulse = setInterval(() => {
      takePulse();
      if (progress.lastPulseAt - startedAt > timeoutMs)
        reject(new Error(`no answer within ${timeoutMs} ms`));
    }, PULSE_MS);
  });
  const controller = new (fetchGlobal('AbortController'))();
  const result = await withTimeout(timeoutMs, () =>
    Promise.race([download(controller.signal), sleptThrough]),
  ).then(
    (keys) => ({ keys }),
    (cause: unknown) => ({ cause }),
  );
  clearInterval(pulse);
  controller.abort();
  takePulse();
  const wasFrozen = pausedMs > Math.abs(progress.lastPulseAt - startedAt) / 2;
  return { ...result, startedAt, wasFrozen, longestPauseMs };
}

/**
 * Waits for a fetch on Cloudflare's workerd, where a fetch, its timers and its promise all die with
 * the request that started them. A fetch whose pulse has stopped counts as spoilt by a freeze.
 */
export async function pollFetch(progress: FetchProgress): Promise<FetchOutcome> {
  const startedAt = Date.now();
  for (;;) {
    await sleep(POLL_MS);
    if (progress.outcome) return progress.outcome;
    if (Math.abs(Date.now() - progress.lastPulseAt) > MIN_PAUSE_MS) break;
  }
  const cause = new Error('the request that was fetching them has ended');
  return { cause, startedAt, wasFrozen: true, longestPauseMs: Date.now() - startedAt };
}
