import type { IncomingMessage } from 'node:http';
import { createParamDecorator, HttpException, SetMetadata } from '@nestjs/common';
import type { ExecutionContext } from '@nestjs/common';
import { ConfigError } from '../base/errors';
import { quote } from '../base/text';
import { isObject, own, toList } from '../base/values';
import { findContext } from '../guard/context';
import { chainOf } from '../guard/mounting';
import { replyTo } from '../http/answers';
import type { Middleware } from '../http/callbacks';
import { NO_RESPONSE } from '../http/exchange';
import { checkIsRequest, messageOf } from '../http/requests';
import { isFastifyReply, outgoingOf } from './node/fastify-outgoing';
import { checkIsResponse } from './node/response';

const PUBLIC = 'jwtgate:public';
/** Where `@UseGuards` keeps its list. */
const GUARDS = '__guards__';

/** What `toNest` returns: a guard for NestJS, which can also run a route from a controller. */
export interface NestGuard {
  /** Makes the object a `CanActivate`. NestJS calls this method, with its `ExecutionContext`. */
  canActivate(context: object): Promise<boolean>;
  /**
   * Runs a route, such as `sessions.login`, from a controller's method. Pass the method's `@Req()`
   * and `@Res()`, and return the promise, so that a refusal reaches your exception filters.
   */
  handle(req: object, res: object): Promise<void>;
}

function metadataOf(key: string, target: object): unknown {
  // Only own metadata: a controller does not become public by extending a public one.
  const reflect = Reflect as unknown as { getOwnMetadata(key: string, target: object): unknown };
  return reflect.getOwnMetadata(key, target);
}

/** The nearest decorator decides: the method's, and then the class's. In a tie, the guard runs. */
function isPublic(context: ExecutionContext, guard?: NestGuard): boolean {
  for (const target of [context.getHandler(), context.getClass()]) {
    if (guard && toList<unknown>(metadataOf(GUARDS, target)).includes(guard)) return false;
    if (metadataOf(PUBLIC, target) === true) return true;
  }
  return false;
}

function requestOf(context: ExecutionContext): [req: IncomingMessage, res: unknown] {
  const type = context.getType<string>();
  if (type === 'http') return context.getArgs();
  // Apollo's context has `req`, and that of Mercurius has `reply` too.
  const given = type === 'graphql' ? context.getArgByIndex<unknown>(2) : undefined;
  const { req, reply } = isObject(given) ? given : ({} as Record<string, unknown>);
  if (isObject(req) && isObject(req.headers))
    return [req as unknown as IncomingMessage, reply ?? req.res];
  throw new ConfigError(
    `jwtgate finds no HTTP request in this ${quote(type)} context. For a gateway, use guardSockets ` +
      'from jwtgate/socket.io, and mark the gateway with @Public().',
  );
}

/**
 * Turns jwtgate's guards, route rules and routes into a guard for NestJS, on the Express or the
 * Fastify platform. They run in the given order. A refusal reaches your exception filters as an
 * `HttpException`, whose `cause` is the `JwtError`.
 * @see docs/guides/frameworks/nestjs.md
 */
export function toNest(...middleware: Middleware[]): NestGuard {
  const handle = chainOf('toNest', middleware);

  /** Gives whether the request goes on. */
  async function run(req: object, res: unknown): Promise<boolean> {
    const outgoing = res ? outgoingOf(req, res) : undefined;
    const answer = await handle({
      request: req as IncomingMessage,
      outgoing: outgoing ?? NO_RESPONSE,
    });
    if (!answer) return true;
    if ('error' in answer) {
      if (outgoing?.canSetHeaders()) replyTo(answer, outgoing);
      throw new HttpException(answer.error.toJSON(), answer.error.status, { cause: answer.error });
    }
    outgoing?.send(answer);
    return false;
  }

  const guard: NestGuard = {
    async canActivate(given) {
      const context = given as ExecutionContext;
      if (isPublic(context, guard) || (await run(...requestOf(context)))) return true;
      // The response is sent, as for a redirect. Any result would make NestJS send a second one.
      return new Promise(() => undefined);
    },
    async handle(req, res) {
      checkIsRequest('handle(req, res)', req);
      if (!isFastifyReply(res)) checkIsResponse(res);
      if (await run(req, res)) throw new HttpException('Not Found', 404);
    },
  };
  return guard;
}

/**
 * Marks a controller or one of its methods as public. The guards from `toNest` that are mounted
 * further out, such as a global guard, then do not run for it.
 */
export function Public(): ClassDecorator & MethodDecorator {
  return SetMetadata(PUBLIC, true);
}

const claimsParameter = createParamDecorator((name: string | undefined, context) => {
  const [req] = requestOf(context);
  const found = findContext(req) ?? findContext(messageOf(req));
  if (!found && !isPublic(context)) {
    throw new ConfigError(
      '@Claims() needs a guard. Mount toNest(guard) globally or with @UseGuards.',
    );
  }
  const claims = found?.verified?.claims;
  return name === undefined ? claims : own(claims, name);
});

/**
 * Gives a method's parameter the claims of the request's token, or only the claim `name`. The
 * parameter is `undefined` for an anonymous request, as on a public route.
 */
export function Claims(name?: string): ParameterDecorator {
  return claimsParameter(name);
}
