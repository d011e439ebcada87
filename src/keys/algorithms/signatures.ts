import { createHmac, sign, timingSafeEqual, verify } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
import { andThen, type MaybePromise } from '../../base/maybe-async';
import { usesSecret, type Algorithm } from './signing';
import type { Key } from '../types';

/**
 * Computes the HMAC as text. A `digest()` to a buffer allocates outside Node's pool: a third
 * slower.
 */
function mac(algorithm: Algorithm, key: Key, input: string): string {
  return createHmac(algorithm.hash as string, key.object)
    .update(input)
    .digest('binary');
}

/** One buffer for each length of MAC, which is filled anew for each comparison. */
const macBuffers: Buffer[] = [];

function isSameMac(signature: Buffer, expected: string): boolean {
  const buffer = (macBuffers[expected.length] ??= Buffer.alloc(expected.length));
  buffer.write(expected, 'binary');
  return timingSafeEqual(signature, buffer);
}

/**
 * Picks the lower of `s` and `order - s`. OpenSSL gives either, and libsecp256k1 accepts only the
 * lower.
 */
function withLowS(signature: Buffer, order: bigint): Buffer {
  const half = signature.length / 2;
  const s = BigInt(`0x${signature.toString('hex', half)}`);
  if (s > order / 2n)
    signature.write((order - s).toString(16).padStart(half * 2, '0'), half, 'hex');
  return signature;
}

/** How long public-key work may hold one turn of the event loop: less while the pool has work. */
const IDLE_BUDGET_MS = 2;
const BUSY_BUDGET_MS = 0.25;

let spentThisTurn = 0;
let jobsInPool = 0;

/**
 * Runs public-key work where it is cheapest. Handing a check to the thread pool costs about half
 * as much as doing it, so the first few of each turn run inline; the rest go to other cores.
 */
function schedule<T>(
  isSlow: boolean,
  inline: () => T,
  inPool: (done: (error: Error | null, result: T) => void) => void,
): MaybePromise<T> {
  if (isSlow || spentThisTurn >= (jobsInPool > 0 ? BUSY_BUDGET_MS : IDLE_BUDGET_MS)) {
    return new Promise((resolve, reject) => {
      inPool((error, result) => {
        jobsInPool--;
        if (error) reject(error);
        else resolve(result);
      });
      jobsInPool++;
    });
  }
  if (spentThisTurn === 0) setImmediate(() => (spentThisTurn = 0));
  const start = performance.now();
  const result = inline();
  spentThisTurn += performance.now() - start;
  return result;
}

export function createSignature(
  algorithm: Algorithm,
  key: Key,
  input: string,
): MaybePromise<Buffer> {
  if (usesSecret(algorithm)) return Buffer.from(mac(algorithm, key, input), 'binary');
  const data = Buffer.from(input);
  const keyOptions = { key: key.object, ...algorithm.options };
  const signed = schedule<Buffer>(
    algorithm.slow?.includes('sign') === true,
    () => sign(algorithm.hash, data, keyOptions),
    (done) => sign(algorithm.hash, data, keyOptions, done),
  );
  const { lowSOrder } = algorithm;
  return lowSOrder ? andThen(signed, (signature) => withLowS(signature, lowSOrder)) : signed;
}

export function verifySignature(
  algorithm: Algorithm,
  key: Key,
  input: string,
  signature: Buffer,
): MaybePromise<boolean> {
  // The length must be exact: OpenSSL would also accept a PSS signature without its leading zero.
  if (signature.length !== algorithm.signatureBytes(key)) return false;
  if (usesSecret(algorithm)) return isSameMac(signature, mac(algorithm, key, input));
  const data = Buffer.from(input);
  const keyOptions = { key: key.object, ...algorithm.options };
  return schedule(
    algorithm.slow?.includes('verify') === true,
    () => verify(algorithm.hash, data, keyOptions, signature),
    (done) => verify(algorithm.hash, data, keyOptions, signature, done),
  );
}
