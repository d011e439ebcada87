import type { IncomingMessage } from 'node:http';
import { parseCookie } from 'cookie';
import { JwtError } from '../base/errors';
import { headersOf } from './arguments';

export const JOINED_BY_COMMA =
  'The Cookie header joins cookies with a comma, as a React Native app does that sends Set-Cookie ' +
  'back. Send each as name=value, joined by "; ". In React Native, also set ' +
  "credentials: 'omit' beside a Cookie header of your own.";

/** RFC 6265 lets a value stand in quotes, and servers in other languages write it so. */
function decode(raw: string): string {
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
    const value = pair.includes(name) && parseCookie(pair, { decode })[name];
    if (value) values.push(value);
  }
  return values;
}

/**
 * Every non-empty value of a cookie, in order, each as cookie-parser would read it. A browser sends
 * several when they differ in domain or path.
 */
export function readCookies(req: IncomingMessage, name: string): string[] {
  return valuesIn(headersOf(req).cookie?.split(';') ?? [], name);
}

/**
 * The values that a comma hides from `readCookies`. They may explain a refusal or end a login, but
 * must never let a request in: a browser keeps commas in a value, so whoever can set any cookie
 * could pass off one of ours in it, even a __Host- cookie.
 */
export function readJoinedCookies(req: IncomingMessage, name: string): string[] {
  const pairs = headersOf(req).cookie?.split(';') ?? [];
  const hidden = pairs.flatMap((pair) => (pair.includes(',') ? pair.split(',') : []));
  return valuesIn(hidden, name);
}

/** The same refusal for the client, with a `detail` that names the cookie's part in it. */
export function withDetail(error: JwtError, detail: string): JwtError {
  const { code, message, cause, failures, headers } = error;
  return new JwtError(code, { message, detail, cause, failures, headers });
}
