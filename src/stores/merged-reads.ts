import { atEndOfTurn } from '../base/next-turn';
import { IS_WORKERD } from '../keys/runtime';
import type { RecordKey } from './records';
import { mergingGets, type LoginRecord, type SessionStore } from './store';

const MAX_BATCH = 100;

/** How a store reads several records in one call to its server. */
export interface BatchReader<Found> {
  /**
   * Whether the client is the driver's own. The app's wrapper may choose a tenant's database by the
   * current request, and a batch runs in the async context of only one request.
   */
  isDriversOwn: () => boolean;
  /** Gives what was found for each key, in the order of the keys. It has its own time limit. */
  read: (keys: readonly RecordKey[]) => Promise<readonly Found[]>;
  /** Whether a single key or record may have caused this failure of a whole batch. */
  mayBeOneRecord?: (error: unknown) => boolean;
}

interface Waiter<Found> extends RecordKey {
  resolve: (found: Found) => void;
  reject: (error: unknown) => void;
}

/**
 * Gathers the reads of one turn of the event loop into batches. A batch is closed before it is
 * sent, so a caller never gets the result of a read that began before its call. Batches do not
 * wait for each other, so one that hangs holds up no other.
 */
export function mergeReads<Found>({
  isDriversOwn,
  read,
  mayBeOneRecord,
}: BatchReader<Found>): (key: RecordKey) => Promise<Found> {
  let waiting: Waiter<Found>[] = [];

  async function send(batch: readonly Waiter<Found>[]): Promise<void> {
    try {
      const found = await read(batch);
      batch.forEach(({ resolve }, index) => resolve(found[index] as Found));
    } catch (error) {
      const isWorthSplitting = batch.length > 1 && mayBeOneRecord?.(error);
      for (const waiter of batch) {
        if (isWorthSplitting) void send([waiter]);
        else waiter.reject(error);
      }
    }
  }

  function sendWaiting(): void {
    const batch = waiting;
    waiting = [];
    if (batch.length > 0) void send(batch);
  }

  return ({ owner, id }) =>
    new Promise((resolve, reject) => {
      const waiter = { owner, id, resolve, reject };
      // On workerd, one request cannot wait for the read of another, which may hang up.
      if (IS_WORKERD || !isDriversOwn()) return void send([waiter]);
      const count = waiting.push(waiter);
      if (count === 1) atEndOfTurn(sendWaiting);
      else if (count === MAX_BATCH) sendWaiting();
    });
}

/**
 * Merges the reads of logins for a store whose `get` is synchronous, and must stay so for an app
 * that calls it. The first read of each turn still uses `get`, so a lone request waits for nothing.
 */
export function mergeAfterFirst(
  get: SessionStore['get'],
  reader: BatchReader<LoginRecord | undefined>,
): void {
  const getMerged = mergeReads(reader);
  let hasRead = false;
  const startAnew = (): void => void (hasRead = false);
  mergingGets.set(get, (owner, id) => {
    if (hasRead && reader.isDriversOwn()) return getMerged({ owner, id });
    if (!hasRead) atEndOfTurn(startAnew);
    hasRead = true;
    return get(owner, id);
  });
}
