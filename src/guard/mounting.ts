import { ConfigError } from '../base/errors';
import { andThen } from '../base/maybe-async';
import { isFunction } from '../base/option-checks';
import { typeName } from '../base/values';
import type { Handler } from '../http/exchange';
import type { GuardCore } from './guard';

// Each guard, route rule and route is Node middleware that also carries its handler. So an adapter
// takes the objects that the app already has. The symbol is registered, for other copies of jwtgate.
const CARRIED = Symbol.for('jwtgate.handler');

interface Carried {
  handle: Handler;
  guard?: GuardCore;
  isRule?: true;
}

export function carrying<T extends object>(middleware: T, carried: Carried): T {
  return Object.defineProperty(middleware, CARRIED, { value: carried });
}

export function carriedBy(middleware: unknown): Carried | undefined {
  return isFunction(middleware) ? (Reflect.get(middleware, CARRIED) as Carried) : undefined;
}

/** Whether this is a guard or a route rule, which a public route does without. */
export function asksForToken(middleware: unknown): boolean {
  const { guard, isRule } = carriedBy(middleware) ?? {};
  return Boolean(guard ?? isRule);
}

/** Joins jwtgate's middleware into one handler, which runs each until one of them answers. */
export function chainOf(owner: string, middleware: readonly unknown[]): Handler {
  const [first, ...rest] = middleware;
  const handle = carriedBy(first)?.handle;
  if (!handle) {
    throw new ConfigError(
      `${owner} takes jwtgate's own guards, route rules and routes, but got ` +
        `${isFunction(first) ? 'another function' : typeName(first)}. Call each factory, as in ` +
        `${owner}(sessions.middleware(), requireScopes('a')).`,
    );
  }
  if (rest.length === 0) return handle;
  const handleRest = chainOf(owner, rest);
  return (exchange) => andThen(handle(exchange), (answer) => answer ?? handleRest(exchange));
}
