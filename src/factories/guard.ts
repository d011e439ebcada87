import type { IncomingMessage, ServerResponse } from 'node:http';
import type { FastifyRequestLike } from '../adapters/node/fastify-outgoing';
import { answerUnhandled, runOnNode, toMiddleware, toRoute } from '../adapters/node/middleware';
import { ConfigError } from '../base/errors';
import { fetchGlobal } from '../base/fetch-globals';
import { callback, checkOptions, isFunction } from '../base/option-checks';
import { isObject, typeName } from '../base/values';
import { findContext, isRefused, type AuthContext, type Pass } from '../guard/context';
import { forwardAuthRoute, type ForwardAuthOptions } from '../guard/forward-auth/forward-auth';
import { createGuardCore, type GuardCore } from '../guard/guard';
import { carrying } from '../guard/mounting';
import { MIDDLEWARE_CHECKS, type MiddlewareOptions } from '../guard/options';
import { resolveGuardOptions, type GuardSettings } from '../guard/settings';
import { Watch } from '../guard/watch';
import type { Middleware, Next, RouteHandler } from '../http/callbacks';
import { whenClosed, type Connection } from '../http/connections';
import { NO_RESPONSE } from '../http/exchange';
import {
  checkIsRequest,
  emptyRequest,
  inNodeShape,
  isHeaders,
  viewOfHeaders,
  withRouting,
} from '../http/requests';
import type { Claims, VerifiedToken } from '../token/types';
import { toVerifiedToken } from '../token/verify/verifier';
import { outgoingOfRequest, type AnyRequest } from './exchanges';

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
  claims(req: AnyRequest): T | Anonymous;
  /**
   * Returns the user that `loadUser` found for the request, or `undefined` if the guard let the
   * request in as anonymous. Throws a `ConfigError` if the guard has no `loadUser`, or has not let
   * the request in.
   */
  user(req: AnyRequest): User | Anonymous;
  /**
   * Returns an `AbortSignal` for a stream or a socket that this guard has let in. The signal aborts
   * when the client may no longer stay, as when its login ends, and its `reason` is a `JwtError`.
   * The guard stops checking when the response or the socket closes. If the guard cannot see that,
   * as for a WebSocket on a Fetch runtime, pass the WebSocket as `connection`.
   * @see docs/reference/guard.md#streams-and-sockets
   */
  signal(req: AnyRequest, connection?: object): AbortSignal;
  /**
   * Finds and verifies the token of a Fetch `Request`, or of a Node request that comes without a
   * `res` object, such as a WebSocket upgrade. Rejects with a `JwtError` if the token is missing or
   * refused. After a successful call, you can pass the request to `guard.claims`, `guard.user` and
   * route rules. For a server component or a server action, `verifyRequest` also takes a `Headers`.
   * @see docs/reference/guard.md#without-middleware
   */
  verifyRequest(
    req: IncomingMessage | Request | Headers | FastifyRequestLike,
  ): Promise<VerifiedUser<T, User>>;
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
   * Makes the route that a reverse proxy, such as nginx, Traefik or Caddy, asks before it passes a
   * request on to another service. The route judges the request that the proxy describes in the
   * headers `X-Forwarded-Method`, `-Uri`, `-Host` and `-Proto`. It answers 200 if the guard and any
   * route rules that you give after the options let that request in.
   * @see docs/guides/forward-auth.md
   */
  forwardAuth(options?: ForwardAuthOptions, ...rules: Middleware[]): RouteHandler;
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

function contextOf({ settings }: GuardCore, method: string, req: AnyRequest): AuthContext {
  checkIsRequest(method, req);
  // A wrapper, such as Fastify's request, finds a check that ran on its `raw` request.
  const context =
    findContext(req, settings) ??
    findContext(Object((req as { raw?: unknown }).raw) as object, settings);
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

function signalFor(guard: GuardSettings, context: AuthContext, connection: unknown): AbortSignal {
  const [{ verified, token }, { request, outgoing }] = [context, context.exchange];
  // An anonymous request has nothing to lose.
  if (!verified) return new (fetchGlobal('AbortController'))().signal;
  const isConnection =
    isObject(connection) && isFunction(connection.once ?? connection.addEventListener);
  if (connection !== undefined && !isConnection) {
    throw new ConfigError(
      `After the request, guard.signal takes a socket that emits 'close', but got ${typeName(connection)}.`,
    );
  }
  const onClose = (listener: () => void): void => {
    if (isConnection) whenClosed(connection as Connection, listener);
    else (outgoing === NO_RESPONSE ? outgoingOfRequest(request) : outgoing).onClose(listener);
  };
  return new Watch(guard, { verified, token }, withRouting(request, context.routing), onClose)
    .signal;
}

export function toGuard<T, User = unknown>(core: GuardCore): Guard<T, never, User> {
  const guard: Middleware = (req, res, next) => {
    const hasResponse = Boolean(res);
    runOnNode(hasResponse ? core.handle : core.handleWithoutResponse, req, res, next);
  };
  const methods: Pick<Guard<T, never, User>, keyof Guard> = {
    metadata: toMiddleware('metadata', core.serveMetadata),
    forwardAuth: (options = {}, ...rules) =>
      toRoute('forwardAuth', forwardAuthRoute(core, options, rules), { isForwardAuth: true }),
    claims: (req) => contextOf(core, 'guard.claims', req).verified?.claims as T,
    user(req) {
      if (core.settings.loadUser) return contextOf(core, 'guard.user', req).user as User;
      throw new ConfigError('guard.user needs the option `loadUser`. Or use guard.claims.');
    },
    signal(req, connection) {
      const context = contextOf(core, 'guard.signal', req);
      // A signal for one connection stops being checked when that connection closes, so it is not shared.
      if (connection !== undefined) return signalFor(core.settings, context, connection);
      return (context.signal ??= signalFor(core.settings, context, undefined));
    },
    async verifyRequest(req) {
      if (typeof req === 'string') {
        throw new ConfigError(
          'guard.verifyRequest takes a request, but got a string. For a token, use guard.verifyToken.',
        );
      }
      checkIsRequest('guard.verifyRequest', req);
      const hasOnlyHeaders = isHeaders(req);
      const request = hasOnlyHeaders
        ? viewOfHeaders(req)
        : inNodeShape(req as IncomingMessage | Request);
      return toResult(await core.verifyRequest({ request, outgoing: NO_RESPONSE, hasOnlyHeaders }));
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
  return carrying('guard', Object.assign(guard, methods), { handle: core.handle, guard: core });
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
