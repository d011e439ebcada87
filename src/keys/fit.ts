import type { KeyObject } from 'node:crypto';
import { ConfigError } from '../errors';
import { quote } from '../text';
import { isText } from '../values';
import { permits, type LabelledKey } from './jwk';
import { publicHalf } from './pem';
import { refuseGuessable } from './secret';
import type { Key, KeyDemand, KeyUse } from './types';

const KIND_NAMES: Record<string, string> = {
  rsa: 'RSA',
  'rsa-pss': 'RSA-PSS',
  prime256v1: 'P-256',
  secp384r1: 'P-384',
  secp521r1: 'P-521',
  ed25519: 'Ed25519',
  ed448: 'Ed448',
  x25519: 'X25519',
};

function kindOf(object: KeyObject): string {
  const { namedCurve, hashAlgorithm, mgf1HashAlgorithm } = object.asymmetricKeyDetails ?? {};
  if (hashAlgorithm) return `RSA-PSS (${hashAlgorithm}, MGF1 ${String(mgf1HashAlgorithm)})`;
  const name = namedCurve ?? object.asymmetricKeyType ?? 'secret';
  return KIND_NAMES[name] ?? name;
}

export function toKey({ object, labels }: LabelledKey): Key {
  const { kid, x5t, alg } = labels;
  return {
    object,
    kind: kindOf(object),
    bits: object.asymmetricKeyDetails?.modulusLength ?? (object.symmetricKeySize ?? 0) * 8,
    id: isText(kid) ? kid : undefined,
    x5t: isText(x5t) ? x5t : undefined,
    // An `alg` that is no string matches no algorithm, and so rules the key out.
    algorithm: alg === undefined || isText(alg) ? alg : '',
  };
}

export function isNameOf(algorithm: KeyDemand, name: string): boolean {
  return name === algorithm.name || name === algorithm.alias;
}

function isMadeFor(key: Key, algorithm: KeyDemand): boolean {
  return (
    algorithm.kinds.includes(key.kind) &&
    (key.algorithm === undefined || isNameOf(algorithm, key.algorithm))
  );
}

export function serves(key: Key, algorithm: KeyDemand, allowWeakKey = false): boolean {
  return (
    isMadeFor(key, algorithm) &&
    (allowWeakKey || key.bits >= (algorithm.minBits ?? 0)) &&
    key.bits === (algorithm.exactBits ?? key.bits)
  );
}

function explainWrongKind(key: Key, algorithms: readonly KeyDemand[]): string {
  const needs = algorithms.map(({ name, kinds }) => `${name} needs ${kinds[0] as string}`);
  const restriction = key.algorithm === undefined ? '' : `, for ${quote(key.algorithm)} only`;
  return (
    `\`key\` is of type ${key.kind}${restriction}, but ${needs.join(' and ')}. ` +
    'Pin the algorithm that the key was made for, or use another key.'
  );
}

function explainWrongSize(key: Key, { name, alias, minBits = 0, exactBits }: KeyDemand): string {
  const makeOne = `Make one with: npx jwtgate keygen ${name === 'dir' ? String(alias) : name}`;
  if (key.kind !== 'secret') {
    return `\`key\` has ${key.bits} bits, but ${name} needs at least ${minBits}. ${makeOne}`;
  }
  const length = `\`key\` is ${key.bits / 8} bytes long, but ${name} needs`;
  return exactBits
    ? `${length} exactly ${exactBits / 8}. If it is base64 or hex, pass { key, encoding }. ${makeOne}`
    : `${length} at least ${minBits / 8}. ${makeOne} (or: openssl rand -hex ${minBits / 8})`;
}

/** The half of a key that the use needs, or a `ConfigError` that says why it will not do. */
export function fitKey(labelled: LabelledKey, use: KeyUse): Key {
  const { purpose, algorithms, allowWeakKey } = use;
  const { object, labels } = labelled;
  if (object.type === 'secret') refuseGuessable(object);
  if (!permits(labelled, purpose)) {
    throw new ConfigError(`\`key\` is a JWK whose \`use\` or \`key_ops\` forbid it to ${purpose}.`);
  }
  const needsPrivate = purpose === 'sign' || purpose === 'decrypt';
  const key = toKey({ object: needsPrivate ? object : publicHalf(object), labels });
  const suited = algorithms.filter((algorithm) => isMadeFor(key, algorithm));
  if (suited.length === 0) throw new ConfigError(explainWrongKind(key, algorithms));
  if (needsPrivate && object.type === 'public') {
    throw new ConfigError(
      `\`key\` is a public key, which cannot ${purpose}. Pass the private key.`,
    );
  }
  // Exact sizes sort secrets among algorithms; a minimum must hold for each that a key may serve.
  const unserved = suited.filter((algorithm) => !serves(key, algorithm, allowWeakKey));
  const blocking = unserved.find(
    ({ exactBits }) => !exactBits || unserved.length === suited.length,
  );
  if (blocking) throw new ConfigError(explainWrongSize(key, blocking));
  return key;
}
