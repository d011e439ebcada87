import type { IncomingMessage } from 'node:http';
import { URL } from 'node:url';
import { isFunction } from '../base/option-checks';

// Registered, since one copy of jwtgate may be handed what another has put into Node's shape.
const ORIGINAL = Symbol.for('jwtgate.request');

/** Not `instanceof`: frameworks and test runners bring a `Request` of their own. */
export function isFetchRequest(req: IncomingMessage | Request): req is Request {
  const headers = req.headers as Partial<Headers> | null | undefined;
  return isFunction(headers?.get) && Symbol.iterator in headers;
}

/** Stands in where a token came with no request. */
export function emptyRequest(): IncomingMessage {
  return { method: '', url: '', headers: {} } as unknown as IncomingMessage;
}

/** A request as extractors and callbacks read it: with Node's `method`, `url` and `headers`. */
export function inNodeShape(req: IncomingMessage | Request): IncomingMessage {
  if (!isFetchRequest(req)) return req;
  const url = URL.canParse(req.url) ? new URL(req.url) : undefined;
  // Over HTTP/2, and in a request that was built by hand, only the URL has the host.
  const headers = { host: url?.host, ...Object.fromEntries(req.headers) };
  // A callback that was written for Fetch keeps working.
  Object.defineProperty(headers, 'get', { value: (name: string) => req.headers.get(name) });
  const path = url ? url.pathname + url.search : req.url;
  return { method: req.method, url: path, headers, [ORIGINAL]: req } as unknown as IncomingMessage;
}

/** The same object for one request, however often it is put into Node's shape. */
export function identityOf(req: IncomingMessage & { [ORIGINAL]?: Request }): object {
  return req[ORIGINAL] ?? req;
}
