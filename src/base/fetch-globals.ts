import { runInThisContext } from 'node:vm';

type FetchGlobals = Pick<
  typeof globalThis,
  'fetch' | 'AbortController' | 'Headers' | 'Request' | 'Response'
>;

/**
 * A global of the Fetch API, which no module of Node exports. It is looked up at each use, since
 * frameworks and tests replace `fetch`. Jest's older and jsdom sandboxes have no `fetch`, and get
 * Node's own set: jsdom's `AbortController` would not fit Node's `fetch`.
 */
export function fetchGlobal<Name extends keyof FetchGlobals>(name: Name): FetchGlobals[Name] {
  const here: Partial<FetchGlobals> = globalThis;
  return (here.fetch && here[name]) ?? (runInThisContext(name) as FetchGlobals[Name]);
}
