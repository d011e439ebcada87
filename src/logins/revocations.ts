import { warningOnce } from '../base/warnings';
import type { Claims } from '../token/types';
import { collectCalls, noteCall, type RevokeCall } from './own-revocations';
import { FORMAT_VERSION, newIdFor } from './record';
import { MARKER_LIFE_MS, raiseCounter, readPosition, removeRivals } from './revocation-counter';
import type { Position, Raised } from './revocation-counter';
import { ownerFor, parseData, type StoreAccess } from './store-access';

// Refuses a login whose password check was under way during `revokeAll`, which had no login to
// remove yet. The check's subject is known only afterwards, and clocks differ, so the store counts
// all revocations. A check notes the count before it begins, and each revocation stores its number
// in a marker for its subject.

const MAX_MARKERS_PER_SUBJECT = 16;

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

/** Finds out whether a subject was revoked while its credentials were being checked. */
export class Revocations {
  readonly #warnOfRepeat = warningOnce('auth_repeated');

  constructor(private readonly store: StoreAccess) {}

  /** Leaves the subject's marker, and then removes its logins. */
  revoke(subject: string, removeLogins: () => Promise<void>): Promise<void> {
    const owner = ownerFor('revocation', subject);
    const id = newIdFor(owner);
    return noteCall(subject, id, this.#markAndRemove(owner, id, removeLogins));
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
   * Whether another caller revoked the subject during the attempt. Call it after the login is
   * stored, so that any later revocation finds the login and removes it.
   */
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

  async #markAndRemove(
    owner: string,
    id: string,
    removeLogins: () => Promise<void>,
  ): Promise<void> {
    const raised = await this.store.paced(owner, async () => {
      try {
        return await this.#addMarker(owner, id);
      } finally {
        // Removes the logins even if the marker failed: a store that is full can still remove.
        await removeLogins();
      }
    });
    await this.store.ask((store) => removeRivals(store, raised));
  }

  async #addMarker(owner: string, id: string): Promise<Raised> {
    return this.store.ask(async (store) => {
      const raised = await raiseCounter(store);
      const data = JSON.stringify({ version: FORMAT_VERSION, ...raised.position });
      const marker = { owner, id, revision: 0, expiresAt: Date.now() + MARKER_LIFE_MS, data };
      await store.add(marker, MAX_MARKERS_PER_SUBJECT);
      return raised;
    });
  }
}
