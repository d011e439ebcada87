import { checkIsMounted, runOnNode, toRoute } from '../adapters/node/middleware';
import { ConfigError } from '../base/errors';
import { text } from '../base/option-checks';
import { carrying } from '../guard/mounting';
import type { Middleware, RouteHandler } from '../http/callbacks';
import { fetchRequestOf } from '../http/requests';
import type { StartOptions } from '../logins/lifecycle';
import { isLoginId, type Login, type SessionClaims } from '../logins/record';
import type { SessionGuardOptions } from '../sessions/guard-options';
import { resolveSessionOptions, type SessionOptions } from '../sessions/options';
import { createSessionGuard } from '../sessions/session-guard';
import { createSessionCore } from '../sessions/sessions';
import type { SessionResponse } from '../sessions/token-sender';
import { checkPlainClaims } from '../token/sign/payload';
import { requestFor, viewOf, withResponse, type AnyRequest, type AnyResponse } from './exchanges';
import { toGuard, type Guard } from './guard';
import { checkNodeRequest, exceptIn, startOptionsIn } from './session-arguments';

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
 * logins.
 */
export interface Sessions<User = unknown> {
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
   * requests through, so call `sessions.start` only from a POST route.
   * @see docs/reference/extractors.md#other-origins
   */
  sameOrigin: Middleware;
  /**
   * Makes a session guard: middleware that verifies each request's access token, checks that the
   * token's login has not ended, and puts the claims on `req.user`. If both tokens are in cookies,
   * the guard also renews an expired access cookie.
   * @see docs/reference/session-guard.md
   */
  middleware<T = SessionClaims, Loaded = unknown>(
    options?: SessionGuardOptions<T, Loaded> & { credentialsOptional?: false },
  ): Guard<T, never, Loaded>;
  /**
   * Makes a session guard: middleware that verifies each request's access token, checks that the
   * token's login has not ended, and puts the claims on `req.user`. If both tokens are in cookies,
   * the guard also renews an expired access cookie. With `credentialsOptional`, `guard.claims(req)`
   * gives `undefined` for an anonymous request.
   * @see docs/reference/session-guard.md
   */
  middleware<T = SessionClaims, Loaded = unknown>(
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
    claims: object,
    req: AnyRequest | Headers,
    res: AnyResponse,
    options?: StartOptions,
  ): Promise<SessionResponse>;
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

const NEEDS_POST =
  "sessions.identify(req) needs Node's or Express's request, or a Fetch Request that can have a " +
  'body, but got a Fetch GET. Call it only from a POST route.';

function toInfo({ id, createdAt, refreshedAt, expiresAt, details }: Login): LoginInfo {
  return {
    id,
    createdAt: new Date(createdAt),
    refreshedAt: new Date(refreshedAt),
    expiresAt: expiresAt === null ? null : new Date(expiresAt),
    ...(details && { details }),
  };
}

/**
 * Makes the login, refresh and logout routes and the guard that keep users logged in. Each login
 * gets short-lived access tokens, and a refresh token that is replaced at each refresh. You can end
 * a login at any time. `createSessions` does not check passwords itself, and sets no rate limit on
 * attempts to log in.
 * @example
 * ```ts
 * import { createSessions } from 'jwtgate';
 *
 * const sessions = createSessions({
 *   key: process.env.JWT_SECRET,
 *   algorithm: 'HS256',
 *   auth: (email, password) => users.check(email, password),
 *   claims: (user) => ({ sub: user.id, scope: user.scope }),
 *   cookies: true,
 * });
 *
 * app.post('/login', sessions.login);
 * app.post('/refresh', sessions.refresh);
 * app.post('/logout', sessions.logout);
 * app.use(sessions.middleware());
 * ```
 */
export function createSessions<User>(options: SessionOptions<User>): Sessions<User> {
  const core = createSessionCore(resolveSessionOptions(options));
  const { handlers, flow, logout, logins, lifecycle } = core;
  const sameOrigin: Middleware = (req, res, next) => {
    checkIsMounted(req);
    checkNodeRequest('sameOrigin', req);
    runOnNode(handlers.sameOrigin, req, res, next);
  };

  return {
    login: toRoute(handlers.login),
    refresh: toRoute(handlers.refresh),
    logout: toRoute(handlers.logout),
    sameOrigin: carrying(sameOrigin, { handle: handlers.sameOrigin }),
    middleware: <T, Loaded>(given: SessionGuardOptions<T, Loaded> = {}) =>
      toGuard<T, Loaded>(createSessionGuard(core, given)),
    async identify(req) {
      const request = requestFor('identify(req)', req);
      if (fetchRequestOf(request)?.method === 'GET') throw new ConfigError(NEEDS_POST);
      return (await flow.identify(request)) as User;
    },
    async start(given, req, res, fourth: unknown) {
      const claims = checkPlainClaims(given, 'The claims');
      // A missing request is tolerated: `start` then only warns.
      return withResponse('start(claims, req, res)', viewOf(req), res, (exchange) =>
        flow.start(claims, startOptionsIn(fourth), exchange),
      );
    },
    async end(req, res) {
      const call = 'end(req, res)';
      await withResponse(call, requestFor(call, req), res, (exchange) => logout.end(exchange));
    },
    async list(subject) {
      text(subject, 'subject');
      return (await logins.list(subject)).map(toInfo);
    },
    async revoke(id) {
      text(id, 'id');
      if (isLoginId(id)) await lifecycle.revoke(id);
    },
    async revokeAll(subject, given: unknown) {
      text(subject, 'subject');
      await lifecycle.revokeAll(subject, exceptIn(given));
    },
  };
}
