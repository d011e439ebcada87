import { ConfigError } from '../../base/errors';
import { toList, typeName } from '../../base/values';
import { MIN_RSA_BITS, newPrivateKey, newRsaKey, newSecret } from './signing';
import type { KeyRequirements } from '../types';

type AesBits = 128 | 192 | 256;

/** How the content key of an encrypted token is made or wrapped. */
export type KeyManagementName =
  | 'dir'
  | `A${AesBits}${'KW' | 'GCMKW'}`
  | `RSA-OAEP${'' | '-256' | '-384' | '-512'}`
  | `ECDH-ES${'' | `+A${AesBits}KW`}`;

/** How the content of an encrypted token is encrypted. */
export type ContentEncryptionName =
  `A${AesBits}GCM` | 'A128CBC-HS256' | 'A192CBC-HS384' | 'A256CBC-HS512';

type Row = Omit<KeyRequirements, 'name'>;

const secret = (exactBits: number): Row => ({
  kinds: ['secret'],
  exactBits,
  generate: () => newSecret(exactBits),
});
const RSA: Row = { kinds: ['RSA'], minBits: MIN_RSA_BITS, generate: newRsaKey };
const ECDH: Row = {
  kinds: ['P-256', 'P-384', 'P-521', 'X25519'],
  nodeKinds: ['prime256v1', 'secp384r1', 'secp521r1', 'x25519'],
  generate: () => newPrivateKey('ec', { namedCurve: 'P-256' }),
};

const KEY_MANAGEMENT: Record<Exclude<KeyManagementName, 'dir'>, Row> = {
  A128KW: secret(128),
  A192KW: secret(192),
  A256KW: secret(256),
  A128GCMKW: secret(128),
  A192GCMKW: secret(192),
  A256GCMKW: secret(256),
  'RSA-OAEP': RSA,
  'RSA-OAEP-256': RSA,
  'RSA-OAEP-384': RSA,
  'RSA-OAEP-512': RSA,
  'ECDH-ES': ECDH,
  'ECDH-ES+A128KW': ECDH,
  'ECDH-ES+A192KW': ECDH,
  'ECDH-ES+A256KW': ECDH,
};

const CONTENT_KEY_BITS: Record<ContentEncryptionName, number> = {
  A128GCM: 128,
  A192GCM: 192,
  A256GCM: 256,
  'A128CBC-HS256': 256,
  'A192CBC-HS384': 384,
  'A256CBC-HS512': 512,
};

/**
 * What each algorithm asks of a key. A `dir` key is the content key, so its alias is the `enc`
 * name.
 */
export const ENCRYPTION_KEYS: readonly KeyRequirements[] = [
  ...Object.entries(KEY_MANAGEMENT).map(([name, row]) => ({ name, ...row })),
  ...Object.entries(CONTENT_KEY_BITS).map(([alias, bits]) => ({
    name: 'dir',
    alias,
    ...secret(bits),
  })),
];

/** A pinned pair of key management and content encryption. */
export interface Cipher {
  alg: string;
  enc: string;
  requirements: KeyRequirements;
}

function refuseUnsafe(name: unknown): void {
  if (name === 'RSA1_5') {
    throw new ConfigError(
      '`algorithm` cannot be RSA1_5: it is open to padding oracles. Use RSA-OAEP-256.',
    );
  }
  if (typeof name === 'string' && name.startsWith('PBES2')) {
    throw new ConfigError(
      '`algorithm` cannot be PBES2: passwords can be guessed, and the sender sets the cost. Use A256KW.',
    );
  }
}

function pinned(option: unknown, name: string, known: readonly string[]): readonly string[] {
  const names = toList(option) as readonly string[];
  const wrong: unknown[] = names.length > 0 ? names.filter((one) => !known.includes(one)) : [names];
  if (wrong.length === 0) return names;
  // A string is not shown, as it may be a secret in the wrong place.
  const actual = typeof wrong[0] === 'string' ? '' : `, but is ${typeName(wrong[0])}`;
  throw new ConfigError(`\`${name}\` must be one of ${known.join(', ')}${actual}.`);
}

export function pinCiphers(algorithm: unknown, encryption: unknown): Cipher[] {
  toList(algorithm).forEach(refuseUnsafe);
  const algs = pinned(algorithm, 'algorithm', ['dir', ...Object.keys(KEY_MANAGEMENT)]);
  const encs = pinned(encryption, 'encryption', Object.keys(CONTENT_KEY_BITS));
  return algs.flatMap((alg) =>
    encs.map((enc) => {
      const requirements = ENCRYPTION_KEYS.find(
        ({ name, alias = enc }) => name === alg && alias === enc,
      );
      return { alg, enc, requirements: requirements as KeyRequirements };
    }),
  );
}
