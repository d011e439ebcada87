import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Contents } from './contents';
import { isNested } from './json';

const DEFAULT_CACHE_ENTRIES = 10_000;

/** The memory allowed for each entry on average: large tokens make room for fewer. */
const BYTES_PER_ENTRY = 2400;

/** A token whose signature was good. It spares decoding and that one check, and nothing else. */
interface CacheEntry {
  digest: string;
  contents: Contents;
  verifiedBy: object;
}

/** Entries are filed under a hash, so the cache holds nothing that could be presented. */
export function digestOf(token: string): string {
  return hash('sha256', token, 'binary');
}

/** An upper estimate of the heap that a parsed value takes: `[{},{}]` is far more than its text. */
function heapBytes(value: unknown): number {
  if (typeof value === 'string') return 24 + 2 * value.length;
  if (!isNested(value)) return 24;
  const isArray = Array.isArray(value);
  let bytes = 64;
  for (const [name, member] of Object.entries(value)) {
    bytes += (isArray ? 0 : 96 + 2 * name.length) + heapBytes(member);
  }
  return bytes;
}

/** A map finds a small integer faster than a new string. It only says where to look. */
function slotOf(digest: string): number {
  let slot = 0;
  for (let index = 0; index < 4; index++) slot = (slot << 8) | digest.charCodeAt(index);
  return slot;
}

export class TokenCache {
  readonly #entries: LRUCache<number, CacheEntry>;

  constructor(max = DEFAULT_CACHE_ENTRIES) {
    this.#entries = new LRUCache({
      max,
      maxSize: Math.max(max, DEFAULT_CACHE_ENTRIES) * BYTES_PER_ENTRY,
      sizeCalculation: ({ contents: { header, claims, source } }) =>
        heapBytes(header) + heapBytes(claims) + heapBytes(source?.text),
    });
  }

  find(digest: string): CacheEntry | undefined {
    const entry = this.#entries.get(slotOf(digest));
    return entry?.digest === digest ? entry : undefined;
  }

  add(entry: CacheEntry): void {
    this.#entries.set(slotOf(entry.digest), entry);
  }
}
