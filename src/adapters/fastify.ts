import type { IncomingMessage } from 'node:http';
import { toError } from '../base/errors';
import { andThen, attempt, type MaybePromise } from '../base/maybe-async';
import { isFunction } from '../base/option-checks';
import { chainOf, named, nameOfChain } from '../guard/mounting';
import { addRefusalHeaders } from '../http/answers';
import type { Middleware, Next } from '../http/callbacks';
import { FastifyOutgoing } from './node/fastify-outgoing';
import type { FastifyReplyLike, FastifyRequestLike } from './node/fastify-outgoing';

/** What `toFastify` returns: a hook, such as `onRequest`, or the handler of a route. */
export interface FastifyHandler {
  /** In an async hook of your own, await this call, and then stop if `reply.sent` is true. */
  (request: FastifyRequestLike, reply: FastifyReplyLike): Promise<void>;
  (request: FastifyRequestLike, reply: FastifyReplyLike, ...rest: unknown[]): void;
}

/**
 * Turns jwtgate's guards, route rules and routes into a hook or a route's handler for Fastify. They
 * run in the given order. A refusal goes to Fastify's error handler as a `JwtError`.
 * @see docs/guides/frameworks/fastify.md
 */
export function toFastify(...middleware: Middleware[]): FastifyHandler {
  const handle = chainOf('toFastify', middleware);

  /** Gives whether the request goes on. A refusal is thrown, for Fastify's error handler. */
  function run(request: FastifyRequestLike, reply: FastifyReplyLike): MaybePromise<boolean> {
    const outgoing = new FastifyOutgoing(request, reply);
    return andThen(
      handle({ request: request as unknown as IncomingMessage, outgoing }),
      (answer) => {
        if (!answer) return true;
        if ('error' in answer) {
          addRefusalHeaders(answer, outgoing);
          reply.code(answer.error.status as never);
          throw answer.error;
        }
        outgoing.send(answer);
        return false;
      },
    );
  }

  /** For a route's handler, and for an app's own async hook that awaits this one. */
  async function runAndWait(request: FastifyRequestLike, reply: FastifyReplyLike): Promise<void> {
    if (await run(request, reply)) return;
    // A reply is a thenable, which settles when the response has ended or the client has hung up.
    await Promise.resolve(reply);
    // After a hang-up, Fastify would take the request for unanswered, and go on to its handler.
    if (!reply.sent) reply.hijack();
  }

  function hook(request: FastifyRequestLike, reply: FastifyReplyLike, ...rest: unknown[]): unknown {
    const done = rest.at(-1) as Next;
    if (!isFunction(done)) return runAndWait(request, reply);
    return void attempt(
      () => run(request, reply),
      (goesOn) => (goesOn ? done() : undefined),
      (thrown) => done(toError(thrown)),
    );
  }
  return named(nameOfChain(middleware), hook as FastifyHandler);
}
