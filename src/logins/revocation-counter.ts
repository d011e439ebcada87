import type { LoginRecord, SessionStore } from '../stores/store';
import { FORMAT_VERSION, newIdFor } from './record';
import { ownerFor } from './store-access';

// The revision of one record, the counter, counts a store's revocations. Callers that find no
// counter may each add one at the same moment. The first record is then the counter, and the others
// are called rivals.

const OWNER = ownerFor('revocation counter', '');
const MAX_RIVALS = 1000;

export const MARKER_LIFE_MS = 3_600_000;
const COUNTER_LIFE_MS = 2 * MARKER_LIFE_MS;

/** A place in the order of revocations. A counter that has expired starts anew under another id. */
export interface Position {
  counter: string | undefined;
  count: number;
}

export interface Raised {
  position: Position;
  rivals: readonly LoginRecord[];
}

const writesByStore = new WeakMap<SessionStore, Map<string, Promise<unknown>>>();
const losingRivals = new Set<string | undefined>();

export async function readPosition(store: SessionStore): Promise<Position> {
  const [counter] = await store.list(OWNER);
  return { counter: counter?.id, count: counter?.revision ?? 0 };
}

async function findOrCreate(store: SessionStore): Promise<[LoginRecord, ...LoginRecord[]]> {
  const [counter, ...rivals] = await store.list(OWNER);
  if (counter) return [counter, ...rivals];
  const ours: LoginRecord = {
    owner: OWNER,
    id: newIdFor(OWNER),
    revision: 0,
    expiresAt: Date.now() + COUNTER_LIFE_MS,
    data: JSON.stringify({ version: FORMAT_VERSION }),
  };
  await store.add(ours, MAX_RIVALS);
  const [first = ours] = await store.list(OWNER);
  if (first.id !== ours.id) await store.remove(OWNER, ours.id);
  return [first];
}

/**
 * Writes the counter. Callers that read the same count share one write, so a burst does not queue
 * for a row.
 */
function write(store: SessionStore, counter: LoginRecord): Promise<unknown> {
  const writes = writesByStore.get(store) ?? new Map<string, Promise<unknown>>();
  writesByStore.set(store, writes);
  // The key includes the id, since one store object may lead to the data of several tenants.
  const key = `${counter.id} ${counter.revision}`;
  const pending =
    writes.get(key) ?? Promise.resolve(store.replace(counter)).finally(() => writes.delete(key));
  writes.set(key, pending);
  return pending;
}

/** Counts a revocation, and gives a position later than any that was read before the call. */
export async function raiseCounter(store: SessionStore): Promise<Raised> {
  const [counter, ...rivals] = await findOrCreate(store);
  const count = counter.revision + 1;
  // The result is ignored: if this write loses, another caller has raised the count since the read.
  await write(store, { ...counter, revision: count, expiresAt: Date.now() + COUNTER_LIFE_MS });
  return { position: { counter: counter.id, count }, rivals };
}

/**
 * Removes the rivals, which every login would read along with the counter. One caller at a time
 * does so.
 */
export async function removeRivals(
  store: SessionStore,
  { position: { counter }, rivals }: Raised,
): Promise<void> {
  if (rivals.length === 0 || losingRivals.has(counter)) return;
  losingRivals.add(counter);
  try {
    for (const { id } of rivals) await store.remove(OWNER, id);
  } catch {
    // The revocation itself is done, and the next one finds the rivals that are left.
  } finally {
    losingRivals.delete(counter);
  }
}
