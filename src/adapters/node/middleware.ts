import type { IncomingMessage, ServerResponse } from 'node:http';
import { ConfigError, JwtError, toError } from '../../base/errors';
import { attempt } from '../../base/maybe-async';
import { isFunction } from '../../base/option-checks';
import { isObject, typeName } from '../../base/values';
import { reasonOf, warn } from '../../base/warnings';
import { carrying, type Carried } from '../../guard/mounting';
import { replyTo, withBody } from '../../http/answers';
import type { Middleware, Next, RouteHandler } from '../../http/callbacks';
import type { Answer, Handler, Refusal } from '../../http/exchange';
import { NodeOutgoing } from './outgoing';
import { checkIsResponse, isResponse } from './response';

const IS_AFFECTED = parseInt(process.versions.node) < 24;

/**
 * Makes it cheap to add properties to an Express request before Node 24. Express swaps each
 * request's prototype, so V8 builds a new hidden class for every property that is added, and each
 * later read misses its cache. Deleting a property and putting it back turns the request into a
 * plain hash table, which has neither cost.
 */
export function makeCheapToExtend(req: IncomingMessage & { next?: unknown }): void {
  const { next } = req;
  if (!IS_AFFECTED || !next) return;
  delete req.next;
  req.next = next;
}

/** Throws if a guard, route rule or route is called with something that is not a request. */
export function checkIsMounted(req: unknown): void {
  if (isObject(req)) return;
  throw new ConfigError(
    `A handler takes (req, res, next), but got ${typeName(req)}. Mount it without calling it.`,
  );
}

function sendRefusal(refusal: Refusal, outgoing: NodeOutgoing): void {
  // Earlier middleware, such as a timeout, may have answered already.
  if (!outgoing.target.headersSent) outgoing.send(replyTo(refusal, outgoing));
}

/** Stands in for Express's last handler on bare `node:http`. */
export function answerUnhandled(req: IncomingMessage, res: ServerResponse, error: unknown): void {
  checkIsMounted(req);
  checkIsResponse(res);
  const outgoing = new NodeOutgoing(req, res);
  if (error instanceof JwtError) return sendRefusal({ error, errorHandler: undefined }, outgoing);
  warn('callback_failed', `A request failed: ${reasonOf(error)}`);
  if (res.headersSent) res.destroy();
  else outgoing.send(withBody(500, 'text/plain', 'Internal Server Error'));
}

/** Stands in for a missing `next`, and answers 500, so that the request does not hang. */
function missingNext(req: IncomingMessage, res: ServerResponse): Next {
  const advice = 'Middleware needs `next`. On bare node:http, write guard.wrap(handler).';
  return (error = new ConfigError(advice)) => answerUnhandled(req, res, error);
}

/** Sends an answer. The app's error handler may call `next`, but only its first call counts. */
function respond(answer: Answer, req: IncomingMessage, outgoing: NodeOutgoing, next: Next): void {
  const res = outgoing.target;
  let hasGoneOn = false;
  const nextOnce: Next = (error) => {
    if (hasGoneOn) return;
    hasGoneOn = true;
    next(error);
  };
  function send(): unknown {
    if (!('error' in answer)) return outgoing.send(answer);
    const { error, errorHandler } = answer;
    if (errorHandler) return errorHandler(error, req, res, nextOnce);
    // With no response, as in a socket's handshake, `next` gets the refusal.
    return isResponse(res) ? sendRefusal(answer, outgoing) : nextOnce(error);
  }
  function onFailure(failure: unknown): void {
    if (!hasGoneOn) return nextOnce(toError(failure));
    warn('callback_failed', `errorHandler failed after it had called next(): ${reasonOf(failure)}`);
  }
  void attempt(send, () => undefined, onFailure);
}

/** Runs a handler on Node's request and response. */
export function runOnNode(
  handler: Handler,
  req: IncomingMessage,
  res: ServerResponse,
  given: Next | undefined,
): void {
  checkIsMounted(req);
  const next = isFunction(given) ? given : missingNext(req, res);
  makeCheapToExtend(req);
  const outgoing = new NodeOutgoing(req, res);
  // `next` runs outside the handler, so a later handler's error is never taken for a refusal.
  void attempt(
    () => handler({ request: req, outgoing }),
    (answer) => (answer ? respond(answer, req, outgoing, next) : next()),
    (thrown) => next(toError(thrown)),
  );
}

export function toMiddleware(name: string, handler: Handler): Middleware {
  return carrying<Middleware>(name, (req, res, next) => runOnNode(handler, req, res, next), {
    handle: handler,
  });
}

/** Like `toMiddleware`, for a handler that always answers, and so can do without `next`. */
export function toRoute(
  name: string,
  handler: Handler,
  marks?: Omit<Carried, 'handle'>,
): RouteHandler {
  const route: RouteHandler = (req, res, next) => {
    try {
      checkIsMounted(req);
      // With no `next` to take it, the mistake would be a rejection that nobody handles.
      if (!isFunction(next)) checkIsResponse(res);
    } catch (mistake) {
      if (isFunction(next)) return next(mistake);
      throw mistake;
    }
    runOnNode(handler, req, res, next);
  };
  return carrying(name, route, { ...marks, handle: handler });
}
