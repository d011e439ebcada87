import type { IncomingMessage } from 'node:http';
import { URL } from 'node:url';
import { ConfigError, JwtError } from '../base/errors';
import { andThen, findFirst, type Callback, type MaybePromise } from '../base/maybe-async';
import { expecting, isFunction, type Check } from '../base/option-checks';
import { quote } from '../base/text';
import { isList, isText, typeName } from '../base/values';
import { isOverTls, isTlsScheme } from './forwarded';

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS'];

/** Socket.IO's server puts the query of a handshake on it. */
export type SocketIoRequest = IncomingMessage & { _query?: { transport?: unknown; j?: unknown } };

/**
 * An entry of `trustedOrigins`: an origin such as `'https://app.example.com'`, or a function that
 * returns `true` for an origin that you trust. jwtgate never calls the function for `Origin: null`.
 */
export type TrustedOrigin = string | Callback<[origin: string], boolean>;

/**
 * The form of an origin. `URL.origin` is no test: it is "null" for schemes such as capacitor://.
 */
const ORIGIN = /^[a-z\d+.-]+:\/\/[a-z\d.:[\]_-]+$/;

export const trustedOriginsCheck: Check = (value, name) => {
  expecting('a list of origins, or of functions that test one', isList)(value, name);
  for (const entry of value as unknown[]) {
    if (isText(entry) || isFunction(entry)) continue;
    throw new ConfigError(
      `\`${name}\` must be a list of non-empty strings or functions, but has ${typeName(entry)}. ` +
        'For a RegExp, write (origin) => pattern.test(origin).',
    );
  }
  const wrong = (value as unknown[]).filter(isText).find((origin) => !ORIGIN.test(origin));
  if (wrong === undefined) return;
  throw new ConfigError(
    `\`${name}\` has ${quote(wrong)}. Write each as a browser sends it, such as ` +
      "'https://app.example.com': in lower case, with no path, final slash or wildcard. " +
      'For many subdomains, list a function that tests the origin.',
  );
};

/**
 * Adds the scheme's default port. Browsers omit it, but a proxy's Host or an app's list may not.
 */
function withDefaultPort(origin: string): string {
  if (/:\d+$/.test(origin)) return origin;
  if (origin.startsWith('https://')) return `${origin}:443`;
  return origin.startsWith('http://') ? `${origin}:80` : origin;
}

function namesOurHost(origin: string, { headers }: IncomingMessage): boolean {
  const ours = headers.host ?? headers[':authority'];
  if (typeof ours !== 'string' || !URL.canParse(origin)) return false;
  const { protocol, host } = new URL(origin);
  return (
    withDefaultPort(`${protocol}//${host}`) ===
    withDefaultPort(`${protocol}//${ours.toLowerCase()}`)
  );
}

/** Whether a plain HTTP page sent an HTTPS request. Anyone on the network can forge such a page. */
function lacksOurTls(origin: string, req: IncomingMessage): boolean {
  return !isTlsScheme(origin) && isOverTls(req);
}

function isSameOrigin(req: SocketIoRequest): boolean {
  const { origin, 'sec-fetch-site': site } = req.headers;
  if (site) return site === 'same-origin' || site === 'none';
  // A request with neither header is not from a browser, unless it is Socket.IO's JSONP polling.
  if (!origin) return req._query?.j === undefined;
  return namesOurHost(origin, req) && !lacksOurTls(origin, req);
}

function trusts(entry: TrustedOrigin, origin: string): MaybePromise<unknown> {
  if (typeof entry === 'function') return ORIGIN.test(origin) && entry(origin);
  return entry === origin || entry === withDefaultPort(origin);
}

function explainOrigin(req: IncomingMessage): string {
  const { origin } = req.headers;
  // Any site can send "null", from a sandboxed frame, so trusting it is never the cure.
  if (origin === 'null') {
    return (
      'The browser hid the origin (Origin: null), as it does for a form on a page with ' +
      "Referrer-Policy: no-referrer, helmet's default. If the page is yours, serve it with " +
      "Referrer-Policy: strict-origin: helmet({ referrerPolicy: { policy: 'strict-origin' } }). " +
      'A sandboxed frame, a file: page and a redirect from another origin cannot be let in.'
    );
  }
  if (origin?.startsWith('http:') && namesOurHost(origin, req) && isOverTls(req)) {
    return (
      `The request came over HTTPS, but from ${quote(origin)}, whose scheme makes it another ` +
      'origin. Serve the page over HTTPS. If the browser did use plain HTTP, have your proxy send ' +
      'X-Forwarded-Proto: http.'
    );
  }
  return (
    `The request comes from ${origin ? quote(origin) : 'another origin'}. ` +
    'If that site is yours, add it to trustedOrigins.'
  );
}

/** Whether a GET opens a channel that can write: a WebSocket, or Socket.IO's polling. */
export function opensSocket(req: SocketIoRequest): boolean {
  const isWebSocket = req.headers.upgrade?.toLowerCase().includes('websocket') === true;
  return isWebSocket || req._query?.transport === 'polling';
}

export function isCrossOriginWrite(req: IncomingMessage): boolean {
  const isRead = SAFE_METHODS.includes(req.method as string) && !opensSocket(req);
  return !isRead && !isSameOrigin(req);
}

/**
 * Stops CSRF: refuses a write from an untrusted origin, since a browser adds cookies to it anyway.
 */
export function refuseCrossOrigin(
  req: IncomingMessage,
  trustedOrigins: readonly TrustedOrigin[],
): MaybePromise<void> {
  if (!isCrossOriginWrite(req)) return;
  const { origin } = req.headers;
  return andThen(origin && findFirst(trustedOrigins, (entry) => trusts(entry, origin)), (entry) => {
    if (!entry) throw new JwtError('cross_origin', { detail: explainOrigin(req) });
  });
}
