import type { IncomingMessage } from 'node:http';
import { URLSearchParams } from 'node:url';
import { sharedValue } from '../base/copies';
import { ConfigError, JwtError } from '../base/errors';
import { andThen, type MaybePromise } from '../base/maybe-async';
import { checkOptions, expecting, flag, isFunction, text } from '../base/option-checks';
import type { Check, OptionChecks } from '../base/option-checks';
import { isList, isText, own, toList, typeName } from '../base/values';
import type { Extractor } from '../http/callbacks';
import { JOINED_BY_COMMA, readCookies, readJoinedCookies } from '../http/cookies';
import { refuseCrossOrigin, trustedOriginsCheck, type TrustedOrigin } from '../http/cross-origin';
import { checkIsRequest, headersOf, messageOf } from '../http/requests';

/** Options of {@link fromCookie}. */
export interface CookieExtractorOptions {
  /**
   * Reads a cookie that Express has signed, as with `res.cookie(name, token, { signed: true })`.
   * Mount `cookieParser(secret)` from cookie-parser before the guard.
   * @defaultValue `false`
   */
  signed?: boolean;
  /**
   * Other origins, such as `'https://app.example.com'`, whose pages may use the cookie to change
   * data or to open a WebSocket. Each entry is an origin, or a function that tests an origin.
   * @defaultValue `[]`
   * @see docs/reference/extractors.md#other-origins
   */
  trustedOrigins?: readonly TrustedOrigin[];
}

const COOKIE_CHECKS: OptionChecks<CookieExtractorOptions> = {
  signed: flag,
  trustedOrigins: trustedOriginsCheck,
};

export const httpName: Check = expecting(
  'a name with no spaces or separators',
  (value) => typeof value === 'string' && /^[\w!#$%&'*+.^`|~-]+$/.test(value),
);

/** Which of RFC 6750's ways to send a token an extractor is known to read. */
const bearerMethods = sharedValue('bearerMethods', new WeakMap<Extractor, readonly string[]>());

function reading(methods: readonly string[], extractor: Extractor): Extractor {
  bearerMethods.set(extractor, methods);
  return extractor;
}

export function bearerMethodsOf(extractors: readonly Extractor[]): string[] {
  return [...new Set(extractors.flatMap((extractor) => bearerMethods.get(extractor) ?? []))];
}

/** The cookies that an extractor is known to read. */
const cookieNames = sharedValue('cookieNames', new WeakMap<Extractor, readonly string[]>());

function readingCookies(names: readonly string[], extractor: Extractor): Extractor {
  cookieNames.set(extractor, names);
  return extractor;
}

function cookieNamesOf(extractors: readonly Extractor[]): string[] {
  return extractors.flatMap((extractor) => cookieNames.get(extractor) ?? []);
}

/**
 * The values of these extractors' cookies that follow a comma in the Cookie header. Never let a
 * request in with one: see `readJoinedCookies`.
 */
export function joinedCookiesOf(extractors: readonly Extractor[], req: IncomingMessage): string[] {
  return cookieNamesOf(extractors).flatMap((name) => readJoinedCookies(req, name));
}

function repeated(what: string): JwtError {
  return new JwtError('request_malformed', { message: `The ${what} is repeated.` });
}

/**
 * Whether a header came twice. Node drops a second Authorization header, which a proxy in front of
 * the app may have read instead of the first.
 */
function isRepeated(rawHeaders: readonly string[], name: string): boolean {
  let earlier: string | undefined;
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const rawName = rawHeaders[index] as string;
    // Lower-casing is slow, so it waits until two names have the right length.
    if (rawName.length !== name.length) continue;
    if (earlier?.toLowerCase() !== name) earlier = rawName;
    else if (rawName.toLowerCase() === name) return true;
  }
  return false;
}

function singleHeader(req: IncomingMessage, name: string): string | undefined {
  const value = headersOf(req)[name];
  if (value === undefined) return undefined;
  // Serverless adapters and mocks make requests without raw headers.
  const { rawHeaders = (messageOf(req) as Partial<IncomingMessage>).rawHeaders ?? [] } =
    req as Partial<IncomingMessage>;
  if (typeof value !== 'string' || isRepeated(rawHeaders, name)) throw repeated(`${name} header`);
  return value;
}

function afterScheme(header: string, scheme: string): Extractor {
  httpName(scheme, 'scheme');
  const prefix = new RegExp(`${scheme.replace(/\W/g, '\\$&')} +`, 'iy');
  const isStandard = header === 'authorization' && scheme.toLowerCase() === 'bearer';
  return reading(isStandard ? ['header'] : [], (req) => {
    const value = singleHeader(req, header) ?? '';
    prefix.lastIndex = 0;
    return (prefix.test(value) && value.slice(prefix.lastIndex)) || undefined;
  });
}

/**
 * Makes an extractor that reads `Authorization: Bearer <token>`, or another scheme if you name one.
 * The scheme is the word before the token, in upper or lower case. In a header with a different
 * scheme, such as `Basic`, the extractor finds no token.
 * @example
 * ```ts
 * import { fromAuthHeader, jwtMiddleware } from 'jwtgate';
 *
 * const extractor = fromAuthHeader('JWT'); // Authorization: JWT <token>
 *
 * app.use(jwtMiddleware({ key: process.env.JWT_SECRET, algorithm: 'HS256', extractor }));
 * ```
 */
export function fromAuthHeader(scheme = 'Bearer'): Extractor {
  return afterScheme('authorization', scheme);
}

