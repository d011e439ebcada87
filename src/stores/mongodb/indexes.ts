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

interface Check {
  /** When the next check is due. */
  dueAt: number;
  waiting: Promise<void>;
}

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
  // By namespace, since the app's wrapper may give each tenant its own database.
  const checks = new Map<string, Check>();

  /** Says whether the server has answered. After an outage, the next insert tries again. */
  async function check(collection: Collection): Promise<boolean> {
    try {
      await createMissing(collection);
    } catch (error) {
      // Only the server's errors have a number.
      const code = codeOf(error);
      if (typeof code !== 'number' || OUTAGE.includes(code)) return false;
      warn(
        'mongoStore could not create an index, so checking a login may be slow, and expired logins ' +
          `may stay. MongoDB said: ${reasonOf(error)}`,
      );
    }
    return true;
  }

  function begin(collection: Collection): Check {
    const begun: Check = { dueAt: Infinity, waiting: Promise.resolve() };
    const run = async (): Promise<void> => {
      begun.dueAt = (await check(collection)) ? performance.now() + CHECK_INTERVAL_MS : -Infinity;
    };
    begun.waiting = withTimeout(patienceMs, run).catch(() => undefined);
    return begun;
  }

  return (collection) => {
    const [last, now] = [checks.get(collection.namespace), performance.now()];
    if (last && now < last.dueAt) return last.waiting;
    for (const [namespace, { dueAt }] of checks) if (dueAt <= now) checks.delete(namespace);
    const next = begin(collection);
    checks.set(collection.namespace, next);
    return next.waiting;
  };
}
