import { ConfigError } from '../base/errors';
import { toList } from '../base/values';
import { usesSecret, type Algorithm } from './algorithms/signing';
import { MAX_KEYS_TRIED, withIds } from './choose-keys';
import { serves } from './read/check-key';
import { publishedId } from './read/jwk';
import { readKey } from './read/read-key';
import { RemoteKeySet } from './remote/remote-key-set';
import type { Key, KeyUse } from './types';

/** Everything that a `key` option holds. */
export interface KeySet {
  readonly local: readonly Key[];
  readonly remote: readonly RemoteKeySet[];
}

export function collectKeys(inputs: readonly unknown[], read: (input: unknown) => Key[]): KeySet {
  const local: Key[] = [];
  const remote: RemoteKeySet[] = [];
  for (const input of inputs) {
    if (input instanceof RemoteKeySet) remote.push(input);
    else local.push(...read(input));
  }
  return { local, remote };
}

function refuseMissingKeys(inputs: readonly unknown[]): void {
  if (inputs.length === 0) throw new ConfigError('`key` is an empty list. Give at least one key.');
  const unset = inputs.findIndex((input) => input === undefined);
  if (unset < 0 || inputs.length === 1) return;
  throw new ConfigError(
    `\`key\` is missing its entry ${unset + 1} of ${inputs.length}. If that comes from an ` +
      'environment variable, set the variable or take the entry out.',
  );
}

/** Reads a `key` option at start-up. */
export function readKeySet(option: unknown, use: KeyUse): KeySet {
  const inputs = toList(option);
  refuseMissingKeys(inputs);
  const keySet = collectKeys(inputs, (input) => readKey(input, use));
  const nameless = withIds(keySet.local, use).filter(
    (key) => key.id === undefined && key.x5t === undefined,
  );
  if (nameless.length > MAX_KEYS_TRIED) {
    throw new ConfigError(
      `\`key\` has ${nameless.length} keys with no id, but at most ${MAX_KEYS_TRIED} are tried ` +
        'for a token. Write each as { key, keyId }.',
    );
  }
  if (keySet.remote.length > 0 && use.algorithms.every(usesSecret)) {
    throw new ConfigError(
      'A remote set never supplies a secret. Pin an `algorithm` such as RS256.',
    );
  }
  return keySet;
}

/** Gives the local keys and refuses remote sets, which cannot sign, be published or encrypt. */
export function localKeys({ local, remote }: KeySet): readonly [Key, ...Key[]] {
  if (remote.length === 0) return local as [Key, ...Key[]];
  throw new ConfigError(
    '`key` cannot be a remote set here: remoteKeys and discoverKeys only verify tokens. Pass the key itself.',
  );
}

export interface SigningKey {
  key: Key;
  algorithm: Algorithm;
  kid: string | undefined;
}

export interface SigningUse extends KeyUse {
  readonly algorithms: readonly Algorithm[];
}

/** The first key signs, with the first pinned algorithm that it serves. */
export function firstSigningKey(
  inputs: unknown,
  use: SigningUse,
  read: (input: unknown) => Key[],
): SigningKey {
  const [key] = localKeys(collectKeys([toList(inputs)[0]], read));
  const algorithm = use.algorithms.find((pinned) => serves(key, pinned, use.allowWeakKey));
  return { key, algorithm: algorithm as Algorithm, kid: publishedId(key) };
}

export function readSigningKey(option: unknown, use: SigningUse): SigningKey {
  refuseMissingKeys(toList(option));
  const signing = firstSigningKey(option, use, (input) => readKey(input, use));
  // The rest only verify, and may be public halves; a mistake in one still stops the start-up.
  const rest = toList(option).slice(1);
  if (rest.length > 0) readKeySet(rest, { ...use, purpose: 'verify' });
  return signing;
}

export function refuseOtherId({ key }: SigningKey, keyId: unknown): void {
  if (keyId !== undefined && key.id !== undefined && keyId !== key.id) {
    throw new ConfigError('`keyId` differs from the id that the key has. Leave one of them out.');
  }
}