/** Makes an extractor that reads a header whose value is `<scheme> <token>`. */
// eslint-disable-next-line @typescript-eslint/unified-signatures -- `names.map(fromHeader)` must compile
export function fromHeader(name: string, scheme: string | undefined): Extractor;
/**
 * Makes an extractor that reads the header `name`. With `fromHeader(name)`, the header's whole
 * value is the token. With `fromHeader(name, scheme)`, the header's value must be
 * `<scheme> <token>`.
 * @example
 * ```ts
 * import { fromHeader, jwtMiddleware } from 'jwtgate';
 *
 * const extractor = fromHeader('X-Forwarded-Authorization', 'Bearer');
 *
 * app.use(jwtMiddleware({ key: process.env.JWT_SECRET, algorithm: 'HS256', extractor }));
 * ```
 */
export function fromHeader(name: string): Extractor;
export function fromHeader(name: string, scheme?: string, mappedList?: unknown): Extractor {
  httpName(name, 'name');
  const lowerName = name.toLowerCase();
  // In `names.map(fromHeader)` the second argument is an index.
  if (scheme && !isList(mappedList)) return afterScheme(lowerName, scheme);
  return (req) => singleHeader(req, lowerName) || undefined;
}

/**
 * Makes an extractor that reads a query parameter, by default `access_token`. URLs end up in logs,
 * so prefer a header if the client can set one.
 * @example
 * ```ts
 * import { fromQuery, jwtMiddleware } from 'jwtgate';
 *
 * const extractor = fromQuery('token'); // /download?token=<token>
 *
 * app.use(jwtMiddleware({ key: process.env.JWT_SECRET, algorithm: 'HS256', extractor }));
 * ```
 */
export function fromQuery(name = 'access_token'): Extractor {
  text(name, 'name');
  return reading(name === 'access_token' ? ['query'] : [], (req) => {
    checkIsRequest('An extractor', req);
    const { url = '' } = req;
    const start = url.indexOf('?');
    const values = start === -1 ? [] : new URLSearchParams(url.slice(start)).getAll(name);
    if (values.length > 1) throw repeated(`${name} parameter`);
    return values[0] || undefined;
  });
}

function readCookie(req: IncomingMessage, name: string): string | undefined {
  return readCookies(req, name)[0];
}

function readSignedCookie(req: IncomingMessage, name: string): string | undefined {
  if (readCookie(req, name) === undefined) return undefined;
  const { secret, signedCookies } = req as { secret?: unknown; signedCookies?: unknown };
  if (!secret) {
    throw new ConfigError(
      '`signed: true` needs app.use(cookieParser(secret)) before the guard. ' +
        'A signed cookie cannot be read from a Fetch Request, or in Fastify.',
    );
  }
  const value = own(signedCookies, name);
  if (value !== false) return value as string | undefined;
  const isJoined = readJoinedCookies(req, name).length > 0;
  const detail = isJoined ? JOINED_BY_COMMA : "The cookie's own signature is wrong.";
  throw new JwtError('signature_invalid', { detail });
}

/**
 * Makes an extractor that reads the cookie `name`. To stop CSRF, the guard answers 403
 * `cross_origin` if a page on another origin uses the cookie to open a WebSocket, or with any
 * method except GET, HEAD and OPTIONS.
 * @example
 * ```ts
 * import { fromCookie, jwtMiddleware } from 'jwtgate';
 *
 * const extractor = fromCookie('token', { trustedOrigins: ['https://app.example.com'] });
 *
 * app.use(jwtMiddleware({ key: process.env.JWT_SECRET, algorithm: 'HS256', extractor }));
 * ```
 */
export function fromCookie(name: string, options: CookieExtractorOptions = {}): Extractor {
  httpName(name, 'name');
  checkOptions('fromCookie', options, COOKIE_CHECKS);
  const { signed, trustedOrigins = [] } = options;
  const read = signed ? readSignedCookie : readCookie;
  return readingCookies([name], (req) => {
    const token = read(req, name);
    return token && andThen(refuseCrossOrigin(req, trustedOrigins), () => token);
  });
}

export const extractorCheck: Check = (value, name) => {
  const extractors = toList(value);
  const factories: unknown[] = [fromAuthHeader, fromHeader, fromQuery, fromCookie, fromFirst];
  if (extractors.some((extractor) => factories.includes(extractor))) {
    throw new ConfigError(
      `\`${name}\` has a factory that was not called. Add the parentheses, as in fromAuthHeader().`,
    );
  }
  const isChain = extractors.length > 0 && extractors.every(isFunction);
  expecting('a function (req) => token, or a list of them', () => isChain)(value, name);
};

export function extractToken(
  extractors: readonly Extractor[],
  req: IncomingMessage,
  index = 0,
): MaybePromise<string | undefined> {
  const extractor = extractors[index];
  if (!extractor) return undefined;
  const found = extractor(req);
  if (isText(found)) return found;
  return andThen(found, (token: unknown) => {
    if (!token) return extractToken(extractors, req, index + 1);
    if (typeof token === 'string') return token;
    // A parsed query or body lets the client send a list or an object here.
    const detail = `The extractor returned ${typeName(token)}, not a string.`;
    throw new JwtError('request_malformed', { detail });
  });
}

/**
 * Combines extractors into one that tries each in order and returns the first token found. Giving a
 * list as the `extractor` option has the same effect.
 * @example
 * ```ts
 * import { fromAuthHeader, fromCookie, fromFirst, jwtMiddleware } from 'jwtgate';
 *
 * const extractor = fromFirst(fromAuthHeader(), fromCookie('token'));
 *
 * app.use(jwtMiddleware({ key: process.env.JWT_SECRET, algorithm: 'HS256', extractor }));
 * ```
 */
export function fromFirst(...extractors: Extractor[]): Extractor {
  extractorCheck(extractors, 'fromFirst');
  const first = reading(bearerMethodsOf(extractors), (req) => extractToken(extractors, req));
  return readingCookies(cookieNamesOf(extractors), first);
}
