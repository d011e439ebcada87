import { ConfigError } from '../base/errors';
import { andThen } from '../base/maybe-async';
import { isFunction } from '../base/option-checks';
import { typeName } from '../base/values';
import type { Handler } from '../http/exchange';
import type { GuardCore } from './guard';

// Each guard, route rule and route is Node middleware that also carries its handler. So an adapter
// takes the objects that the app already has. The symbol is registered, for other copies of jwtgate.
const CARRIED = Symbol.for('jwtgate.handler');

export interface Carried {
  handle: Handler;
  guard?: GuardCore;
  isRule?: true;
  /** Whether it is `guard.forwardAuth`, which says yes by answering. */
  isForwardAuth?: true;
}

/** Tracers and profilers show a function's name, which would otherwise be empty. */
export function named<T extends object>(name: string, middleware: T): T {
  return Object.defineProperty(middleware, 'name', { value: name });
}

/** The name of an adapter's function, such as "jwtgate.guard+jwtgate.requireScopes". */
export function nameOfChain(middleware: readonly unknown[]): string {
  return middleware.map((one) => (one as { name: string }).name).join('+');
}

export function carrying<T extends object>(name: string, middleware: T, carried: Carried): T {
  return Object.defineProperty(named(`jwtgate.${name}`, middleware), CARRIED, { value: carried });
}

export function carriedBy(middleware: unknown): Carried | undefined {
  return isFunction(middleware) ? (Reflect.get(middleware, CARRIED) as Carried) : undefined;
}

/** Whether this is a guard or a route rule, which a public route does without. */
export function asksForToken(middleware: unknown): boolean {
  const { guard, isRule } = carriedBy(middleware) ?? {};
  return Boolean(guard ?? isRule);
}

/** Throws if a route rule or a guard stands after `guard.forwardAuth`, where it would never run. */
export function refuseUnreachedRules(middleware: readonly unknown[]): void {
  const at = middleware.findIndex((one) => carriedBy(one)?.isForwardAuth);
  if (at === -1 || !middleware.slice(at + 1).some(asksForToken)) return;
  throw new ConfigError(
    'guard.forwardAuth sends the response, so a rule after it would never run. Give the rule to ' +
      "the route itself: guard.forwardAuth({ headers }, requireScopes('a')).",
  );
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
  refuseUnreachedRules(middleware);
  const handleRest = chainOf(owner, rest);
  return (exchange) => andThen(handle(exchange), (answer) => answer ?? handleRest(exchange));
}
