import type { Outgoing } from '../http/exchange';
import type { TokenPair } from '../logins/lifecycle';
import { currentToken } from '../logins/refresh-token';
import type { SignedToken } from '../token/sign/signer';
import type { SessionCookies } from './cookies';

/**
 * The response body of a login or a refresh. A token that is sent in a cookie is left out of the
 * body.
 */
export interface SessionResponse {
  /**
   * The access token, which the client sends as `Authorization: Bearer <token>`. The field is
   * absent if the access token is in a cookie.
   */
  access_token?: string;
  /** Always `'Bearer'`. The field is present only together with `access_token`. */
  token_type?: 'Bearer';
  /** The number of seconds until the access token expires. The login itself can last longer. */
  expires_in: number;
  /**
   * The refresh token, which the client posts to the refresh route to get new tokens. The field is
   * absent if the refresh token is in a cookie. `update` and the calls for impersonation never give
   * a refresh token.
   */
  refresh_token?: string;
  /**
   * The path to redirect the browser to: the request's `next` field or query parameter if that is a
   * valid path, or else `pages.home`. Only `sessions.start`, `sessions.update` and the calls for
   * impersonation give this field, and only to a client with cookies, if the `pages` option is set.
   */
  next?: string;
}

/** What the methods of `sessions.tokens` resolve to: the response body of a client with no cookies. */
export interface SessionTokens {
  /** The access token, which the client sends as `Authorization: Bearer <token>`. */
  access_token: string;
  /** Always `'Bearer'`. */
  token_type: 'Bearer';
  /** The number of seconds until the access token expires. The login itself can last longer. */
  expires_in: number;
  /** The refresh token, with which the client gets new tokens. */
  refresh_token: string;
}

/** How one client gets its tokens: in these cookies, or with `undefined` in the body. */
export type Delivery = SessionCookies | undefined;

/** The body's fields for an access token. An update can give one that has already expired. */
export function accessFields(
  { token, expiresIn }: SignedToken,
  cookies: Delivery,
): SessionResponse {
  return {
    ...(!cookies?.accessName && { access_token: token, token_type: 'Bearer' }),
    expires_in: Math.max(expiresIn as number, 0),
  };
}

export function sendTokens(
  pair: TokenPair,
  outgoing: Outgoing,
  cookies: Delivery,
): SessionResponse {
  outgoing.sendTokens(cookies?.linesFor(pair) ?? []);
  return {
    ...accessFields(pair.access, cookies),
    ...(!cookies && { refresh_token: currentToken(pair.login, pair.secret) }),
  };
}
