import type { IncomingMessage } from 'node:http';
import { parse } from 'node:querystring';
import type { Request } from 'express';
import { isList, own, type AsGiven } from '../../base/values';
import type { Annotatable, JwtFromRequestFunction } from './types';

/** An extractor reads only what it needs, so it accepts any framework's request or a handshake. */
type Extractor = JwtFromRequestFunction<unknown>;

interface VersionOneOptions {
  /**
   * The word that `versionOneCompatibility` expects before the token in the `Authorization` header.
   * With `'Bearer'`, it reads `Authorization: Bearer <token>`.
   * @defaultValue `'JWT'`
   */
  authScheme?: string;
  /**
   * The field of `req.body` that holds the token.
   * @defaultValue `'auth_token'`
   */
  tokenBodyField?: string;
  /**
   * The query parameter that holds the token.
   * @defaultValue `'auth_token'`
   */
  tokenQueryParameterName?: string;
}

/** Reads a property. A value that is not a string is returned too, for the strategy to refuse. */
function member(object: unknown, name: string): string | null {
  return (own(object, name) ?? null) as string | null;
}

/**
 * Makes an extractor that takes the whole value of a header as the token. Write the name in lower
 * case, as in `'x-token'`, or the extractor finds no token.
 */
function fromHeader(name: string): Extractor {
  return (req) => ((req as IncomingMessage).headers[name] as string | undefined) || null;
}

/**
 * Makes an extractor that reads the token from a field of `req.body`. It finds no token unless a
 * body parser such as `express.json()` has run.
 */
function fromBodyField(name: string): Extractor {
  return (req) => member((req as { body?: unknown }).body, name);
}

/** Makes an extractor that reads the token from a query parameter. */
function fromUrlQueryParameter(name: string): Extractor {
  return (req) => {
    const [, query = ''] = /^[^?#]*\?([^#]*)/.exec(String((req as IncomingMessage).url)) ?? [];
    return member(parse(query), name);
  };
}

/**
 * Makes an extractor that reads the token from `Authorization: <scheme> <token>`. The scheme's case
 * is ignored, so `'JWT'` also matches `jwt`.
 */
function fromAuthHeaderWithScheme(scheme: string): Extractor {
  const expected = scheme.toLowerCase();
  const prefix = `${expected} `;
  return (req) => {
    const { authorization } = (req as IncomingMessage).headers;
    if (typeof authorization !== 'string') return null;
    // Try the usual format first, because the RegExp below takes a tenth of the whole check.
    if (authorization.slice(0, prefix.length).toLowerCase() === prefix) {
      const rest = authorization.slice(prefix.length);
      if (rest && !rest.includes(' ') && !rest.includes('\t')) return rest;
    }
    const [name, token = null] = authorization.trim().split(/\s+/, 2);
    return name?.toLowerCase() === expected ? token : null;
  };
}

/** Makes an extractor that reads the token from `Authorization: Bearer <token>`. */
function fromAuthHeaderAsBearerToken(): Extractor {
  return fromAuthHeaderWithScheme('bearer');
}

/**
 * Makes an extractor that tries the given extractors in order, and returns the first token found.
 */
function fromExtractors<T = Request>(
  extractors: Annotatable<JwtFromRequestFunction<AsGiven<T>>>[],
): Extractor {
  if (!isList(extractors)) throw new TypeError('extractors.fromExtractors expects an array');
  return function (this: unknown, req) {
    let token: string | null = null;
    for (const extractor of extractors as Extractor[]) {
      token = extractor.call(this, req);
      if (token) break;
    }
    return token;
  };
}

/**
 * Makes an extractor that looks where passport-jwt 1 did: in the `Authorization` header, then in
 * the body, then in the query.
 */
function versionOneCompatibility(options: VersionOneOptions = {}): Extractor {
  return fromExtractors([
    fromAuthHeaderWithScheme(options.authScheme || 'JWT'),
    fromBodyField(options.tokenBodyField || 'auth_token'),
    fromUrlQueryParameter(options.tokenQueryParameterName || 'auth_token'),
  ]);
}

/**
 * Makes extractors for the strategy's option `jwtFromRequest`. An extractor is a function that
 * finds the token in a request.
 */
export const ExtractJwt = {
  fromHeader,
  fromBodyField,
  fromUrlQueryParameter,
  fromAuthHeaderWithScheme,
  fromAuthHeaderAsBearerToken,
  fromExtractors,
  versionOneCompatibility,
};
