import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { isList } from '../../base/values';
import type { ParsedToken } from '../parsed-token';
import { isNested } from '../json';

const DEFAULT_CACHE_ENTRIES = 10_000;

/** The memory allowed for each entry on average: large tokens make room for fewer. */
const BYTES_PER_ENTRY = 2400;

/** How many tokens are noted as seen once: 256 KB. */
const SEEN_ONCE_SLOTS = 2 ** 16;

/** A token whose signature was good. An entry saves only the decoding and the signature check. */
export interface CacheEntry {
  /** The hash of the whole token. The token is not kept, so none can be stolen from the cache. */
  digest: string;
  parsed: ParsedToken;
  verifiedBy: object;
}

function digestOf(token: string): string {
  return hash('sha256', token, 'binary');
}

/**
 * Estimates the heap that a member's name needs. A name such as "34" needs more, because V8 keeps
 * it in an array with room for all lower indexes.
 */
function nameBytes(name: string): number {
  const first = name.charAt(0);
  return (first >= '0' && first <= '9' ? 400 : 96) + 2 * name.length;
}

/** An estimate of the heap that a parsed value takes: `[{},{}]` is far more than its text. */
function heapBytes(value: unknown): number {
  if (typeof value === 'string') return 24 + 2 * value.length;
  if (!isNested(value)) return 24;
  if (isList(value)) return value.reduce((bytes: number, item) => bytes + heapBytes(item), 64);
  let bytes = 0;
  for (const name in value) bytes += nameBytes(name) + heapBytes(value[name]);
  // An object with members may need a hidden class of its own.
  return bytes === 0 ? 64 : bytes + 128;
}

/**
 * Computes a token's 30-bit cache key from a few of its characters, so that a new token need not be
 * hashed. Some come from the end of the signature. Others come from further in, because an ML-DSA
 * signature ends in padding.
 */
function slotOf(token: string): number {
  const [last, within] = [token.length - 2, (token.length * 3) >> 2];
  let slot = 0;
  for (let back = 0; back < 5; back++) {
    const pair = token.charCodeAt(last - back) | (token.charCodeAt(within - back) << 8);
    slot = Math.imul(slot ^ pair, 0x9e3779b1);
  }
  return slot >>> 2;
}

export class TokenCache {
  readonly #entries: LRUCache<number, CacheEntry>;
  #seenOnce: Uint32Array | undefined;

  constructor(max = DEFAULT_CACHE_ENTRIES) {
    this.#entries = new LRUCache({
      max,
      maxSize: Math.max(max, DEFAULT_CACHE_ENTRIES) * BYTES_PER_ENTRY,
      sizeCalculation: ({ parsed: { header, claims, source } }) =>
        heapBytes(header) + heapBytes(claims) + heapBytes(source?.text),
    });
  }

  find(token: string): CacheEntry | undefined {
    const entry = this.#entries.get(slotOf(token));
    return entry && entry.digest === digestOf(token) ? entry : undefined;
  }

  add(token: string, parsed: ParsedToken, verifiedBy: object): void {
    this.#entries.set(slotOf(token), { digest: digestOf(token), parsed, verifiedBy });
  }

  /** Notes the token, and says whether it has probably passed before. */
  hasSeen(token: string): boolean {
    const slot = slotOf(token);
    const seen = (this.#seenOnce ??= new Uint32Array(SEEN_ONCE_SLOTS));
    // Note each token in two places, so that two tokens that collide in one can both be cached.
    const [first, second] = [slot % SEEN_ONCE_SLOTS, (slot >>> 14) % SEEN_ONCE_SLOTS];
    if (seen[first] === slot || seen[second] === slot) return true;
    seen[first] = seen[second] = slot;
    return false;
  }
}
