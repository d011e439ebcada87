import { runInThisContext } from 'node:vm';

type FetchGlobals = Pick<
  typeof globalThis,
  'fetch' | 'AbortController' | 'Headers' | 'Request' | 'Response' | 'TransformStream'
>;

/**
 * A global of the Fetch API, which no module of Node exports. It is looked up at each use, since
 * frameworks and tests replace `fetch`. If Jest's sandbox lacks the global, Node's own is used.
 */
export function fetchGlobal<Name extends keyof FetchGlobals>(name: Name): FetchGlobals[Name] {
  // Skip jsdom's AbortController, whose signals lack methods and do not fit Node's `fetch`.
  const isUnfit = name === 'AbortController' && 'document' in globalThis;
  const here: Partial<FetchGlobals> = isUnfit ? {} : globalThis;
  return here[name] ?? (runInThisContext(name) as FetchGlobals[Name]);
}
