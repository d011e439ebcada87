import { hash } from 'node:crypto';
import { sharedValue } from '../base/copies';
import { ConfigError } from '../base/errors';
import { andThen, attempt, type MaybePromise } from '../base/maybe-async';
import { isObject, typeName } from '../base/values';
import { OutageMonitor, reasonOf } from '../base/warnings';
import { RequestNote } from '../http/request-state';
import { observeCall } from '../stores/observed';
import { hasOnce } from '../stores/once';
import { BUILT_IN_STORES, type SessionStore } from '../stores/store';
import { badProof, CLOCK_SKEW } from './refusals';

/** What the guards that use one store share. */
interface Shared {
  /** The store's result for each request, so that a second guard does not see a replay. */
  answers: RequestNote<{ id: string; isFirst: MaybePromise<boolean> }>;
  /** The longest `maxAge` of these guards. A proof stays recorded while any would accept it. */
  longestMaxAge: number;
}

const sharedByStore = sharedValue('usedProofs', new WeakMap<object, Shared>());

function requireBoolean(answer: unknown): boolean {
  if (typeof answer === 'boolean') return answer;
  throw new Error(`once() returned ${typeName(answer)}, not true or false`);
}

/** Lets each proof work once. */
export class UsedProofs {
  readonly #store: Required<SessionStore>;
  readonly #shared: Shared;
  readonly #monitor = new OutageMonitor(
    'store_unavailable',
    'The store of DPoP proofs is unavailable. Try again shortly.',
  );

  constructor(given: unknown, maxAge: number) {
    const store = given as SessionStore;
    if (!isObject(given) || !hasOnce(store)) {
      throw new ConfigError(
        '`dpop.store` needs the method once(id, expiresAt). Each built-in store has that method: ' +
          `${BUILT_IN_STORES}.`,
      );
    }
    this.#store = store;
    this.#shared = sharedByStore.get(store) ?? { answers: new RequestNote(), longestMaxAge: 0 };
    this.#shared.longestMaxAge = Math.max(this.#shared.longestMaxAge, maxAge);
    sharedByStore.set(store, this.#shared);
  }

  /** Throws if another request has used the proof, whose `age` is in seconds. */
  add(jkt: string, jti: string, age: number, request: object): MaybePromise<void> {
    const { answers, longestMaxAge } = this.#shared;
    // The id includes the key's thumbprint, so that no client can use up another client's "jti".
    const id = hash('sha256', `DPoP ${jkt} ${jti}`, 'base64url');
    let answer = answers.get(request);
    if (answer?.id !== id) {
      // CLOCK_SKEW is added because an instance with a slow clock accepts the proof for longer.
      answer = { id, isFirst: this.#ask(id, longestMaxAge + CLOCK_SKEW - age, request) };
      answers.set(request, answer);
    }
    return andThen(answer.isFirst, (isFirst) => {
      if (!isFirst) throw badProof('The proof was used before. Each request needs its own.');
    });
  }

  #ask(id: string, seconds: number, request: object): MaybePromise<boolean> {
    // The expiry uses Date.now(), since a store ignores the guard's `now` option.
    const expiresAt = Math.ceil(Date.now() + seconds * 1000);
    return attempt(
      () => observeCall('once', () => andThen(this.#store.once(id, expiresAt), requireBoolean)),
      (isFirst) => {
        this.#monitor.succeeded();
        return isFirst;
      },
      (thrown) => {
        this.#shared.answers.set(request, undefined);
        throw this.#monitor.failed(`The store of DPoP proofs failed: ${reasonOf(thrown)}`, thrown);
      },
    );
  }
}
