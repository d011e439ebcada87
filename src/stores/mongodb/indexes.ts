import { performance } from 'node:perf_hooks';
import { withTimeout } from '../../base/timeout';
import { reasonOf, warningOnce } from '../../base/warnings';
import { codeOf, type Collection, type Document } from './clients';

const NO_SUCH_COLLECTION = 26;
/** The codes of time-outs, network errors, elections and shutdowns. */
const OUTAGE: readonly number[] = [
  6, 7, 50, 64, 89, 91, 133, 189, 262, 9001, 10107, 11600, 11602, 13435, 13436,
];

/** MongoDB deletes by its own clock. If that runs ahead, a used DPoP proof must not be forgotten. */
const DELETE_AFTER_SECONDS = 300;
/** An app's tests or a restore may drop the collection, and an insert makes one without indexes. */
const CHECK_INTERVAL_MS = 60_000;

async function createMissing(collection: Collection): Promise<void> {
  const present = await collection.indexes().catch((error: unknown) => {
    if (codeOf(error) === NO_SUCH_COLLECTION) return [];
    throw error;
  });
  const on = (field: string): Document | undefined =>
    present.find(({ key }) => Object.keys(key as Document).join() === field);
  try {
    if (!on('id')) await collection.createIndex({ id: 1 }, {});
  } finally {
    if (on('expiresAt')?.expireAfterSeconds === undefined) {
      await collection.createIndex({ expiresAt: 1 }, { expireAfterSeconds: DELETE_AFTER_SECONDS });
    }
  }
}

/**
 * Makes the function that creates missing indexes. Only speed and clean-up depend on them, so it
 * never fails, and waits `patienceMs` at most: a build waits for every member of a replica set.
 */
export function createIndexKeeper(patienceMs: number): (collection: Collection) => Promise<void> {
  const warn = warningOnce('index_missing');
  let [dueAt, waiting] = [-Infinity, Promise.resolve()];

  async function check(collection: Collection): Promise<void> {
    dueAt = Infinity;
    try {
      await createMissing(collection);
      dueAt = performance.now() + CHECK_INTERVAL_MS;
    } catch (error) {
      // Only the server's errors have a number. After an outage, the next insert tries again.
      const code = codeOf(error);
      const isRefused = typeof code === 'number' && !OUTAGE.includes(code);
      dueAt = isRefused ? performance.now() + CHECK_INTERVAL_MS : -Infinity;
      if (!isRefused) return;
      warn(
        'mongoStore could not create an index, so checking a login may be slow, and expired logins ' +
          `may stay. MongoDB said: ${reasonOf(error)}`,
      );
    }
  }

  return (collection) => {
    if (performance.now() >= dueAt) {
      waiting = withTimeout(patienceMs, () => check(collection)).catch(() => undefined);
    }
    return waiting;
  };
}
