import { LRUCache } from 'lru-cache';
import type { Introspection } from './endpoint';

const MAX_ENTRIES = 10_000;
const MAX_CHARACTERS = 16_000_000;

interface Entry {
  /**
   * The answer as JSON, cut where it quotes the token, so that no token can be stolen from here.
   */
  pieces: string;
  askedAt: number;
  endsAt: number;
}

function inJson(token: string): string {
  return JSON.stringify(token).slice(1, -1);
}

/**
 * The answers about active tokens, under each token's hash. A no is never kept: a provider may say
 * no by mistake, and made-up tokens must not push real ones out.
 */
export class AnswerCache {
  readonly #entries = new LRUCache<string, Entry>({
    max: MAX_ENTRIES,
    maxSize: MAX_CHARACTERS,
    sizeCalculation: ({ pieces }) => pieces.length,
  });

  constructor(private readonly lifeMs: number) {}

  /** Whether the provider's last answer about the token was a yes, however long ago. */
  knows(digest: string): boolean {
    return this.#entries.has(digest);
  }

  /** Gives a copy of a recent answer. By the wall clock, since a frozen process's timers stop. */
  find(digest: string, token: string): Introspection | undefined {
    const [entry, now] = [this.#entries.get(digest), Date.now()];
    if (!entry || now < entry.askedAt || now >= entry.endsAt) return undefined;
    return JSON.parse((JSON.parse(entry.pieces) as string[]).join(inJson(token))) as Introspection;
  }

  add(digest: string, token: string, answer: Introspection, askedAt: number): void {
    const expiry = typeof answer.exp === 'number' ? answer.exp * 1000 : Infinity;
    const pieces = JSON.stringify(JSON.stringify(answer).split(inJson(token)));
    this.#entries.set(digest, { pieces, askedAt, endsAt: Math.min(askedAt + this.lifeMs, expiry) });
  }

  delete(digest: string): void {
    this.#entries.delete(digest);
  }
}
