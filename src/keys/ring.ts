import { ConfigError } from '../errors';
import { andThen, type MaybePromise } from '../maybe-async';
import { toList } from '../values';
import { usesSecret } from './algorithms';
import { chooseKeys, isNamed, MAX_KEYS_TRIED } from './choose';
import { readKey } from './read';
import { RemoteKeySet } from './remote-set';
import type { Key, KeyDemand, KeyHints, KeyUse } from './types';

/** Everything that a `key` option holds. */
export interface KeyRing {
  readonly local: readonly Key[];
  readonly remote: readonly RemoteKeySet[];
}

export function collectKeys(inputs: readonly unknown[], read: (input: unknown) => Key[]): KeyRing {
  const local: Key[] = [];
  const remote: RemoteKeySet[] = [];
  for (const input of inputs) {
    if (input instanceof RemoteKeySet) remote.push(input);
    else local.push(...read(input));
  }
  return { local, remote };
}

/** Reads a `key` option at start-up. */
export function readKeyRing(option: unknown, use: KeyUse): KeyRing {
  const inputs = toList(option);
  if (inputs.length === 0) throw new ConfigError('`key` is an empty list. Give at least one key.');
  const ring = collectKeys(inputs, (input) => readKey(input, use));
  const nameless = ring.local.filter((key) => key.id === undefined && key.x5t === undefined);
  if (nameless.length > MAX_KEYS_TRIED) {
    throw new ConfigError(
      `\`key\` has ${nameless.length} keys with no id, but at most ${MAX_KEYS_TRIED} are tried ` +
        'for a token. Write each as { key, keyId }.',
    );
  }
  if (ring.remote.length > 0 && use.algorithms.every(usesSecret)) {
    throw new ConfigError(
      'A remote set never supplies a secret. Pin an `algorithm` such as RS256.',
    );
  }
  return ring;
}

/** For the uses that need keys in hand: signing, publishing and encryption. */
export function localKeys({ local, remote }: KeyRing): readonly [Key, ...Key[]] {
  if (remote.length === 0) return local as [Key, ...Key[]];
  throw new ConfigError('`key` cannot be a remote set here: those only verify tokens.');
}

/** Adds the keys of the remote sets to those found so far, until one is named by the token. */
export function addRemoteKeys(
  found: readonly Key[],
  sets: readonly RemoteKeySet[],
  hints: KeyHints,
  algorithm: KeyDemand,
  allowWeakKey: boolean | undefined,
): MaybePromise<readonly Key[]> {
  const [set] = sets;
  if (!set || usesSecret(algorithm) || (found[0] && isNamed(found[0], hints))) return found;
  const choose = (keys: readonly Key[]): Key[] => chooseKeys(keys, hints, algorithm, allowWeakKey);
  return andThen(set.find(hints, choose), (keys) => {
    const all = found.length === 0 ? keys : choose([...found, ...keys]);
    return addRemoteKeys(all, sets.slice(1), hints, algorithm, allowWeakKey);
  });
}
