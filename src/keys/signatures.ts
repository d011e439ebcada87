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

/** As text: `digest()` allocates outside Node's buffer pool, which costs a third more. */
function mac(algorithm: Algorithm, key: Key, input: string): string {
  return createHmac(algorithm.hash as string, key.object)
    .update(input)
    .digest('binary');
}

/** One buffer for each length of MAC, which is filled anew for each comparison. */
const macBuffers = new Map([32, 48, 64].map((length) => [length, Buffer.alloc(length)]));

function isSameMac(signature: Buffer, expected: string): boolean {
  const buffer = macBuffers.get(expected.length) as Buffer;
  buffer.write(expected, 'binary');
  return signature.length === buffer.length && timingSafeEqual(signature, buffer);
}

export function createSignature(
  algorithm: Algorithm,
  key: Key,
  input: string,
): MaybePromise<Buffer> {
  if (usesSecret(algorithm)) return Buffer.from(mac(algorithm, key, input), 'binary');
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
  if (usesSecret(algorithm)) return isSameMac(signature, mac(algorithm, key, input));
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
