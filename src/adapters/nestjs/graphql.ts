import type { IncomingMessage } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import { warningOnce } from '../../base/warnings';
import { checkedOneOf, newPart } from '../../guard/context';
import { opensSocket } from '../../http/cross-origin';
import { RequestNote } from '../../http/request-state';

// NestJS runs the guards of a GraphQL query once for each field, and the client chooses the fields
// and their order. So each field is a part of the request, which sees only its own guards' records.

const NO_REPLY =
  'The GraphQL context has no response, so jwtgate cannot renew cookies. Set ' +
  'context: (req, reply) => ({ req, reply }) on Fastify, or ({ req, res }) => ({ req, res }).';

const warnOfResponse = warningOnce('response_missing');

/** The part with which every field begins: what middleware found before any field ran. */
const beginnings = new RequestNote<object>();

/** Each field's part so far, by the resolver's `info` argument. */
const parts = new WeakMap<object, object>();

type Run = (req: IncomingMessage, res: unknown, part: object) => Promise<boolean>;

export function partOf(context: ExecutionContext, req: IncomingMessage): object {
  if (!beginnings.get(req)) beginnings.set(req, newPart(checkedOneOf(req)));
  return parts.get(context.getArgByIndex(3)) ?? (beginnings.get(req) as object);
}

/** Fields that have passed the same guards so far share one run, since a query may have thousands. */
export function createFieldRunner(
  run: Run,
): (context: ExecutionContext, req: IncomingMessage, res: unknown) => Promise<boolean> {
  const runs = new WeakMap<object, { part: object; result: Promise<boolean> }>();

  return (context, req, res) => {
    const from = partOf(context, req);
    const part = runs.get(from)?.part ?? newPart(from);
    const result = runs.get(from)?.result ?? run(req, res, part);
    // With no response, this may be a subscription's handshake, which is checked anew each time.
    if (res && !opensSocket(req)) runs.set(from, { part, result });
    else if (req.headers.cookie && !opensSocket(req)) warnOfResponse(NO_REPLY);
    parts.set(context.getArgByIndex(3), part);
    return result;
  };
}
