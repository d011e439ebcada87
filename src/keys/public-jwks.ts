import { ConfigError } from '../base/errors';
import { serves } from './read/check-key';
import { publishedId, toPublicJwk } from './read/jwk';
import { localKeys, readKeySet, type KeySet } from './key-set';
import type { Jwk, KeyUse } from './types';

/** The public halves of the keys, under the ids that a signer writes. Secrets are left out. */
export function publicHalves(keySet: KeySet, use: KeyUse): { keys: Jwk[] } {
  const pairs = localKeys(keySet).filter(({ kind }) => kind !== 'secret');
  if (pairs.length === 0) {
    throw new ConfigError('A secret is never published. Give a key pair, for ES256 or the like.');
  }
  const keys = pairs.map((key) => {
    const [first, second] = use.algorithms.filter((one) => serves(key, one, use.allowWeakKey));
    const alg = second ? undefined : first?.name;
    return { ...toPublicJwk(key.object), kid: publishedId(key), use: 'sig', alg };
  });
  return { keys };
}

export function toPublicJwks(option: unknown, use: KeyUse): { keys: Jwk[] } {
  return publicHalves(readKeySet(option, use), use);
}
