import type { IncomingMessage } from 'node:http';
import { createParamDecorator, HttpException, type ExecutionContext } from '@nestjs/common';
import { ConfigError } from '../../base/errors';
import type { MaybePromise } from '../../base/maybe-async';
import { quote } from '../../base/text';
import { isObject, own } from '../../base/values';
import { checkedOneOf, findContext } from '../../guard/context';
import { asksForToken, chainOf } from '../../guard/mounting';
import { addRefusalHeaders } from '../../http/answers';
import type { Middleware } from '../../http/callbacks';
import { NO_RESPONSE, type Handler } from '../../http/exchange';
import { checkIsRequest } from '../../http/requests';
import { isFastifyReply, outgoingOf } from '../node/fastify-outgoing';
import { checkIsResponse } from '../node/response';
import { createFieldRunner, partOf } from './graphql';
import { isOutsidePublic, markerOf, markPublic } from './public';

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

function requestOf(context: ExecutionContext): [req: IncomingMessage, res: unknown] {
  const type = context.getType<string>();
  if (type === 'http') return context.getArgs();
  const given = type === 'graphql' ? context.getArgByIndex<unknown>(2) : undefined;
  const { req, reply, res } = isObject(given) ? given : ({} as Record<string, unknown>);
  if (isObject(req) && isObject(req.headers))
    return [req as unknown as IncomingMessage, reply ?? res ?? req.res];
  throw new ConfigError(
    `jwtgate finds no HTTP request in this ${quote(type)} context. For a gateway, use guardSockets ` +
      'from jwtgate/socket.io, mark the gateway with @Public(), and read socket.data.claims.',
  );
}

/** Gives whether the request goes on. A refusal is thrown, for the app's exception filters. */
async function run(handle: Handler, req: object, res: unknown, part?: object): Promise<boolean> {
  const outgoing = res ? outgoingOf(req, res) : undefined;
  const answer = await handle({
    request: req as IncomingMessage,
    outgoing: outgoing ?? NO_RESPONSE,
    part,
  });
  if (!answer) return true;
  if ('error' in answer) {
    if (outgoing?.canSetHeaders()) addRefusalHeaders(answer, outgoing);
    throw new HttpException(answer.error.toJSON(), answer.error.status, { cause: answer.error });
  }
  outgoing?.send(answer);
  return false;
}

/**
 * Turns jwtgate's guards, route rules and routes into a guard for NestJS, on the Express or the
 * Fastify platform. They run in the given order. A refusal reaches your exception filters as an
 * `HttpException`, whose `cause` is the `JwtError`.
 * @see docs/guides/frameworks/nestjs.md
 */
export function toNest(...middleware: Middleware[]): NestGuard {
  const handle = chainOf('toNest', middleware);
  // A public route still gets `sessions.sameOrigin`.
  const kept = middleware.filter((one) => !asksForToken(one));
  const handlePublic = kept.length > 0 ? chainOf('toNest', kept) : undefined;
  const runForField = createFieldRunner((req, res, part) => run(handle, req, res, part));

  function check(context: ExecutionContext): MaybePromise<boolean> {
    if (!isOutsidePublic(context)) {
      const [req, res] = requestOf(context);
      return context.getType() === 'http' ? run(handle, req, res) : runForField(context, req, res);
    }
    return (
      !handlePublic ||
      ['ws', 'rpc'].includes(context.getType()) ||
      run(handlePublic, ...requestOf(context))
    );
  }

  return {
    async canActivate(context) {
      // After `false`, the response is sent, as for a redirect. Any result would send a second one.
      return (await check(context as ExecutionContext)) || new Promise(() => undefined);
    },
    async handle(req, res) {
      checkIsRequest('handle(req, res)', req);
      if (!isFastifyReply(res)) checkIsResponse(res);
      if (await run(handle, req, res)) throw new HttpException('Not Found', 404);
    },
  };
}

/**
 * Marks a controller or one of its methods as public. The guards and route rules from `toNest` that
 * are mounted further out, such as a global guard, then do not run for it.
 */
export function Public(): ClassDecorator & MethodDecorator {
  return (owner: object, _name?: string | symbol, method?: PropertyDescriptor): void =>
    markPublic((method?.value ?? owner) as object);
}

const claimsParameter = createParamDecorator((name: string | undefined, context) => {
  const [req] = requestOf(context);
  const found = findContext(
    context.getType() === 'http' ? checkedOneOf(req) : partOf(context, req),
  );
  if (!found && !markerOf(context)) {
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
