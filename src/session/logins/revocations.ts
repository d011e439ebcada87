import { randomUUID } from 'node:crypto';
import { awaitAs, findAwaiters } from '../../base/awaiters';
import { sharedValue } from '../../base/copies';
import type { LoginRecord, SessionStore } from '../../stores/store';
import { FORMAT_VERSION, newIdFor } from './record';
import { ownerFor, parseData, type StoreAccess } from './store-access';

// A password check can be under way while its subject is revoked, and has no login to remove yet.
// Who it is for is known only afterwards, and clocks differ. So the store counts all revocations:
// a check notes the count before it begins, and each revocation leaves its number with its subject.

const COUNTER_OWNER = ownerFor('revocation counter', '');
const MAX_RIVAL_COUNTERS = 1000;
const MAX_MARKERS_PER_SUBJECT = 16;
const MARKER_LIFE_MS = 3_600_000;

/** A place in the order of revocations. A counter that has expired starts anew under another id. */
interface Position {
  counter: string | undefined;
  count: number;
}

/** A check of credentials, from its beginning. */
export interface LoginAttempt extends Position {
  beganAt: number;
  /** The markers of the revocations that it awaited itself, as when `auth` logs out the user's other devices. */
  ownMarkers: string[];
}

/** The attempts that are under way, by the name of the function that awaits each. */
const attempts = sharedValue('loginAttempts', new Map<unknown, LoginAttempt>());

function newRecord(owner: string, lifeMs: number, content?: Position): LoginRecord {
  const data = JSON.stringify({ version: FORMAT_VERSION, ...content });
  return { owner, id: newIdFor(owner), revision: 0, expiresAt: Date.now() + lifeMs, data };
}

async function readPosition(store: SessionStore): Promise<Position> {
  const [counter] = await store.list(COUNTER_OWNER);
  return { counter: counter?.id, count: counter?.revision ?? 0 };
}

/** Of counters that are made at the same moment, the first one counts. */
async function createCounter(store: SessionStore): Promise<LoginRecord> {
  const ours = newRecord(COUNTER_OWNER, 2 * MARKER_LIFE_MS);
  await store.add(ours, MAX_RIVAL_COUNTERS);
  const [first = ours] = await store.list(COUNTER_OWNER);
  if (first.id !== ours.id) await store.remove(COUNTER_OWNER, ours.id);
  return first;
}

/** Finds out whether a subject was revoked while its credentials were being checked. */
export class Revocations {
  constructor(private readonly store: StoreAccess) {}

  /** To be called before the subject's logins are removed. */
  async record(subject: string): Promise<void> {
    const markerId = await this.store.ask(async (store) => {
      const counter = (await store.list(COUNTER_OWNER))[0] ?? (await createCounter(store));
      const count = counter.revision + 1;
      // Losing this write is as good as winning it: someone has raised the count since our read.
      await store.replace({
        ...counter,
        revision: count,
        expiresAt: Date.now() + 2 * MARKER_LIFE_MS,
      });
      const owner = ownerFor('revocation', subject);
      const marker = newRecord(owner, MARKER_LIFE_MS, { counter: counter.id, count });
      await store.add(marker, MAX_MARKERS_PER_SUBJECT);
      return marker.id;
    });
    if (attempts.size === 0) return;
    for (const name of await findAwaiters()) attempts.get(name)?.ownMarkers.push(markerId);
  }

  /** Runs the app's check of credentials. */
  async watch<T>(check: () => Promise<T>): Promise<[result: T, attempt: LoginAttempt]> {
    const beganAt = Date.now();
    const attempt = { ...(await this.store.ask(readPosition)), beganAt, ownMarkers: [] };
    const name = `login ${randomUUID()}`;
    attempts.set(name, attempt);
    try {
      return [await awaitAs(name, check), attempt];
    } finally {
      attempts.delete(name);
    }
  }

  /** To be called after the login is added: a revocation that this misses will remove it. */
  async hasOvertaken(attempt: LoginAttempt, subject: string): Promise<boolean> {
    return this.store.ask(async (store) => {
      if (Date.now() - attempt.beganAt >= MARKER_LIFE_MS) return true;
      const latest = await readPosition(store);
      if (latest.counter === attempt.counter && latest.count === attempt.count) return false;
      const markers = await store.list(ownerFor('revocation', subject));
      return markers.some(({ id, data }) => {
        const { counter, count } = parseData(data) as Position;
        const isLater =
          counter === attempt.counter ? count > attempt.count : counter === latest.counter;
        return isLater && !attempt.ownMarkers.includes(id);
      });
    });
  }
}
