import { createPublicKey, createSecretKey, type KeyObject } from 'node:crypto';
import { types } from 'node:util';
import { LRUCache } from 'lru-cache';
import { toBytes } from '../../keys/read/read-key';
import { checkSize, createCompactDecoder } from '../../token/compact';
import { copyJson } from '../../token/json';
import type { ParsedToken } from '../../token/parsed-token';
import type { Claims } from '../../token/types';
import { invalid } from '../errors';
import type { Jwt } from './types';

/**
 * The token format of the drop-ins. The length limit is high, because the originals have no limit
 * and so no option with which an app could raise it.
 */
export const FORMAT = { maxTokenLength: 1024 * 1024, allowNumericIds: true };

export type DecodedJwt = Jwt & { payload: Claims };

const decodeCompact = createCompactDecoder(FORMAT);

export function toJwt(token: string, { header }: ParsedToken, claims: unknown): DecodedJwt {
  const signature = token.slice(token.lastIndexOf('.') + 1);
  return { header: copyJson(header), payload: claims as Claims, signature };
}

function explainMalformed(token: unknown): string {
  if (typeof token !== 'string') return 'jwt must be a string';
  return token.split('.', 4).length === 3 ? 'invalid token' : 'jwt malformed';
}

/** Reads a token without verifying it. Throws jsonwebtoken's error if the token is not a JWT. */
export function readJwt(token: string): DecodedJwt {
  try {
    checkSize(token, FORMAT.maxTokenLength);
    const { parsed } = decodeCompact(token);
    return toJwt(token, parsed, parsed.claims);
  } catch (cause) {
    throw invalid(explainMalformed(token), cause);
  }
}

const MAX_REMEMBERED_KEYS = 1000;

/**
 * Reads a key as jsonwebtoken does: whatever Node cannot read as a public key is a secret. The
 * verifier checks afterwards whether the secret is safe to use.
 */
export function readSecret(secret: unknown): KeyObject | undefined {
  if (types.isKeyObject(secret)) return secret;
  try {
    return createPublicKey(secret as string);
  } catch {
    const bytes = toBytes(secret);
    return bytes && createSecretKey(bytes);
  }
}

/** Makes a `readSecret` with a cache, for keys that a callback returns on every request. */
export function createSecretReader(): typeof readSecret {
  const fromText = new LRUCache<string, KeyObject>({ max: MAX_REMEMBERED_KEYS });
  const fromBytes = new LRUCache<string, KeyObject>({ max: MAX_REMEMBERED_KEYS });
  const recall = (known: typeof fromText, content: string, secret: unknown): KeyObject => {
    let key = known.get(content);
    if (!key) known.set(content, (key = readSecret(secret) as KeyObject));
    return key;
  };
  return (secret) => {
    if (typeof secret === 'string') return recall(fromText, secret, secret);
    if (Buffer.isBuffer(secret)) return recall(fromBytes, secret.toString('latin1'), secret);
    return readSecret(secret);
  };
}
