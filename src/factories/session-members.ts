import type { Middleware, RouteHandler } from '../http/callbacks';
import type { StartOptions } from '../logins/lifecycle';
import type { ImpersonateOptions } from '../logins/login-editor';
import type { CheckedChanges, ClaimsOfLogin, ClaimsToSet } from '../sessions/claim-types';
import type { SessionResponse } from '../sessions/delivery';
import type { SessionGuardOptions } from '../sessions/guard-options';
import type { AnyRequest, AnyResponse } from './exchanges';
import type { Guard } from './guard';
import type { TokenMethods } from './session-tokens';

/** `sessions.list` gives one `LoginInfo` object for each of a user's logins. */
export interface LoginInfo {
  /** The id of the login, which is also the `sid` claim of its access tokens. */
  id: string;
  /** When the user logged in. */
  createdAt: Date;
  /**
   * When the login was last refreshed or renewed, or `createdAt` before the first refresh. Other
   * requests do not change `refreshedAt`.
   */
  refreshedAt: Date;
  /**
   * When the login ends unless it is refreshed first. `null` means that the login has no time
   * limit.
   */
  expiresAt: Date | null;
  /** The object that the `details` option stored when the user logged in. */
  details?: Record<string, unknown>;
}

/**
 * The object that `createSessions` returns: the routes, the guard, and the methods that manage
 * logins. `Own` is the output of the `customClaims` option.
 */
