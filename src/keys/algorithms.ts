import { constants, type SigningOptions } from 'node:crypto';
import { ConfigError } from '../errors';
import { quote } from '../text';
import { typeName } from '../values';
import type { KeyDemand } from './types';

/** The name of a built-in signing algorithm. */
export type AlgorithmName = `${'HS' | 'RS' | 'PS' | 'ES'}${256 | 384 | 512}` | 'EdDSA' | 'Ed25519';

export interface Algorithm extends KeyDemand {
  readonly name: AlgorithmName;
  /** EdDSA hashes for itself. */
  readonly hash: string | null;
  readonly options?: SigningOptions;
  /** The operations that take too long ever to run on the event loop. */
  readonly slow?: readonly ('sign' | 'verify')[];
}

type Row = Omit<Algorithm, 'name'>;

export const MIN_RSA_BITS = 2048;

const hmac = (bits: number): Row => ({ hash: `sha${bits}`, kinds: ['secret'], minBits: bits });

const rsa = (bits: number): Row => ({
  hash: `sha${bits}`,
  kinds: ['RSA'],
  minBits: MIN_RSA_BITS,
  slow: ['sign'],
});

const rsaPss = (bits: number): Row => ({
  ...rsa(bits),
  kinds: ['RSA', 'RSA-PSS', `RSA-PSS (sha${bits}, MGF1 sha${bits})`],
  options: { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: bits / 8 },
});

const ecdsa = (bits: number, curve: string): Row => ({
  hash: `sha${bits}`,
  kinds: [curve],
  options: { dsaEncoding: 'ieee-p1363' },
});

const ROWS: Record<AlgorithmName, Row> = {
  HS256: hmac(256),
  HS384: hmac(384),
  HS512: hmac(512),
  RS256: rsa(256),
  RS384: rsa(384),
  RS512: rsa(512),
  PS256: rsaPss(256),
  PS384: rsaPss(384),
  PS512: rsaPss(512),
  ES256: ecdsa(256, 'P-256'),
  ES384: { ...ecdsa(384, 'P-384'), slow: ['sign', 'verify'] },
  ES512: { ...ecdsa(512, 'P-521'), slow: ['sign', 'verify'] },
  EdDSA: { hash: null, kinds: ['Ed25519', 'Ed448'], alias: 'Ed25519' },
  Ed25519: { hash: null, kinds: ['Ed25519'], alias: 'EdDSA' },
};

export const ALGORITHMS: readonly Algorithm[] = Object.entries(ROWS).map(([name, row]) => ({
  name: name as AlgorithmName,
  ...row,
}));

export function usesSecret(algorithm: KeyDemand): boolean {
  return algorithm.kinds[0] === 'secret';
}

export function algorithmNamed(name: unknown): Algorithm {
  const algorithm = ALGORITHMS.find((candidate) => candidate.name === name);
  if (algorithm) return algorithm;
  if (typeof name === 'string' && name.toLowerCase() === 'none') {
    throw new ConfigError(
      "`algorithm` cannot be 'none': anyone could forge a token. To mean it, pass unsafeNoSignature.",
    );
  }
  // Anything longer than a name may be a secret in the wrong place.
  const shown = typeof name === 'string' && name.length <= 12 ? quote(name) : typeName(name);
  throw new ConfigError(
    `\`algorithm\` must be one of ${Object.keys(ROWS).join(', ')}, but is ${shown}.`,
  );
}
