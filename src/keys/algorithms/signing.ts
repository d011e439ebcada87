import { constants, createSecretKey, generateKeyPairSync, randomBytes } from 'node:crypto';
import type { KeyObject, SigningOptions } from 'node:crypto';
import { ConfigError } from '../../base/errors';
import { quote } from '../../base/text';
import { typeName } from '../../base/values';
import { OTHER_RUNTIME } from '../runtime';
import type { Key, KeyRequirements } from '../types';

interface Row extends Omit<KeyRequirements, 'name'> {
  /** Node's name for the hash. `null` for EdDSA and ML-DSA, which hash the input themselves. */
  readonly hash: string | null;
  readonly signatureBytes: (key: Key) => number;
  readonly options?: SigningOptions;
  /** The order of the curve, where other verifiers take only an `s` in its lower half. */
  readonly lowSOrder?: bigint;
  /** The operations that take too long ever to run on the event loop. */
  readonly slow?: readonly ('sign' | 'verify')[];
  /** The version of Node that the algorithm needs, if some supported versions lack it. */
  readonly needsNode?: string;
  /** Whether Node always has the algorithm, but other runtimes may lack it. */
  readonly isRare?: boolean;
  /** In hex, how DER names the type of key, for a Node that cannot read it. */
  readonly oid?: string;
}

export const MIN_RSA_BITS = 2048;

export function newSecret(bits: number): KeyObject {
  return createSecretKey(randomBytes(bits / 8));
}

/** `type` and `options` are those of `generateKeyPair`, whose types in Node 20 lack ML-DSA. */
export function newPrivateKey(type: string, options?: object): KeyObject {
  return generateKeyPairSync(type as 'ed25519', options).privateKey;
}

export function newRsaKey(): KeyObject {
  return newPrivateKey('rsa', { modulusLength: MIN_RSA_BITS });
}

const hmac = (bits: number): Row => ({
  hash: `sha${bits}`,
  kinds: ['secret'],
  minBits: bits,
  generate: () => newSecret(bits),
  signatureBytes: () => bits / 8,
});

const rsa = (bits: number): Row => ({
  hash: `sha${bits}`,
  kinds: ['RSA'],
  nodeKinds: ['rsa'],
  minBits: MIN_RSA_BITS,
  generate: newRsaKey,
  signatureBytes: (key) => Math.ceil(key.bits / 8),
  slow: ['sign'],
});

const rsaPss = (bits: number): Row => ({
  ...rsa(bits),
  kinds: ['RSA', 'RSA-PSS', `RSA-PSS (sha${bits}, MGF1 sha${bits})`],
  nodeKinds: ['rsa', 'rsa-pss'],
  saltBytes: bits / 8,
  options: { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: bits / 8 },
});

const ecdsa = (bits: number, curve: string, namedCurve: string, signatureBytes: number): Row => ({
  hash: `sha${bits}`,
  kinds: [curve],
  nodeKinds: [namedCurve],
  generate: () => newPrivateKey('ec', { namedCurve }),
  signatureBytes: () => signatureBytes,
  options: { dsaEncoding: 'ieee-p1363' },
});

const eddsa = (...curves: string[]): Row => ({
  hash: null,
  kinds: curves,
  nodeKinds: curves.map((curve) => curve.toLowerCase()),
  generate: () => newPrivateKey('ed25519'),
  signatureBytes: ({ kind }) => (kind === 'Ed448' ? 114 : 64),
});

const mlDsa = (parameterSet: number, signatureBytes: number, lastArc: number): Row => ({
  hash: null,
  kinds: [`ML-DSA-${parameterSet}`],
  nodeKinds: [`ml-dsa-${parameterSet}`],
  generate: () => newPrivateKey(`ml-dsa-${parameterSet}`),
  signatureBytes: () => signatureBytes,
  slow: ['sign'],
  needsNode: '24.7 or later, with OpenSSL 3.5',
  oid: `06096086480165030403${lastArc.toString(16)}`,
});

