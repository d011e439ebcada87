import { createSecretKey, generateKeyPairSync, randomBytes, type KeyObject } from 'node:crypto';
import { MIN_RSA_BITS } from './algorithms';
import type { KeyDemand } from './types';

/** A new secret or private key for the algorithm. */
export function generateKey({ kinds: [kind], minBits, exactBits }: KeyDemand): KeyObject {
  switch (kind) {
    case 'secret':
      return createSecretKey(randomBytes(((exactBits ?? minBits) as number) / 8));
    case 'RSA':
      return generateKeyPairSync('rsa', { modulusLength: MIN_RSA_BITS }).privateKey;
    case 'Ed25519':
      return generateKeyPairSync('ed25519').privateKey;
    default:
      return generateKeyPairSync('ec', { namedCurve: kind as string }).privateKey;
  }
}
