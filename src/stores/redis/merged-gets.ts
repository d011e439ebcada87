import { performance } from 'node:perf_hooks';
import { reasonOf } from '../../base/warnings';
import { driverCheck } from '../driver-check';
import { mergeReads } from '../merged-reads';
import type { RecordKey } from '../records';

/** What a batch gives for a record that it did not find. */
const NOT_FOUND = '';
/** Matches an error that Redis or its proxy has sent, as opposed to a failure of the connection. */
const REFUSAL = /^[A-Z]{3,} /;
const PAUSE_MS = 60_000;
/** A command as node-redis spells it, and as ioredis and Bun do. */
const BESIDE_EVAL = ['hIncrByFloat', 'hincrbyfloat'];
const BESIDE_SEND_COMMAND = ['_readyCheck', 'multiExecutor', '_executeMulti', 'execute'];

/** Gives a record's value, or nothing if there is none. */
type Get = (key: RecordKey) => Promise<unknown>;

/** Checks `sendCommand` too, since `eval` may go through it. */
function driverCheckFor(client: object): () => boolean {
  const hasOwnEval = driverCheck(client, 'eval', BESIDE_EVAL);
  if (!('sendCommand' in client)) return hasOwnEval;
  const hasOwnSend = driverCheck(client, 'sendCommand', BESIDE_SEND_COMMAND);
  return () => hasOwnEval() && hasOwnSend();
}

/**
 * Merges reads into one script with several keys. What looks like one server may be a proxy before
 * several shards, which refuses such a script, or runs it on the shard of its first key alone. So a
 * record that a batch does not find is read alone, and merging pauses if that finds the record.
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
      return keys.map(() => NOT_FOUND);
    }
  }

  const getMerged = mergeReads({ isDriversOwn: driverCheckFor(client), read });

  return async (key) => {
    if (pausedUntil > 0 && performance.now() < pausedUntil) return getAlone(key);
    const merged = await getMerged(key);
    if (merged !== NOT_FOUND) return merged;
    const alone = await getAlone(key);
    if (alone) pausedUntil = performance.now() + PAUSE_MS;
    return alone;
  };
}
