import type { IncomingMessage } from 'node:http';
import { lifetime, type Duration } from '../base/duration';
import type { Callback } from '../base/maybe-async';
import { flag, type Check } from '../base/option-checks';
import { omit, type OneOrMany } from '../base/values';
import { MIDDLEWARE_CHECKS, type MiddlewareOptions } from '../guard/options';
import type { ErrorHandler, Extractor } from '../http/callbacks';
import type { SessionClaims } from '../logins/record';
import type { Claims, JsonCodec, JwtHeader } from '../token/types';

/**
 * Options of `sessions.middleware`. The keys and the algorithm always come from `createSessions`.
 */
export interface SessionGuardOptions<T = SessionClaims, User = unknown> extends Omit<
  MiddlewareOptions<T, User>,
  'key' | 'algorithm' | 'issuers' | 'decrypt'
> {
  /**
   * `true` asks the store on each request whether the token's login has ended. With a duration such
   * as `'5s'`, the guard reuses the store's answer for five seconds, so a logout in another process
   * can take that long to apply. With `false`, an access token works until it expires, even after a
   * logout.
   * @defaultValue `true`
   * @see docs/reference/session-guard.md#checking-the-store
   */
  checkStore?: boolean | Duration;
  /**
   * Whether this guard reads the access cookie and renews the cookies. With `false`, the guard
   * ignores the cookies, and never redirects to `pages.login`. `true` throws a `ConfigError` if
   * there is no access cookie, because `cookies` in `createSessions` is off or has `only`.
   * @defaultValue on if the sessions set an access cookie, and otherwise off
   * @see docs/reference/cookies.md#renewal
   */
  cookies?: boolean;
  /**
   * Where the guard looks for an access token first; a list is tried in order. If no extractor
   * finds a token, the guard reads the sessions' access cookie, so you need no `fromCookie` for
   * that cookie. `sessions.logout` also looks for tokens with these extractors.
   * @defaultValue `fromAuthHeader()`
   * @see docs/reference/extractors.md
   */
  extractor?: OneOrMany<Extractor>;
  /**
   * With `true`, a visitor who is not logged in reaches your handler without `req.user`, instead
   * of getting a 401. This applies to a request with no token, and to a request whose session
   * cookies would get a 401, as when the login has ended or a required claim is missing. An expired
   * access cookie of a live login is renewed as usual. A bad token in a header still gets a 401.
   * With `'ignoreInvalid'`, a request with a bad token from any place reaches your handler without
   * `req.user`.
   * @defaultValue `false`
   * @see docs/reference/jwt-middleware.md#optional-credentials
   */
  credentialsOptional?: boolean | 'ignoreInvalid';
  /**
   * The issuers whose logins this guard accepts, in place of the sessions' `issuer`. Set the option
   * to accept the logins of another app that shares the key and the store. With `false`, the guard
   * ignores the token's `iss`, but the stored login must still have the `issuer` of
   * `createSessions`.
   * @defaultValue the `issuer` of the sessions
   * @see docs/reference/logins.md#whose-login-it-is
   */
  issuer?: OneOrMany<string> | Callback<[issuer: string], boolean> | false | undefined;
  /**
   * The audiences that this guard accepts, in place of the sessions' `audience`. For example,
   * `'admin'` lets in only access tokens whose `aud` includes `admin`. With `false`, the guard
   * ignores the token's `aud`, but the stored login must still share an audience with
   * `createSessions`.
   * @defaultValue the `audience` of the sessions
   * @see docs/reference/logins.md#audiences
   */
  audience?: OneOrMany<string> | false | undefined;
  /**
   * Refuses every login that began before this date, even if the login has been refreshed since.
   * The guard reads the login's start from the store, even with `checkStore: false`.
   * @defaultValue not checked
   */
  issuedAfter?: Date;
  /**
   * Treats an access token as expired this long after it was signed (`iat`). The client can still
   * refresh, so `maxAge` does not limit the login. To limit the login, set `maxLifetime` in
   * `createSessions`.
   * @defaultValue not checked
   * @see docs/reference/logins.md#lifetimes
   */
  maxAge?: Duration;
  /**
   * Your own revocation check, which runs after the guard has checked the login; a truthy result
   * refuses the access token with 401 `token_revoked`. The refusal does not end the login. A check
   * by `jti` or `iat` therefore stops only one access token, and the next refresh gives the client
   * a token that passes.
   * @defaultValue none
   * @see docs/reference/session-guard.md#blocking-a-login
   */
  isRevoked?: Callback<
    [token: { header: JwtHeader; claims: Claims }, req?: IncomingMessage],
    unknown
  >;
  /**
   * The guard answers 401 if one of these claims is missing from the access token, or is `null`. A
   * session guard always requires `sub` as well, and `sid` unless the token is opaque.
   * @defaultValue `[]`
   */
  requiredClaims?: readonly string[];
  /**
   * Sends the response when this guard refuses a request. A refusal that `pages` turns into a
   * redirect does not reach the handler.
   * @defaultValue the `errorHandler` of the sessions
   * @see docs/guides/handle-errors.md
   */
  errorHandler?: ErrorHandler;
  /**
   * Returns the current time in milliseconds, for this guard's checks of the access token. The
   * clock of the sessions still decides when a login expires.
   * @defaultValue the `now` of the sessions
   */
  now?: () => number;
  /**
   * An object with `parse` and `stringify` functions, which this guard uses in place of `JSON` for
   * a token's claims. Set it if a claim has a number that `JSON.parse` would round, such as a
   * 64-bit id.
   * @defaultValue the `json` of the sessions
   */
  json?: JsonCodec;
  /**
   * Lets this guard verify with a key that jwtgate would refuse as too short.
   * @defaultValue the `allowWeakKey` of the sessions
   */
  allowWeakKey?: boolean;
}

const FIXED = ['key', 'algorithm', 'issuers', 'decrypt'];

export const SESSION_GUARD_CHECKS: Record<string, Check> = {
  ...omit(MIDDLEWARE_CHECKS, FIXED),
  checkStore: (value, name) => {
    if (typeof value !== 'boolean') lifetime(value, name);
  },
  cookies: flag,
};
