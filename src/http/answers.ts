import type { IncomingMessage } from 'node:http';
import { JwtError, toError } from '../base/errors';
import { attempt } from '../base/maybe-async';
import type { ErrorHandler } from './callbacks';
import type { Answer, Exchange, Handler, Outgoing, Refusal, Reply } from './exchange';

/** Headers that some caches obey in place of Cache-Control: those of RFC 9213, and older ones. */
const OVERRIDING = /^(.+-cache-control|surrogate-control|edge-control|x-accel-expires|expires)$/i;

/**
 * The headers that forbid caching, given the app's Cache-Control. Its `no-transform` stays, which
 * keeps compression away from a stream of events.
 */
export function noCaching(cacheControl: unknown): [name: string, value: string][] {
  const isUntouchable = /\bno-transform\b/i.test(String(cacheControl));
  return [
    ['Cache-Control', isUntouchable ? 'no-store, no-transform' : 'no-store'],
    ['Pragma', 'no-cache'],
  ];
}

export function overridesCaching(name: string): boolean {
  return OVERRIDING.test(name);
}

/** How a guard or a route answers the requests that it refuses. */
export interface RefusalPolicy {
  errorHandler?: ErrorHandler | undefined;
  /** Gives the page to which a browser is sent in place of the refusal, if there is one. */
  pageFor?: ((error: JwtError, req: IncomingMessage) => string | undefined) | undefined;
}

export function withBody(status: number, type: string, body: string): Reply {
  const headers = { 'Content-Type': `${type}; charset=utf-8`, 'X-Content-Type-Options': 'nosniff' };
  return { status, headers, body };
}

export function jsonReply(status: number, body: unknown): Reply {
  return withBody(status, 'application/json', JSON.stringify(body));
}

/** A JSON document that is the same for everyone, so that shared caches may keep it. */
export function publicJson({ outgoing }: Exchange, body: string): Reply {
  outgoing.cacheByDefault('public, max-age=300');
  return withBody(200, 'application/json', body);
}

export function noContent(): Reply {
  return { status: 204, headers: {} };
}

export function redirect({ outgoing }: Exchange, location: string): Reply {
  outgoing.forbidCaching();
  return { status: 303, headers: { Location: location } };
}

/** Puts a refusal's headers on the response, whoever writes its body. */
export function addRefusalHeaders({ error }: Refusal, outgoing: Outgoing): void {
  for (const [name, value] of Object.entries(error.headers)) outgoing.setHeader(name, value);
  outgoing.forbidCaching();
}

/** Adds a refusal's headers, and gives the rest of what a client gets by default. */
export function replyTo(refusal: Refusal, outgoing: Outgoing): Reply {
  addRefusalHeaders(refusal, outgoing);
  return jsonReply(refusal.error.status, refusal.error);
}

/** Turns a `JwtError` into the answer, and throws anything else on. */
export function answerFor(
  thrown: unknown,
  { request, outgoing }: Exchange,
  { errorHandler, pageFor }: RefusalPolicy,
): Answer {
  if (!(thrown instanceof JwtError)) throw toError(thrown);
  const page = pageFor && outgoing.canSetHeaders() && pageFor(thrown, request);
  return page ? redirect({ request, outgoing }, page) : { error: thrown, errorHandler };
}

/** Makes a handler of work that refuses by throwing. */
export function refusing(policy: RefusalPolicy, work: Handler): Handler {
  return (exchange) =>
    attempt(
      () => work(exchange),
      (answer) => answer,
      (thrown) => answerFor(thrown, exchange, policy),
    );
}

export function requireMethod(req: IncomingMessage, ...allowed: string[]): void {
  if (allowed.includes(req.method as string)) return;
  const list = allowed.join(', ');
  throw new JwtError('method_not_allowed', { message: `Use ${list}.`, headers: { Allow: list } });
}

/** What the login, refresh and logout routes share: POST only, and never cached. */
export function postRoute(
  policy: RefusalPolicy,
  work: (exchange: Exchange) => Promise<Reply>,
): Handler {
  return refusing(policy, async (exchange) => {
    requireMethod(exchange.request, 'POST');
    exchange.outgoing.forbidCaching();
    return work(exchange);
  });
}
