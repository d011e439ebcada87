import { createHmac, sign, timingSafeEqual, verify } from 'node:crypto';
import type { MaybePromise } from '../maybe-async';
import { usesSecret, type Algorithm } from './algorithms';
import { schedule } from './scheduler';
import type { Key } from './types';

const CURVE_SIGNATURE_BYTES: Record<string, number> = {
  'P-256': 64,
  'P-384': 96,
  'P-521': 132,
  Ed25519: 64,
  Ed448: 114,
};

function mac(algorithm: Algorithm, key: Key, input: string): Buffer {
  const hmac = createHmac(algorithm.hash as string, key.object).update(input);
  // By way of text: `digest()` allocates outside Node's buffer pool, which costs a third more.
  return Buffer.from(hmac.digest('binary'), 'binary');
}

export function createSignature(
  algorithm: Algorithm,
  key: Key,
  input: string,
): MaybePromise<Buffer> {
  if (usesSecret(algorithm)) return mac(algorithm, key, input);
  const data = Buffer.from(input);
  const keyOptions = { key: key.object, ...algorithm.options };
  return schedule(
    algorithm.slow?.includes('sign') === true,
    () => sign(algorithm.hash, data, keyOptions),
    (done) => sign(algorithm.hash, data, keyOptions, done),
  );
}

export function verifySignature(
  algorithm: Algorithm,
  key: Key,
  input: string,
  signature: Buffer,
): MaybePromise<boolean> {
  if (usesSecret(algorithm)) {
    const expected = mac(algorithm, key, input);
    return signature.length === expected.length && timingSafeEqual(signature, expected);
  }
  // OpenSSL would take a PSS signature with its leading zero cut off: a second spelling.
  if (signature.length !== (CURVE_SIGNATURE_BYTES[key.kind] ?? Math.ceil(key.bits / 8))) {
    return false;
  }
  const data = Buffer.from(input);
  const keyOptions = { key: key.object, ...algorithm.options };
  return schedule(
    algorithm.slow?.includes('verify') === true,
    () => verify(algorithm.hash, data, keyOptions, signature),
    (done) => verify(algorithm.hash, data, keyOptions, signature, done),
  );
}
