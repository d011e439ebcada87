import type { Context, MiddlewareHandler } from 'hono' with { 'resolution-mode': 'import' };
import type { StatusCode } from 'hono/utils/http-status' with { 'resolution-mode': 'import' };
import { JwtError } from '../base/errors';
import { chainOf } from '../guard/mounting';
import { replyTo } from '../http/answers';
import { keptBody } from '../http/body-stream';
import type { Middleware } from '../http/callbacks';
import { shareState } from '../http/request-state';
import { inNodeShape } from '../http/requests';
import { FetchOutgoing } from './fetch/outgoing';

let exceptionPrototype: Promise<object> | undefined;

/**
 * Apps recognise a refusal by `instanceof HTTPException`. The class is imported, not required, since
 * Hono 4 has one for each kind of module and most apps are ES modules.
 */
async function makeExceptionPrototype(): Promise<object> {
  const hono = await import('hono/http-exception').catch(() => undefined);
  const members = Object.getOwnPropertyDescriptors(JwtError.prototype);
  return Object.create((hono?.HTTPException ?? Error).prototype, members) as object;
}

/** Gives an error that is both a `JwtError` and Hono's `HTTPException`. */
async function toException(error: JwtError): Promise<Error> {
  const prototype = await (exceptionPrototype ??= makeExceptionPrototype());
  const members = { ...Object.getOwnPropertyDescriptors(error), stack: { value: error.stack } };
  const exception = Object.create(prototype, members) as JwtError;
  return Object.defineProperty(exception, 'getResponse', { value: () => error.toResponse() });
}

/** Middleware may read the body, of which Hono keeps a copy, or replace the request, as bodyLimit does. */
function followBody({ req }: Context): void {
  let { raw } = req;
  keptBody.set(raw, () => req.arrayBuffer());
  Object.defineProperty(req, 'raw', {
    get: () => raw,
    set(replacement: Request) {
      shareState(raw, replacement);
      raw = replacement;
    },
  });
}

/**
 * Turns jwtgate's guards, route rules and routes into middleware or a route's handler for Hono. They
 * run in the given order. A refusal is thrown to `app.onError`, as a `JwtError` that also has the
 * method `getResponse()` of Hono's `HTTPException`.
 * @see docs/guides/frameworks/hono.md
 */
export function toHono(...middleware: Middleware[]): MiddlewareHandler {
  const handle = chainOf('toHono', middleware);

  return async (c, next) => {
    const { raw } = c.req;
    if (raw.method !== 'GET') followBody(c);
    const request = inNodeShape(raw);
    const outgoing = FetchOutgoing.open(raw, request, true);
    try {
      const answer = await handle({ request, outgoing });
      if (!answer) await next();
      else if ('error' in answer) {
        replyTo(answer, outgoing);
        throw await toException(answer.error);
      } else
        c.res = c.newResponse(answer.body ?? null, answer.status as StatusCode, answer.headers);
    } catch (thrown) {
      // Hono copies the headers of `c.res` to the response that `onError` gives.
      await outgoing.fail(() => c.res.headers);
      throw thrown;
    }
    const response = await outgoing.finish(c.finalized ? c.res : undefined);
    if (!response || response === c.res) return;
    // Clears `c.res` first, since Hono would put its headers and cookies over the new ones.
    c.res = undefined;
    c.res = response;
  };
}
