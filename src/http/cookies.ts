import type { IncomingMessage } from 'node:http';
import { parseCookie } from 'cookie';
import { JwtError } from '../base/errors';
import { headersOf } from './requests';

export type HasHeaders = Pick<IncomingMessage, 'headers'>;

export const JOINED_BY_COMMA =
  'The Cookie header joins cookies with a comma. This happens when a React Native app copies ' +
  'Set-Cookie into Cookie. Send each cookie as name=value, joined by "; ". If a React Native app ' +
  "sets the Cookie header itself, also set credentials: 'omit'.";

/**
 * Unquotes and decodes a value. RFC 6265 allows quotes, and servers in other languages write them.
 */
function unquote(raw: string): string {
  const value = raw.startsWith('"') && raw.endsWith('"') ? raw.slice(1, -1) : raw;
  try {
    return value.includes('%') ? decodeURIComponent(value) : value;
  } catch {
    return value;
  }
}

function valuesIn(pairs: readonly string[], name: string): string[] {
  const values: string[] = [];
  for (const pair of pairs) {
    const value = pair.includes(name) && parseCookie(pair, { decode: unquote })[name];
    if (value) values.push(value);
  }
  return values;
}

/**
 * Every non-empty value of a cookie, in order, each as cookie-parser would read it. A browser sends
 * several when they differ in domain or path.
 */
export function readCookies(req: HasHeaders, name: string): string[] {
  return valuesIn(headersOf(req).cookie?.split(';') ?? [], name);
}

/**
 * The values of a cookie that follow a comma, which `readCookies` does not see. They may explain a
 * refusal or end a login, but must never let a request in. A browser keeps commas in a value, so
 * whoever can set any cookie could forge another inside it, even a __Host- cookie.
 */
export function readJoinedCookies(req: HasHeaders, name: string): string[] {
  const pairs = headersOf(req).cookie?.split(';') ?? [];
  const hidden = pairs.flatMap((pair) => (pair.includes(',') ? pair.split(',') : []));
  return valuesIn(hidden, name);
}

/** Copies a refusal with another `detail`. The client sees no difference. */
export function withDetail(error: JwtError, detail: string): JwtError {
  const { code, subcode, message, cause, failures, headers } = error;
  return new JwtError(code, { subcode, message, detail, cause, failures, headers });
}

function nameOf(line: string): string {
  return line.slice(0, line.indexOf('=')).trim();
}

/** The cookies of `lines`, each as `name=value` and any attributes, that none of `others` names. */
export function withoutNamesOf(others: readonly string[], lines: readonly string[]): string[] {
  return lines.filter((line) => !others.some((other) => nameOf(other) === nameOf(line)));
}

/** The cookies of both lists. Where both have a name, the later list's cookie counts. */
export function mergeCookies(earlier: readonly string[], later: readonly string[]): string[] {
  return [...withoutNamesOf(later, earlier), ...later];
}
