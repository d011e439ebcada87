import { JwtError } from '../base/errors';
import { attempt, type MaybePromise } from '../base/maybe-async';
import { OutageMonitor, reasonOf } from '../base/warnings';
import { isList, toList } from '../base/values';
import { collectKeys, type KeySet } from './key-set';
import { createCachedKeyReader } from './read/key-cache';
import type { KeyUse } from './types';

/** Calls a key getter, and reads what it returns. `undefined` means that it returned nothing. */
export type AskGetter = <T>(
  call: () => MaybePromise<unknown>,
  read: (returned: unknown) => T,
) => MaybePromise<T | undefined>;

/** Turns a getter's failure or unusable key into a 503, since the fault is not the token's. */
export function watchGetter(): AskGetter {
  const monitor = new OutageMonitor('keys_unavailable');
  const fail = (what: string, thrown: unknown): never => {
    throw thrown instanceof JwtError
      ? thrown
      : monitor.failed(`The key getter ${what}: ${reasonOf(thrown)}`, thrown);
  };
  return (call, read) =>
    attempt(
      call,
      (returned) => {
        // A list such as [next, previous] may have gaps between rotations.
        const isNothing = isList(returned) ? !returned.some(Boolean) : !returned;
        try {
          const keys = isNothing ? undefined : read(returned);
          monitor.succeeded();
          return keys;
        } catch (error) {
          return fail('returned a key that cannot be used', error);
        }
      },
      (thrown) => fail('failed', thrown),
    );
}

/** Makes the function that reads what a getter returns. It parses each key only once. */
export function createKeySetReader(use: KeyUse): (returned: unknown) => KeySet {
  const readOne = createCachedKeyReader(use);
  return (returned) => collectKeys(toList(returned).filter(Boolean), readOne);
}
