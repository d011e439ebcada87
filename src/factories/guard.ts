import type { IncomingMessage, ServerResponse } from 'node:http';
import { answerUnhandled, runOnNode, toMiddleware } from '../adapters/node/middleware';
import { ConfigError } from '../base/errors';
import { callback, checkOptions } from '../base/option-checks';
import { findContext, isRefused, type AuthContext, type Pass } from '../guard/context';
import { createGuardCore, type GuardCore } from '../guard/guard';
import { MIDDLEWARE_CHECKS, type MiddlewareOptions } from '../guard/options';
import { resolveGuardOptions } from '../guard/settings';
import type { Middleware, Next } from '../http/callbacks';
import { checkIsRequest, emptyRequest, inNodeShape } from '../http/requests';
import type { Claims, VerifiedToken } from '../token/types';
import { toVerifiedToken } from '../token/verify/verifier';

/**
 * What `guard.verifyRequest` and `guard.verifyToken` resolve to: the verified token and its user.
 */
export interface VerifiedUser<T, User> extends VerifiedToken<T> {
  /** The user that `loadUser` returned. If the guard has no `loadUser`, this property is absent. */
  user: User;
}

/**
 * Middleware that lets a request in only if its token is valid. A guard also has methods that read
 * the request's claims, and methods that verify a token where middleware cannot run.
 */
export interface Guard<T = Claims, Anonymous = never, User = unknown> {
  (req: IncomingMessage, res: ServerResponse, next: Next): void;
  /**
   * Returns the claims of the request's token, or `undefined` if the request is anonymous, for
   * example on a public route. Throws a `ConfigError` if this guard has not let the request in, for
   * example because you did not mount the guard before the route.
   */
  claims(req: IncomingMessage | Request): T | Anonymous;
  /**
   * Returns the user that `loadUser` found for the request, or `undefined` if the guard let the
   * request in as anonymous. Throws a `ConfigError` if the guard has no `loadUser`, or has not let
   * the request in.
   */
  user(req: IncomingMessage | Request): User | Anonymous;
  /**
   * Finds and verifies the token of a Fetch `Request`, or of a Node request that comes without a
   * `res` object, such as a WebSocket upgrade. Rejects with a `JwtError` if the token is missing or
   * refused. After a successful call, you can pass the request to `guard.claims`, `guard.user` and
   * route rules.
   * @see docs/reference/guard.md#without-middleware
   */
  verifyRequest(req: IncomingMessage | Request): Promise<VerifiedUser<T, User>>;
  /**
   * Verifies a token that you already have, such as one from a Socket.IO handshake. Rejects with a
   * `JwtError` if the token is missing or refused. The guard passes the optional `req` to callbacks
   * such as `loadUser`.
   * @see docs/reference/guard.md#without-middleware
   */
  verifyToken(
    token: string | null | undefined,
    req?: IncomingMessage | Request,
  ): Promise<VerifiedUser<T, User>>;
  /**
   * Middleware that serves a public JSON document at `/.well-known/oauth-protected-resource`. The
   * document is made from the guard's `resource` option, and tells OAuth clients where to get a
   * token. Every other request goes on to `next`. A guard on the whole app serves the document
   * itself. If your guard is mounted only on a path such as `/api`, add `app.use(guard.metadata)`.
   * @see docs/guides/resource-metadata.md
   */
  metadata: Middleware;
  /**
   * Puts the guard in front of a plain `node:http` handler, and returns a listener for
   * `createServer`. The handler runs only for requests that the guard lets in. `wrap` does not
   * catch your handler's errors, which can end the process, so catch them inside the handler.
   * @see docs/guides/frameworks/node-http.md
   */
  wrap<Req extends IncomingMessage, Res extends ServerResponse>(
    handler: (req: Req, res: Res) => unknown,
  ): (req: Req, res: Res) => void;
}

function contextOf({ settings }: GuardCore, method: string, req: object): AuthContext {
  checkIsRequest(method, req);
  const context = findContext(req, settings);
  if (context && !isRefused(context)) return context;
  throw new ConfigError(
    'This guard has not passed the request, so it has no claims or user for it. Mount the guard ' +
      'before the route, or first await guard.verifyRequest(req).',
  );
}

function toResult<T, User>({ verified, token, user }: Pass): VerifiedUser<T, User> {
  const result = toVerifiedToken<T>(verified, token);
  return (user === undefined ? result : { ...result, user }) as VerifiedUser<T, User>;
}

export function toGuard<T, User = unknown>(core: GuardCore): Guard<T, never, User> {
  const guard: Middleware = (req, res, next) => {
    const hasResponse = Boolean(res);
    runOnNode(hasResponse ? core.handle : core.handleWithoutResponse, req, res, next);
  };
  const methods: Pick<Guard<T, never, User>, keyof Guard> = {
    metadata: toMiddleware(core.serveMetadata),
    claims: (req) => contextOf(core, 'guard.claims', req).verified?.claims as T,
    user(req) {
      if (core.settings.loadUser) return contextOf(core, 'guard.user', req).user as User;
      throw new ConfigError('guard.user needs the option `loadUser`. Or use guard.claims.');
    },
    async verifyRequest(req) {
      if (typeof req === 'string') {
        throw new ConfigError(
          'guard.verifyRequest takes a request, but got a string. For a token, use guard.verifyToken.',
        );
      }
      checkIsRequest('guard.verifyRequest', req);
      return toResult(await core.verifyRequest(inNodeShape(req)));
    },
    async verifyToken(token, req = emptyRequest()) {
      checkIsRequest('After the token, guard.verifyToken', req);
      return toResult(await core.verifyToken(token, inNodeShape(req)));
    },
    wrap(handler) {
      callback(handler, 'handler');
      return (req, res) =>
        guard(req, res, (error) => {
          if (error === undefined) handler(req, res);
          else answerUnhandled(req, res, error);
        });
    },
  };
  return Object.assign(guard, methods);
}

/**
 * Makes a guard: middleware that verifies each request's token and puts the token's claims on
 * `req.user`. The guard answers 401 if the token is missing or invalid. Set `issuer` and `audience`
 * to have the guard check who made the token and which API it is for. This guard still accepts a
 * token after its user has logged out. To refuse such tokens, use `sessions.middleware`.
 * @example
 * ```ts
 * import { jwtMiddleware } from 'jwtgate';
 *
 * const guard = jwtMiddleware({ key: process.env.JWT_SECRET, algorithm: 'HS256' });
 *
 * app.get('/me', guard, (req, res) => res.json({ id: guard.claims(req).sub }));
 * ```
 */
export function jwtMiddleware<T = Claims, User = unknown>(
  options: MiddlewareOptions<T, User> & { credentialsOptional?: false },
): Guard<T, never, User>;
/** Makes a guard with `credentialsOptional`, whose `claims` and `user` may return `undefined`. */
export function jwtMiddleware<T = Claims, User = unknown>(
  options: MiddlewareOptions<T, User>,
): Guard<T, undefined, User>;
export function jwtMiddleware<T, User>(options: MiddlewareOptions<T, User>): Guard<T, never, User> {
  checkOptions('jwtMiddleware', options, MIDDLEWARE_CHECKS);
  return toGuard(createGuardCore(resolveGuardOptions(options)));
}
