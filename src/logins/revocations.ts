import { warningOnce } from '../base/warnings';
import type { MaybePromise } from '../base/maybe-async';
import type { LoginRecord, SessionStore } from '../stores/store';
import type { Claims } from '../token/types';
import { collectCalls, noteCall, type RevokeCall } from './own-revocations';
import { FORMAT_VERSION, newIdFor } from './record';
import { MARKER_LIFE_MS, raiseCounter, readPosition, removeRivals } from './revocation-counter';
import type { Position } from './revocation-counter';
import { ownerFor, parseData, type StoreAccess } from './store-access';

// Refuses a login whose password check was under way during `revokeAll`, which had no login to
// remove yet. The check's subject is known only afterwards, and clocks differ, so the store counts
// all revocations. A check notes the count before it begins, and each revocation stores its number
// in a marker for its subject. `refreshAll` is counted and marked in the same way, since the check
// may have read the old role.

const MAX_MARKERS_PER_SUBJECT = 16;
/**
 * `refreshAll` must not push out the marker of a revocation. So it adds with a limit that is not
 * reached, and removes its earlier markers itself.
 */
const MAX_MARKERS_AT_OUTDATING = 1000;

/**
 * The stored format. The position of `refreshAll` is nested, where earlier releases do not take it
 * for a revocation.
 */
type Marker = Partial<Position> & { outdated?: Position };

/** What has happened to a subject since a check of its credentials began. */
export type Overtaking = 'revoked' | 'outdated' | undefined;

type Mark = (store: SessionStore, position: Position) => MaybePromise<void>;

function markerRecord(owner: string, id: string, marker: Marker): LoginRecord {
  const data = JSON.stringify({ version: FORMAT_VERSION, ...marker });
  return { owner, id, revision: 0, expiresAt: Date.now() + MARKER_LIFE_MS, data };
}

async function addOutdatingMarker(
  store: SessionStore,
  owner: string,
  position: Position,
): Promise<void> {
  const markers = await store.list(owner);
  await store.add(
    markerRecord(owner, newIdFor(owner), { outdated: position }),
    MAX_MARKERS_AT_OUTDATING,
  );
  for (const { id, data } of markers) {
    const { outdated } = parseData(data) as Marker;
    if (outdated && outdated.count <= position.count) await store.remove(owner, id);
  }
}

const AUTH_REPEATED =
  '`auth` and `claims` run twice for each login, because jwtgate cannot tell whether they called ' +
  'revokeAll or another request did. To avoid the second run, write `await sessions.revokeAll(...)` ' +
  'in native async functions (target ES2017 or later).';

/** A check of credentials, with the time and the revocation count at which it began. */
export interface LoginAttempt extends Position {
  beganAt: number;
  /** The calls of `revokeAll` for the subject that the check made itself. */
  ownCalls: readonly RevokeCall[];
}

/** Finds out whether a subject was revoked or outdated while its credentials were being checked. */
export class Revocations {
  readonly #warnOfRepeat = warningOnce('auth_repeated');

  constructor(private readonly store: StoreAccess) {}

  /** Leaves the subject's marker, and then removes its logins. */
  revoke(subject: string, removeLogins: () => Promise<void>): Promise<void> {
    const owner = ownerFor('revocation', subject);
    const id = newIdFor(owner);
    const mark: Mark = (store, position) =>
      store.add(markerRecord(owner, id, position), MAX_MARKERS_PER_SUBJECT);
    return noteCall(subject, id, this.#markAndChange(owner, mark, removeLogins));
  }

  /** Leaves the subject's marker, and then outdates its logins. */
  outdate(subject: string, outdateLogins: () => Promise<void>): Promise<void> {
    const owner = ownerFor('revocation', subject);
    const mark: Mark = (store, position) => addOutdatingMarker(store, owner, position);
    return this.#markAndChange(owner, mark, outdateLogins);
  }

  /**
   * Runs the app's check of credentials, and finds out which calls of `revokeAll` the check made
   * itself.
   */
  async watch<T extends { claims: Claims }>(check: () => Promise<T>): Promise<[T, LoginAttempt]> {
    const begun = { beganAt: Date.now(), ...(await this.store.ask(readPosition)) };
    const [result, calls] = await collectCalls(check);
    if (calls.every(({ isAwaited }) => isAwaited)) return [result, { ...begun, ownCalls: calls }];
    // A call may be another request's, so the check runs again: only its own calls will be
    // repeated.
    await Promise.allSettled(calls.map(({ stored }) => stored));
    const [repeatedResult, repeated] = await collectCalls(check);
    if (repeated.length !== calls.length) return [result, { ...begun, ownCalls: [] }];
    this.#warnOfRepeat(AUTH_REPEATED);
    return [repeatedResult, { ...begun, ownCalls: [...calls, ...repeated] }];
  }

  /**
   * Says whether another caller revoked the subject during the attempt, or anyone outdated it. Call
   * it after the login is stored, so that any later call finds the login itself.
   */
  async findOvertaking(attempt: LoginAttempt, subject: string): Promise<Overtaking> {
    return this.store.ask(async (store): Promise<Overtaking> => {
      if (Date.now() - attempt.beganAt >= MARKER_LIFE_MS) return 'revoked';
      const latest = await readPosition(store);
      if (latest.counter === attempt.counter && latest.count === attempt.count) return undefined;
      const later = (await store.list(ownerFor('revocation', subject))).flatMap(({ id, data }) => {
        const marker = parseData(data) as Marker;
        const { counter, count } = marker.outdated ?? (marker as Position);
        const isLater =
          counter === attempt.counter ? count > attempt.count : counter === latest.counter;
        return isLater && !attempt.ownCalls.some(({ markerId }) => markerId === id) ? [marker] : [];
      });
      if (later.length === 0) return undefined;
      return later.every(({ outdated }) => outdated) ? 'outdated' : 'revoked';
    });
  }

  async #markAndChange(
    owner: string,
    mark: Mark,
    changeLogins: () => Promise<void>,
  ): Promise<void> {
    const raised = await this.store.paced(owner, async () => {
      try {
        return await this.store.ask(async (store) => {
          const counted = await raiseCounter(store);
          await mark(store, counted.position);
          return counted;
        });
      } finally {
        // Changes the logins even if the marker failed: a store that is full can still remove.
        await changeLogins();
      }
    });
    await this.store.ask((store) => removeRivals(store, raised));
  }
}
