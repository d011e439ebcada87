import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { ConfigError } from '../base/errors';
import { quote } from '../base/text';
import { isText, own, toList } from '../base/values';
import { algorithmNamed, ALGORITHMS, usesSecret } from '../keys/algorithms/signing';
import type { Algorithm } from '../keys/algorithms/signing';
import { serves, toKey } from '../keys/read/check-key';
import { readJwk } from '../keys/read/jwk';
import type { Key } from '../keys/types';
import type { DpopOptions } from './options';
import { badProof, notProven } from './refusals';

const MAX_CACHED_KEYS = 10_000;

/** Limits on a proof's RSA key. The client chooses the key, and a larger one is slower to check. */
const MAX_RSA_BITS = 4096;
const RSA_EXPONENT = 'AQAB';

/** What makes up each type of public key, in the order of RFC 7638's thumbprint. */
const PUBLIC_MEMBERS = new Map<unknown, readonly string[]>([
  ['EC', ['crv', 'kty', 'x', 'y']],
  ['RSA', ['e', 'kty', 'n']],
  ['OKP', ['crv', 'kty', 'x']],
  ['AKP', ['alg', 'kty', 'pub']],
]);

const PRIVATE_MEMBERS = ['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k', 'priv'];

type PublicJwk = Record<string, string>;

function isInThisNode({ name }: Algorithm): boolean {
  try {
    algorithmNamed(name);
    return true;
  } catch {
    return false;
  }
}

export function proofAlgorithms(option: DpopOptions['algorithm']): readonly Algorithm[] {
  if (option === undefined)
    return ALGORITHMS.filter((one) => !usesSecret(one) && isInThisNode(one));
  const algorithms = [...new Set(toList(option))].map(algorithmNamed);
  if (algorithms.length > 0 && !algorithms.some(usesSecret)) return algorithms;
  throw new ConfigError(
    "`dpop.algorithm` must name one or more public-key algorithms, such as 'ES256'.",
  );
}

/** Keeps only the JWK members that the thumbprint covers, so no other member affects the key. */
function publicMembersOf(jwk: Record<string, unknown>): PublicJwk {
  if (PRIVATE_MEMBERS.some((name) => Object.hasOwn(jwk, name))) {
    throw badProof('The proof\'s "jwk" has a private part.');
  }
  const names = PUBLIC_MEMBERS.get(own(jwk, 'kty'));
  if (!names) throw badProof('The "kty" of the proof\'s "jwk" is not EC, RSA, OKP or AKP.');
  const members: PublicJwk = {};
  for (const name of names) {
    const value = own(jwk, name);
    if (!isText(value)) throw badProof(`The proof's "jwk" has no "${name}" string.`);
    members[name] = value;
  }
  return members;
}

function importKey(members: PublicJwk): Key {
  const { kty, n = '', e } = members;
  if (kty === 'RSA' && (e !== RSA_EXPONENT || n.length > Math.ceil(MAX_RSA_BITS / 6))) {
    throw badProof(
      `An RSA key in a proof may have ${MAX_RSA_BITS} bits at most, and only the exponent 65537.`,
    );
  }
  try {
    return toKey(readJwk(members));
  } catch {
    throw badProof('The proof\'s "jwk" is not a valid key.');
  }
}

/**
 * A cache of the keys in proofs. Reading a key costs more than checking a signature, and a client
 * sends the same key with every request.
 */
export class ProofKeys {
  readonly #byThumbprint = new LRUCache<string, Key>({ max: MAX_CACHED_KEYS });

  /** Gives a proof's key. A key whose thumbprint is not `jkt` is refused before it is imported. */
  read(jwk: Record<string, unknown>, jkt: string, algorithm: Algorithm): Key {
    const members = publicMembersOf(jwk);
    const thumbprint = hash('sha256', JSON.stringify(members), 'base64url');
    if (thumbprint !== jkt) {
      throw notProven(
        `The token is bound to the key ${quote(jkt)}, but the proof has ${quote(thumbprint)}.`,
      );
    }
    let key = this.#byThumbprint.get(thumbprint);
    if (!key) this.#byThumbprint.set(thumbprint, (key = importKey(members)));
    if (serves(key, algorithm)) return key;
    throw badProof(`The proof's key is of the wrong kind for ${algorithm.name}, or too short.`);
  }
}
