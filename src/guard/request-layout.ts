import type { IncomingMessage } from 'node:http';

const IS_AFFECTED = parseInt(process.versions.node) < 24;

/**
 * Makes it cheap to add properties to an Express request before Node 24. Express swaps each
 * request's prototype, so V8 builds a new hidden class for every property that is added, and each
 * later read misses its cache. Deleting a property and putting it back turns the request into a
 * plain hash table, which has neither cost.
 */
export function makeCheapToExtend(req: IncomingMessage & { next?: unknown }): void {
  const { next } = req;
  if (!IS_AFFECTED || !next) return;
  delete req.next;
  req.next = next;
}
