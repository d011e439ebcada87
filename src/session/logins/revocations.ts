import { warningOnce } from '../../base/warnings';
import type { LoginRecord, SessionStore } from '../../stores/store';
import type { Claims } from '../../token/types';
import { collectCalls, noteCall, type RevokeCall } from './own-revocations';
import { FORMAT_VERSION, newIdFor } from './record';
import { ownerFor, parseData, type StoreAccess } from './store-access';

// A password check can be under way while its subject is revoked, and has no login to remove yet.
// Who it is for is known only afterwards, and clocks differ. So the store counts all revocations:
// a check notes the count before it begins, and each revocation leaves its number with its subject.

const COUNTER_OWNER = ownerFor('revocation counter', '');
const MAX_RIVAL_COUNTERS = 1000;
const MAX_MARKERS_PER_SUBJECT = 16;
const MARKER_LIFE_MS = 3_600_000;

const AUTH_REPEATED =
  '`auth` and `claims` run twice for each login, to make sure that a call of revokeAll is their ' +
  'own. To avoid that, await the call at once, in native async functions (target ES2017 or later).';

/** A place in the order of revocations. A counter that has expired starts anew under another id. */
interface Position {
  counter: string | undefined;
  count: number;
}

/** A check of credentials, from its beginning. */
export interface LoginAttempt extends Position {
  beganAt: number;
  /** The revocations of its subject that it made itself. */
  ownCalls: readonly RevokeCall[];
}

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
  readonly #warnOfRepeat = warningOnce('auth_repeated');

  constructor(private readonly store: StoreAccess) {}

  /** To be called before the subject's logins are removed. */
  record(subject: string): Promise<void> {
    const owner = ownerFor('revocation', subject);
    const id = newIdFor(owner);
    return noteCall(subject, id, this.#addMarker(owner, id));
  }

  /** Runs the app's check of credentials. */
  async watch<T extends { claims: Claims }>(check: () => Promise<T>): Promise<[T, LoginAttempt]> {
    const begun = { beganAt: Date.now(), ...(await this.store.ask(readPosition)) };
    const [result, calls] = await collectCalls(check);
    if (calls.every(({ isAwaited }) => isAwaited)) return [result, { ...begun, ownCalls: calls }];
    // A call may be another request's. The check's own come again when it runs again.
    await Promise.allSettled(calls.map(({ stored }) => stored));
    const [repeatedResult, repeated] = await collectCalls(check);
    if (repeated.length !== calls.length) return [result, { ...begun, ownCalls: [] }];
    this.#warnOfRepeat(AUTH_REPEATED);
    return [repeatedResult, { ...begun, ownCalls: [...calls, ...repeated] }];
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
        return isLater && !attempt.ownCalls.some(({ markerId }) => markerId === id);
      });
    });
  }

  async #addMarker(owner: string, id: string): Promise<void> {
    await this.store.ask(async (store) => {
      const counter = (await store.list(COUNTER_OWNER))[0] ?? (await createCounter(store));
      const count = counter.revision + 1;
      // Losing this write is as good as winning it: someone has raised the count since our read.
      await store.replace({
        ...counter,
        revision: count,
        expiresAt: Date.now() + 2 * MARKER_LIFE_MS,
      });
      const marker = newRecord(owner, MARKER_LIFE_MS, { counter: counter.id, count });
      await store.add({ ...marker, id }, MAX_MARKERS_PER_SUBJECT);
    });
  }
}
