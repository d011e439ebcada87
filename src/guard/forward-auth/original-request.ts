import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { JwtError } from '../../base/errors';
import { headersOf, pathOf } from '../../http/requests';

/** A comma or a space shows that the proxy has added to a client's header, and not replaced it. */
const FORMS = {
  Method: /^[A-Za-z-]+$/,
  Uri: /^\/[^ \t]*$/,
  Host: /^[\w.:[\]-]+$/,
  Proto: /^(http|ws)s?$/i,
};

function forwarded(headers: IncomingHttpHeaders, part: keyof typeof FORMS): string {
  const name = `X-Forwarded-${part}`;
  const value = headers[name.toLowerCase()];
  if (typeof value === 'string' && FORMS[part].test(value)) return value;
  const fault = value ? 'is malformed or repeated' : 'is missing';
  throw new JwtError('request_malformed', {
    message: `The header ${name} ${fault}. The proxy must set it, in place of the client's.`,
  });
}

/** "." or ".." as a segment, however it and the slashes around it are spelt. */
const DOT_SEGMENT = /(\/|\\|%2f|%5c)(\.|%2e){1,2}(\/|\\|%2f|%5c|[;#]|$)/i;

/** A proxy picks its route by the resolved path, but passes /admin/../a on as it is. */
function refuseDotSegments(url: string): void {
  if (!DOT_SEGMENT.test(pathOf({ url }))) return;
  throw new JwtError('request_malformed', { message: 'The path has a segment "." or "..".' });
}

/** Proxies drop `Upgrade` from the request that they make, but pass these headers on. */
function isWebSocket(headers: IncomingHttpHeaders): boolean {
  return 'sec-websocket-key' in headers || 'sec-websocket-version' in headers;
}

/** The request that the client made, as the proxy describes it. It has no body. */
export function originalRequestOf(req: IncomingMessage): IncomingMessage {
  const given = headersOf(req);
  const [method, url] = [forwarded(given, 'Method'), forwarded(given, 'Uri')];
  const host = forwarded(given, 'Host');
  forwarded(given, 'Proto');
  refuseDotSegments(url);
  const own = { ...given, host, ...(isWebSocket(given) && { upgrade: 'websocket' }) };
  // Keeps `headers.get`, for callbacks that were written for Fetch.
  const get = (name: string): unknown => Reflect.get(own, name.toLowerCase()) ?? null;
  const headers = 'get' in given ? Object.defineProperty(own, 'get', { value: get }) : own;
  // Inherits the rest, such as the socket and what the app's middleware has added.
  const view = { __proto__: req, method, url, originalUrl: url, headers };
  return view as unknown as IncomingMessage;
}
