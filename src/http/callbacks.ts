import type { IncomingMessage, ServerResponse } from 'node:http';
import { ConfigError, isError, type JwtError } from '../base/errors';
import type { Callback } from '../base/maybe-async';
import { isList } from '../base/values';

// The shapes of the app's own functions.

/** Express's `next`: it runs the next handler, or the error handlers if it is given an error. */
export type Next = (error?: unknown) => void;

/** A handler for Express or Connect. */
export type Middleware = (req: IncomingMessage, res: ServerResponse, next: Next) => void;

/**
 * A handler that sends the response itself. On plain `node:http`, you can call it as
 * `handler(req, res)`, without `next`.
 */
export type RouteHandler = (req: IncomingMessage, res: ServerResponse, next?: Next) => void;

/**
 * The `errorHandler` option: your function that sends the response to a refused request. To leave
 * the refusal to Express's error handlers, call `next(error)`.
 */
export type ErrorHandler = Callback<
  [error: JwtError, req: IncomingMessage, res: ServerResponse, next: Next],
  unknown
>;

/**
 * A function that finds the token in a request. It may be async. If the request has no token, it
 * returns `undefined`, `null` or an empty string.
 */
export type Extractor = Callback<[req: IncomingMessage], string | null | undefined>;

/**
 * Throws if a callback returned a list or an `Error` as the user. Both are truthy, so a query with
 * no rows would otherwise let someone in.
 */
export function refuseNonUser(callback: string, returned: unknown): void {
  if (!isError(returned) && !isList(returned)) return;
  throw new ConfigError(
    `\`${callback}\` returned ${isList(returned) ? 'a list' : 'an Error'}, which is never a user. ` +
      'Return one user, or null to refuse. To report a failure, throw the error.',
  );
}
