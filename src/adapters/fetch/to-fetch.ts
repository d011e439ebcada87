import type { IncomingMessage } from 'node:http';
import { URL } from 'node:url';
import { ConfigError } from '../../base/errors';
import { fetchGlobal } from '../../base/fetch-globals';
import type { MaybePromise } from '../../base/maybe-async';
import { isFunction } from '../../base/option-checks';
import { isObject, typeName } from '../../base/values';
import { findContext } from '../../guard/context';
import { carriedBy, chainOf } from '../../guard/mounting';
import { replyTo } from '../../http/answers';
import type { Middleware, RouteHandler } from '../../http/callbacks';
import type { Reply } from '../../http/exchange';
import { inNodeShape, isFetchRequest } from '../../http/requests';
import { FetchOutgoing } from './outgoing';

/** What the callbacks of a guard or a route get as `req` for a Fetch `Request`. */
export type RequestView = IncomingMessage & {
  /** The headers under their lower-case names, and also through `get`, as in Fetch. */
  headers: Pick<Headers, 'get'>;
  /** The `Request` itself. */
  original: Request;
  /** The body's fields, once a login, refresh or logout route has read them. */
  body?: Record<string, unknown>;
};

type OwnHandler = (request: Request, ...rest: unknown[]) => MaybePromise<Response | undefined>;

function toResponse({ status, headers, body }: Reply): Response {
  return new (fetchGlobal('Response'))(body ?? null, { status, headers });
}

function isInNextProxy(request: Request): boolean {
  return 'sourcePage' in request;
}

/**
 * The proxy of Next.js throws on a relative Location, and makes one for the request's own host
 * relative again. Anywhere else, the request's URL may not be the one that the browser knows.
 */
function withUsableLocation(reply: Reply, request: Request): Reply {
  const { Location } = reply.headers;
  if (Location === undefined || !isInNextProxy(request)) return reply;
  return { ...reply, headers: { Location: new URL(Location, request.url).href } };
}

/**
 * Turns jwtgate's guards, route rules and routes into a Fetch handler, as for Next.js, SvelteKit,
 * Bun, Deno or Cloudflare Workers. They run in the given order, and a refusal is returned as a
 * `Response`. The last argument may be your own handler, which runs only for a request that has
 * passed, and gets the same arguments as the returned function.
 * @example
 * ```ts
 * import { requireScopes } from 'jwtgate';
 * import { toFetch } from 'jwtgate/fetch';
 *
 * const guard = sessions.middleware();
 *
 * export const POST = toFetch(sessions.login);
 * export const GET = toFetch(guard, requireScopes('profile'), (request) =>
 *   Response.json(guard.claims(request)),
 * );
 * ```
 * @see docs/guides/frameworks/fetch-handlers.md
 */
export function toFetch<
  Req extends Request,
  Rest extends unknown[],
  Result extends Response | undefined,
>(
  ...steps: [
    ...middleware: Middleware[],
    handler: (request: Req, ...rest: Rest) => MaybePromise<Result>,
  ]
): (request: Req, ...rest: Rest) => Promise<Response | Result>;
/** Makes a Fetch handler of a route of jwtgate's, and any middleware before that route. */
export function toFetch(
  ...steps: [...middleware: Middleware[], route: RouteHandler]
): (request: Request) => Promise<Response>;
/** Makes a function that resolves to `undefined` for a request that passes. It sets no cookies. */
export function toFetch(
  ...middleware: Middleware[]
): (request: Request) => Promise<Response | undefined>;
export function toFetch(...steps: unknown[]): OwnHandler {
  const last = steps.at(-1);
  const hasOwnHandler = steps.length > 1 && isFunction(last) && !carriedBy(last);
  const ownHandler = hasOwnHandler ? (last as OwnHandler) : undefined;
  const handle = chainOf('toFetch', hasOwnHandler ? steps.slice(0, -1) : steps);

  return async (request, ...rest) => {
    if (!isObject(request) || !isFetchRequest(request)) {
      throw new ConfigError(
        `A handler from toFetch takes a Fetch Request, but got ${typeName(request)}. If your ` +
          'framework gives an event or a context, pass its `request`.',
      );
    }
    const view = inNodeShape(request);
    const outgoing = FetchOutgoing.open(request, view, hasOwnHandler);
    let response: Response | undefined;
    try {
      const answer = await handle({ request: view, outgoing });
      if (answer) {
        const reply = 'error' in answer ? replyTo(answer, outgoing) : answer;
        response = toResponse(withUsableLocation(reply, request));
      } else {
        outgoing.forwardCookies(request);
        // Next.js would mark a static page as public, even for a request with a token in a header.
        if (isInNextProxy(request) && findContext(view)?.verified) outgoing.keepOutOfCaches();
        response = await ownHandler?.(request, ...rest);
      }
    } catch (thrown) {
      await outgoing.fail();
      throw thrown;
    }
    return outgoing.finish(response);
  };
}