/** All that is known of an algorithm stands in its row. */
const ROWS = {
  HS256: hmac(256),
  HS384: hmac(384),
  HS512: hmac(512),
  RS256: rsa(256),
  RS384: rsa(384),
  RS512: rsa(512),
  PS256: rsaPss(256),
  PS384: rsaPss(384),
  PS512: rsaPss(512),
  ES256: ecdsa(256, 'P-256', 'prime256v1', 64),
  ES384: { ...ecdsa(384, 'P-384', 'secp384r1', 96), slow: ['sign', 'verify'] },
  ES512: { ...ecdsa(512, 'P-521', 'secp521r1', 132), slow: ['sign', 'verify'] },
  ES256K: {
    ...ecdsa(256, 'secp256k1', 'secp256k1', 64),
    slow: ['sign', 'verify'],
    isRare: true,
    lowSOrder: 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n,
  },
  'ML-DSA-44': mlDsa(44, 2420, 17),
  'ML-DSA-65': mlDsa(65, 3309, 18),
  'ML-DSA-87': mlDsa(87, 4627, 19),
  EdDSA: { ...eddsa('Ed25519', 'Ed448'), alias: 'Ed25519' },
  Ed25519: { ...eddsa('Ed25519'), alias: 'EdDSA' },
} satisfies Record<string, Row>;

// Inferred through a function, so that the published types spell out the names and not the rows.
const namesOf = <Name extends string>(rows: Record<Name, Row>): Name[] =>
  Object.keys(rows) as Name[];
const ALGORITHM_NAMES = namesOf(ROWS);

/** The name of a built-in signing algorithm, such as `'HS256'` or `'ES256'`. */
export type AlgorithmName = (typeof ALGORITHM_NAMES)[number];

export interface Algorithm extends Row {
  readonly name: AlgorithmName;
}

export const ALGORITHMS: readonly Algorithm[] = ALGORITHM_NAMES.map((name) => ({
  name,
  ...ROWS[name],
}));

export function usesSecret(algorithm: KeyRequirements): boolean {
  return algorithm.kinds[0] === 'secret';
}

/** Caches what passed `requireSupport`, which takes up to 1 ms and runs for each unreadable key. */
const knownToWork = new Set<Algorithm>();

/**
 * Throws if this runtime lacks the algorithm. It makes a key to find out: Node may use an older
 * OpenSSL.
 */
function requireSupport(algorithm: Algorithm, subject: string = algorithm.name): Algorithm {
  const { needsNode, isRare, generate } = algorithm;
  const isInDoubt = needsNode !== undefined || (isRare && OTHER_RUNTIME !== undefined);
  if (!isInDoubt || knownToWork.has(algorithm)) return algorithm;
  try {
    generate();
    knownToWork.add(algorithm);
    return algorithm;
  } catch {
    if (OTHER_RUNTIME) {
      throw new ConfigError(
        `${subject} is not supported by ${OTHER_RUNTIME}. Use another algorithm, such as ES256.`,
      );
    }
    const { node, openssl } = process.versions;
    throw new ConfigError(
      `${subject} needs Node ${String(needsNode)}. This is Node ${node}, with OpenSSL ${openssl}.`,
    );
  }
}

/**
 * Throws a clearer error for an unreadable key, if the cause is that this Node lacks its algorithm.
 */
export function refuseUnsupportedKey(isOfKey: (algorithm: Algorithm) => boolean): void {
  const algorithm = ALGORITHMS.find(isOfKey);
  if (algorithm) requireSupport(algorithm, `\`key\` is for ${algorithm.name}, which`);
}

export function algorithmNamed(name: unknown): Algorithm {
  const algorithm = ALGORITHMS.find((candidate) => candidate.name === name);
  if (algorithm) return requireSupport(algorithm);
  if (typeof name === 'string' && name.toLowerCase() === 'none') {
    throw new ConfigError(
      "`algorithm` cannot be 'none': anyone could forge a token. If you do want unsigned " +
        'tokens, pass unsafeNoSignature.',
    );
  }
  // A long string is not shown, as it may be a secret in the wrong place.
  const shown = typeof name === 'string' && name.length <= 12 ? quote(name) : typeName(name);
  throw new ConfigError(
    `\`algorithm\` must be one of ${ALGORITHM_NAMES.join(', ')}, but is ${shown}.`,
  );
}
