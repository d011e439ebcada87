import type { LoginRecord, SessionStore } from '../../stores/store';
import { FORMAT_VERSION, newIdFor } from './record';
import { ownerFor } from './store-access';

// One record's revision counts a store's revocations. Callers that find none each add one at the
// same moment: the first is the counter, and the others are its rivals.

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

/** Callers that have read the same count share one write, so that a burst does not queue for a row. */
function write(store: SessionStore, counter: LoginRecord): Promise<unknown> {
  const writes = writesByStore.get(store) ?? new Map<string, Promise<unknown>>();
  writesByStore.set(store, writes);
  // The id is part of it, since one store may lead to the data of several tenants.
  const key = `${counter.id} ${counter.revision}`;
  const pending =
    writes.get(key) ?? Promise.resolve(store.replace(counter)).finally(() => writes.delete(key));
  writes.set(key, pending);
  return pending;
}

/** Gives a position after any that was read before the call. */
export async function raiseCounter(store: SessionStore): Promise<Raised> {
  const [counter, ...rivals] = await findOrCreate(store);
  const count = counter.revision + 1;
  // Losing this write is as good as winning it: someone has raised the count since our read.
  await write(store, { ...counter, revision: count, expiresAt: Date.now() + COUNTER_LIFE_MS });
  return { position: { counter: counter.id, count }, rivals };
}

/** Each login reads the rivals along with the counter. Only one caller at a time waits for this. */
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
