import { createHmac, createVerify, sign, timingSafeEqual, verify } from 'node:crypto';
import type { KeyObject, SignKeyObjectInput } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { andThen, type MaybePromise } from '../../base/maybe-async';
import { atEndOfTurn, nextTurn } from '../../base/next-turn';
import { OTHER_RUNTIME } from '../runtime';
import { needsWebCrypto, signPss, verifyPss } from './pss';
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
let isOneWaiting = false;

/**
 * Runs public-key work where it is cheapest. Handing a check to the thread pool costs about half
 * as much as doing it, so the first few of each turn run inline; the rest go to other cores.
 * One job may wait for the next turn instead, which is cheaper if the jobs come one at a time.
 * It waits only once, since workerd may cancel the timer that renews the budget.
 */
function schedule<T>(
  isSlow: boolean,
  inline: () => T,
  inPool: (done: (error: Error | null, result: T) => void) => void,
  mayWait = !isSlow && !isOneWaiting,
): MaybePromise<T> {
  const isOverBudget = spentThisTurn >= (jobsInPool > 0 ? BUSY_BUDGET_MS : IDLE_BUDGET_MS);
  if (mayWait && isOverBudget && jobsInPool === 0) {
    isOneWaiting = true;
    return nextTurn().then(() => {
      isOneWaiting = false;
      return schedule(isSlow, inline, inPool, false);
    });
  }
  if (isSlow || isOverBudget) {
    return new Promise((resolve, reject) => {
      inPool((error, result) => {
        jobsInPool--;
        if (error) reject(error);
        else resolve(result);
      });
      jobsInPool++;
    });
  }
  if (spentThisTurn === 0) atEndOfTurn(() => (spentThisTurn = 0));
  const start = performance.now();
  const result = inline();
  spentThisTurn += performance.now() - start;
  return result;
}

const pems = new WeakMap<KeyObject, string | Buffer>();

function pemOf(object: KeyObject): string | Buffer {
  const type = object.type === 'private' ? 'pkcs8' : 'spki';
  const pem = pems.get(object) ?? object.export({ format: 'pem', type });
  pems.set(object, pem);
  return pem;
}

/**
 * Calls `sign` or `verify` with the key and the algorithm's options. Cloudflare's workerd refuses a
 * `KeyObject` beside options before it does any work, and then gets the same key as PEM.
 */
function withKey<T>(
  { options }: Algorithm,
  { object }: Key,
  call: (key: KeyObject | SignKeyObjectInput | { key: string | Buffer }) => T,
): T {
  if (!options) return call(object);
  try {
    return call({ key: object, ...options });
  } catch (error) {
    if ((error as { code?: unknown }).code !== 'ERR_INVALID_ARG_TYPE') throw error;
    return call({ key: pemOf(object), ...options });
  }
}

export function createSignature(
  algorithm: Algorithm,
  key: Key,
  input: string,
): MaybePromise<Buffer> {
  if (usesSecret(algorithm)) return Buffer.from(mac(algorithm, key, input), 'binary');
  const data = Buffer.from(input);
  if (needsWebCrypto(algorithm)) return signPss(algorithm, key.object, data);
  const signed = schedule<Buffer>(
    algorithm.slow?.includes('sign') === true,
    () => withKey(algorithm, key, (given) => sign(algorithm.hash, data, given)),
    (done) => withKey(algorithm, key, (given) => sign(algorithm.hash, data, given, done)),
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
  if (needsWebCrypto(algorithm)) {
    return verifyPss(algorithm, key.object, Buffer.from(input), signature);
  }
  const { hash } = algorithm;
  return schedule(
    algorithm.slow?.includes('verify') === true,
    () =>
      withKey(algorithm, key, (given) =>
        // On Node, the streaming form saves a fifth of an RSA check. It needs a named hash.
        hash && !OTHER_RUNTIME
          ? createVerify(hash).update(input).verify(given, signature)
          : verify(hash, Buffer.from(input), given, signature),
      ),
    (done) =>
      withKey(algorithm, key, (given) => verify(hash, Buffer.from(input), given, signature, done)),
  );
}