export interface Sessions<User = unknown, Own = unknown> {
  /**
   * The login route, to be mounted with `app.post`. The route checks the posted credentials with
   * the `auth` option, starts a login, and sends the login's tokens.
   * @see docs/reference/sessions.md#sessionresponse
   */
  login: RouteHandler;
  /**
   * The refresh route, to be mounted with `app.post`. The route reads the refresh token from the
   * body's `refresh_token` field, or else from the refresh cookie, and sends a new access token and
   * a new refresh token. A refresh token that is not valid gets 401 `refresh_invalid`.
   * @see docs/reference/logins.md#rotation
   */
  refresh: RouteHandler;
  /**
   * The logout route, to be mounted with `app.post`, with no guard before it. The route ends each
   * login whose access token or refresh token is in the request, even if the access token has
   * expired. The route then clears the cookies and answers 204, even if there was no login to end.
   * @see docs/reference/logins.md#what-a-logout-ends
   */
  logout: RouteHandler;
  /**
   * Middleware that stops another site from logging a browser in (login CSRF). Put it before each
   * of your routes that calls `sessions.start`. It answers 403 `cross_origin` to a request from
   * another origin, unless `cookies.trustedOrigins` lists that origin. It lets ordinary GET
   * requests through, so call `sessions.start` only from a POST route, or from an OAuth callback
   * that checks `state`.
   * @see docs/reference/extractors.md#other-origins
   */
  sameOrigin: Middleware;
  /**
   * Makes a session guard: middleware that verifies each request's access token, checks that the
   * token's login has not ended, and puts the claims on `req.user`. If both tokens are in cookies,
   * the guard also renews an expired access cookie.
   * @see docs/reference/session-guard.md
   */
  middleware<T = ClaimsOfLogin<Own>, Loaded = unknown>(
    options?: SessionGuardOptions<T, Loaded> & { credentialsOptional?: false },
  ): Guard<T, never, Loaded>;
  /**
   * Makes a session guard: middleware that verifies each request's access token, checks that the
   * token's login has not ended, and puts the claims on `req.user`. If both tokens are in cookies,
   * the guard also renews an expired access cookie. With `credentialsOptional`, `guard.claims(req)`
   * gives `undefined` for an anonymous request.
   * @see docs/reference/session-guard.md
   */
  middleware<T = ClaimsOfLogin<Own>, Loaded = unknown>(
    options: SessionGuardOptions<T, Loaded>,
  ): Guard<T, undefined, Loaded>;
  /**
   * Checks a request's credentials with the `auth` and `claims` options, but starts no login, so
   * that you can ask for a second factor first. Resolves to the user that `auth` returned, or
   * rejects with a `JwtError`. If the sessions use cookies, `identify` rejects with 403
   * `cross_origin` for a request from another origin, unless `cookies.trustedOrigins` lists that
   * origin.
   * @see docs/guides/second-factor.md
   */
  identify(req: AnyRequest): Promise<User>;
  /**
   * Starts a login for a user whom your own code has identified, with claims that must include
   * `sub`. `start` sets the cookies, if the sessions use them, and resolves to the response body
   * for you to send. `start` does not check the request's origin, so put `sessions.sameOrigin`
   * before the route.
   * @see docs/reference/sessions.md#calling-start
   */
  start(
    claims: ClaimsToSet<Own>,
    req: AnyRequest | Headers,
    res: AnyResponse,
    options?: StartOptions,
  ): Promise<SessionResponse>;
  /**
   * Merges `changes` into the claims of the request's login, as to switch organisation, and outdates
   * the login's earlier access tokens. A claim that is `undefined` is removed. Call `update` from a
   * POST route behind a session guard. It sets the access cookie if the request had its token in a
   * cookie, and resolves to the response body for you to send.
   * @see docs/reference/changing-logins.md#updating-the-claims
   */
  update<Changes extends Partial<ClaimsToSet<Own>>>(
    changes: CheckedChanges<Changes, Own>,
    req: AnyRequest | Headers,
    res: AnyResponse,
  ): Promise<SessionResponse>;
  /**
   * Outdates the access tokens of all of a user's logins, so that each login gets its claims from
   * `onRefresh` again. Nobody is logged out. Save a change of role first, and then call `refreshAll`.
   * Without the `onRefresh` option, `refreshAll` rejects with a `ConfigError`.
   * @see docs/reference/changing-logins.md#after-a-change-of-role
   */
  refreshAll(subject: string): Promise<void>;
  /**
   * Makes the request's login act as the person whose claims you give. The access tokens then name
   * the real user in the claim `act`. `impersonate` does not check who may impersonate whom, so put
   * your own rule before the route. It sends the new access token as `update` does.
   * @see docs/reference/changing-logins.md#impersonation
   */
  impersonate(
    claims: ClaimsToSet<Own>,
    req: AnyRequest | Headers,
    res: AnyResponse,
    options?: ImpersonateOptions,
  ): Promise<SessionResponse>;
  /**
   * Ends an impersonation, and gives the login the real user's claims again, through `onRefresh`. It
   * sends the new access token as `update` does. If the login is not impersonating anyone, the call
   * rejects with 403 `forbidden`.
   * @see docs/reference/changing-logins.md#impersonation
   */
  stopImpersonating(req: AnyRequest | Headers, res: AnyResponse): Promise<SessionResponse>;
  /**
   * The login, refresh and logout as functions that take and give tokens, for an API with its own
   * field names, or for GraphQL or tRPC.
   * @see docs/reference/session-tokens.md
   */
  tokens: TokenMethods<ClaimsToSet<Own>>;
  /**
   * Ends the request's logins and clears the cookies as the logout route does, but leaves the
   * response for you to send. Call `end` only from a POST route, because another site can make a
   * browser send a GET.
   * @see docs/reference/logins.md#what-a-logout-ends
   */
  end(req: AnyRequest | Headers, res: AnyResponse): Promise<void>;
  /**
   * Resolves to a user's current logins, oldest first. `subject` is the user's id, as in the `sub`
   * claim.
   * @see docs/guides/devices.md
   */
  list(subject: string): Promise<LoginInfo[]>;
  /**
   * Ends the login with this id, which is the `sid` claim; an unknown id is ignored. `revoke` does
   * not check whose login it ends. If the id comes from a client, first check that the id is in
   * that user's own `sessions.list`.
   * @see docs/reference/logins.md#ending-logins
   */
  revoke(id: string): Promise<void>;
  /**
   * Ends all logins of a user, on every device. `subject` is the user's id, as in the `sub` claim.
   * `revokeAll` does not block later logins, so when a password changes, save the new password
   * before you call `revokeAll`.
   * @see docs/reference/logins.md#after-a-password-change
   */
  revokeAll(
    subject: string,
    options?: {
      /**
       * The id of one login to keep, such as the `sid` claim of the current request.
       * @defaultValue every login ends
       */
      except?: string | undefined;
    },
  ): Promise<void>;
}
