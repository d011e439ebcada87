import type { IncomingMessage, OutgoingHttpHeader, ServerResponse } from 'node:http';
import { isFunction } from '../../base/option-checks';
import { isObject } from '../../base/values';
import { noCaching, overridesCaching } from '../../http/answers';
import type { Reply } from '../../http/exchange';
import { shareState } from '../../http/request-state';
import { NodeOutgoing } from './outgoing';
import { isResponse } from './response';

/** As much of Fastify's request as jwtgate needs. */
export interface FastifyRequestLike {
  raw: object;
  headers: object;
}

/** As much of Fastify's reply as jwtgate needs. */
export interface FastifyReplyLike {
  raw: object;
  sent: boolean;
  code(status: never): unknown;
  header(name: string, value: string): unknown;
  getHeader(name: string): unknown;
  getHeaders(): object;
  removeHeader(name: string): unknown;
  send(payload: never): unknown;
  hijack(): unknown;
}

export function isFastifyReply(res: unknown): res is FastifyReplyLike {
  return isObject(res) && isFunction(res.hijack) && isResponse(res.raw);
}

/**
 * Fastify's reply, which keeps its headers until it hands them to Node's response. Cookies are added
 * to that response as it is sent, so `reply.header('set-cookie', …)` cannot replace them.
 */
export class FastifyOutgoing extends NodeOutgoing {
  constructor(
    request: FastifyRequestLike,
    private readonly reply: FastifyReplyLike,
  ) {
    super(request.raw as IncomingMessage, reply.raw as ServerResponse);
    shareState(request.raw, request);
  }

  override getHeader(name: string): OutgoingHttpHeader | undefined {
    return (this.reply.getHeader(name) as OutgoingHttpHeader | undefined) ?? super.getHeader(name);
  }

  override setHeader(name: string, value: string): void {
    this.reply.header(name, value);
  }

  override forbidCaching(): void {
    super.forbidCaching();
    const names = Object.keys(this.reply.getHeaders()).filter(overridesCaching);
    for (const name of names) this.reply.removeHeader(name);
    for (const [name, value] of noCaching(this.getHeader('Cache-Control')))
      this.setHeader(name, value);
  }

  override send({ status, headers, body }: Reply): void {
    // Fastify's types narrow the status and the payload to those of each route's schema.
    this.reply.code(status as never);
    for (const [name, value] of Object.entries(headers)) this.setHeader(name, value);
    this.reply.send(body as never);
  }
}

/** The response of Express or of Fastify, for code that may be given either. */
export function outgoingOf(req: object, res: unknown): NodeOutgoing {
  return isFastifyReply(res)
    ? new FastifyOutgoing(req as FastifyRequestLike, res)
    : new NodeOutgoing(req as IncomingMessage, res as ServerResponse);
}
