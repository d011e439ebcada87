import type { Context, MiddlewareHandler } from 'hono' with { 'resolution-mode': 'import' };
import type { StatusCode } from 'hono/utils/http-status' with { 'resolution-mode': 'import' };
import { randomUUID } from 'node:crypto';
import { JwtError } from '../base/errors';
import { own } from '../base/values';
import { chainOf, named, nameOfChain } from '../guard/mounting';
import { addRefusalHeaders } from '../http/answers';
import { keptBody } from '../http/body-stream';
import type { Middleware } from '../http/callbacks';
import { shareState } from '../http/request-state';
import { inNodeShape, linkHeaders } from '../http/requests';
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
      linkHeaders(replacement);
      raw = replacement;
    },
  });
}

/** Adds a default Cache-Control as soon as there is a response, so that a later `cache()` obeys it. */
function showCaching(c: Context, outgoing: FetchOutgoing): void {
  const prototype = Object.getPrototypeOf(c) as object;
  Object.defineProperty(c, 'res', {
    configurable: true,
    get: (): unknown => Reflect.get(prototype, 'res', c),
    set(response: Response | undefined) {
      Reflect.set(prototype, 'res', response, c);
      const lacksHeader = response && response.status >= 200 && !c.res.headers.has('Cache-Control');
      if (lacksHeader) c.header('Cache-Control', outgoing.defaultCaching);
    },
  });
}

/** An earlier `etag()` would make a 304 of a response that the client has, and drop the new cookies. */
function preventNotModified(c: Context): void {
  const [known, etag] = [c.req.header('If-None-Match'), c.res.headers.get('ETag')];
  const mayMatch = known !== undefined && (!etag || known.includes(etag.replace(/^W\//, '')));
  if (mayMatch && c.res.ok) c.header('ETag', `W/"${randomUUID()}"`);
}

/** Whether Node's server has sent a response already, as after an earlier `timeout()`. */
function isSent({ env }: { env: unknown }): boolean {
  return (own(env, 'outgoing') as { headersSent?: boolean } | undefined)?.headersSent === true;
}

/**
 * Turns jwtgate's guards, route rules and routes into middleware or a route's handler for Hono. They
 * run in the given order. A refusal is thrown to `app.onError`, as a `JwtError` that also has the
 * method `getResponse()` of Hono's `HTTPException`.
 * @see docs/guides/frameworks/hono.md
 */
export function toHono(...middleware: Middleware[]): MiddlewareHandler {
  const handle = chainOf('toHono', middleware);

  const run: MiddlewareHandler = async (c, next) => {
    const { raw } = c.req;
    if (raw.method !== 'GET') followBody(c);
    const request = inNodeShape(raw);
    const outgoing = FetchOutgoing.open(raw, request, true);
    try {
      const answer = await handle({ request, outgoing });
      if (!answer) {
        if (outgoing.defaultCaching) showCaching(c, outgoing);
        await next();
      } else if ('error' in answer) {
        addRefusalHeaders(answer, outgoing);
        throw await toException(answer.error);
      } else
        c.res = c.newResponse(answer.body ?? null, answer.status as StatusCode, answer.headers);
    } catch (thrown) {
      // Hono copies the headers of `c.res` to the response that `onError` gives.
      await outgoing.fail(() => c.res.headers);
      throw thrown;
    }
    const response = await outgoing.finish(c.finalized && !isSent(c) ? c.res : undefined);
    if (!response || response === c.res) return;
    // Clears `c.res` first, since Hono would put its headers and cookies over the new ones.
    c.res = undefined;
    c.res = response;
    if (outgoing.isRenewal) preventNotModified(c);
  };
  return named(nameOfChain(middleware), run);
}
