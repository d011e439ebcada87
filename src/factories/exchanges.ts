import type { IncomingMessage, ServerResponse } from 'node:http';
import { FetchOutgoing } from '../adapters/fetch/outgoing';
import { isFastifyReply, outgoingOf } from '../adapters/node/fastify-outgoing';
import type { FastifyReplyLike } from '../adapters/node/fastify-outgoing';
import { isResponse } from '../adapters/node/response';
import { ConfigError, JwtError } from '../base/errors';
import { isObject, typeName } from '../base/values';
import { keptBody } from '../http/body-stream';
import type { Exchange, Outgoing } from '../http/exchange';
import {
  fetchRequestOf,
  inNodeShape,
  isFetchRequest,
  isHeaders,
  messageOf,
  viewOfHeaders,
} from '../http/requests';

// The members that an app calls itself take the request and the response of any framework.

/** A request of Node, Express or Fastify, a Fetch `Request`, or Hono's `c.req`. */
export type AnyRequest = IncomingMessage | Request | { raw: object };

/** A response of Node or Express, Fastify's reply, a `Headers` to append to, or Hono's context. */
export type AnyResponse = ServerResponse | FastifyReplyLike | Headers | { res: Response };

/** Takes the Fetch `Request` out of Hono's wrapper, which keeps a copy of a body that was read. */
function unwrap(req: object): IncomingMessage | Request {
  const { raw, arrayBuffer } = req as { raw?: Request; arrayBuffer?: () => Promise<ArrayBuffer> };
  if (!isObject(raw) || !isFetchRequest(raw)) return req as IncomingMessage | Request;
  if (arrayBuffer) keptBody.set(raw, arrayBuffer.bind(req));
  return raw;
}

/** The request as the core reads it. What is no request comes back as it is. */
export function viewOf(req: AnyRequest | Headers): IncomingMessage {
  if (isHeaders(req)) return viewOfHeaders(req);
  return isObject(req) ? inNodeShape(unwrap(req)) : (req as IncomingMessage);
}

/** Like `viewOf`, but throws for what is no request. `call` names the member, for the error. */
export function requestFor(call: string, given: AnyRequest | Headers): IncomingMessage {
  const req = viewOf(given);
  if (isObject(req) && isObject(req.headers)) return req;
  throw new ConfigError(
    `sessions.${call} needs Node's or Express's request as \`req\`, with its \`headers\`. ` +
      "Fastify's request and a Fetch Request work too.",
  );
}

/** Hono's default error handler sends an error's `getResponse()`, and otherwise answers 500. */
function forHono(thrown: unknown): unknown {
  if (!(thrown instanceof JwtError)) return thrown;
  Reflect.defineProperty(thrown, 'getResponse', { value: () => thrown.toResponse() });
  return thrown;
}

/** Runs work that sets headers on a response that the app will send. */
export async function withResponse<T>(
  call: string,
  request: IncomingMessage,
  res: AnyResponse,
  work: (exchange: Exchange) => Promise<T>,
): Promise<T> {
  if (isResponse(res) || isFastifyReply(res))
    return work({ request, outgoing: outgoingOf(request, res) });
  const headersOf = (): unknown =>
    isHeaders(res) ? res : (res as { res?: Response } | undefined)?.res?.headers;
  if (!isHeaders(headersOf())) {
    throw new ConfigError(
      `sessions.${call} needs Node's or Express's response as \`res\`, but got ${typeName(res)}. ` +
        "Fastify's reply, Hono's context and a Headers work too.",
    );
  }
  const outgoing = new FetchOutgoing(res as object, 'response');
  const result = await work({ request, outgoing }).catch((thrown: unknown) => {
    throw isHeaders(res) ? thrown : forHono(thrown);
  });
  outgoing.applyTo(headersOf() as Headers);
  return result;
}

/** What knows when a request's connection ends, for a guard that was given no response. */
export function outgoingOfRequest(req: IncomingMessage): Outgoing {
  const [request, message] = [fetchRequestOf(req), messageOf(req)];
  if (request) return FetchOutgoing.of(request, req, false);
  return outgoingOf(message, (message as { res?: unknown }).res);
}
