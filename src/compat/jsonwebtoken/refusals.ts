import type { KeyObject } from 'node:crypto';
import type { JwtError } from '../../base/errors';
import { invalid } from '../errors';
import { readJwt, readSecret } from './read';

/** The algorithms that jsonwebtoken allows for a key when the app names none. */
function usualAlgorithms({ asymmetricKeyType }: KeyObject): RegExp {
  if (!asymmetricKeyType) return /^HS(256|384|512)$/;
  return asymmetricKeyType === 'ec' ? /^ES(256|384|512)$/ : /^[RP]S(256|384|512)$/;
}

function explain(
  token: string,
  secret: unknown,
  algorithms: readonly string[] | undefined,
  { code, failures = [] }: Partial<JwtError>,
): string {
  const { header, signature } = readJwt(token);
  const { alg } = header;
  if (!secret) {
    if (signature) return 'secret or public key must be provided';
    return algorithms
      ? 'invalid algorithm'
      : 'please specify "none" in "algorithms" to verify unsigned tokens';
  }
  if (!signature) return 'jwt signature is required';
  if (code === 'signature_invalid') return 'invalid signature';
  if (failures[0]) return `invalid ${failures[0].claim} value`;

  const key = readSecret(secret);
  if (!key) return 'secretOrPublicKey is not valid key material';
  if (!(algorithms?.includes(alg) ?? usualAlgorithms(key).test(alg))) return 'invalid algorithm';
  if (alg.startsWith('HS') && key.type !== 'secret') {
    return `secretOrPublicKey must be a symmetric key when using ${alg}`;
  }
  if (/^[RPE]S/.test(alg) && key.type === 'secret') {
    return `secretOrPublicKey must be an asymmetric key when using ${alg}`;
  }
  return code === 'algorithm_not_allowed' ? 'invalid algorithm' : 'invalid key for this algorithm';
}

/**
 * Throws jsonwebtoken's error for a token that the verifier has already refused. The message is
 * worked out anew, because jsonwebtoken looks for faults in another order and apps compare its
 * messages.
 */
export function refuse(
  token: string,
  secret: unknown,
  algorithms: readonly string[] | undefined,
  refusal: JwtError,
): never {
  throw invalid(explain(token, secret, algorithms, refusal), refusal);
}
