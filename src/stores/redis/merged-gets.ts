import { performance } from 'node:perf_hooks';
import { reasonOf } from '../../base/warnings';
import { driverCheck } from '../driver-check';
import { mergeReads } from '../merged-reads';
import type { RecordKey } from '../records';

/** What a batch gives for a record that it did not find. */
const NOT_FOUND = '';
const REFUSED = Symbol('refused');
/** Matches an error that Redis or its proxy has sent, as opposed to a failure of the connection. */
const REFUSAL = /^[A-Z]{3,} /;
const PAUSE_AFTER_REFUSAL_MS = 60_000;
/** A command as node-redis spells it, and as ioredis and Bun do. */
const LANDMARKS = ['hIncrByFloat', 'hincrbyfloat'];

/** Gives a record's value, or nothing if there is none. */
type Get = (key: RecordKey) => Promise<unknown>;

/**
 * Merges reads into one script with several keys. What looks like one server may be a proxy before
 * several shards, which refuses such a script, or runs it on the shard of its first key alone. So a
 * record that a batch does not find is read alone, and merging stops if that finds the record.
 */
export function mergeGets(
  client: object,
  getAlone: Get,
  getEach: (keys: readonly RecordKey[]) => Promise<unknown>,
): Get {
  let pausedUntil = 0;

  async function read(keys: readonly RecordKey[]): Promise<readonly unknown[]> {
    if (keys.length === 1) return [await getAlone(keys[0] as RecordKey)];
    try {
      return ((await getEach(keys)) as unknown[]).map(String);
    } catch (error) {
      if (!REFUSAL.test(reasonOf(error))) throw error;
      return keys.map(() => REFUSED);
    }
  }

  const getMerged = mergeReads({ isDriversOwn: driverCheck(client, 'eval', LANDMARKS), read });

  return async (key) => {
    if (pausedUntil > 0 && performance.now() < pausedUntil) return getAlone(key);
    const merged = await getMerged(key);
    if (merged !== NOT_FOUND && merged !== REFUSED) return merged;
    const alone = await getAlone(key);
    const pauseMs = merged === REFUSED ? PAUSE_AFTER_REFUSAL_MS : Infinity;
    if (alone) pausedUntil = Math.max(pausedUntil, performance.now() + pauseMs);
    return alone;
  };
}
