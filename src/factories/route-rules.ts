import type { IncomingMessage, ServerResponse } from 'node:http';
import { checkIsMounted, runOnNode } from '../adapters/node/middleware';
import { checkIsResponse } from '../adapters/node/response';
import { andThen } from '../base/maybe-async';
import { isFunction } from '../base/option-checks';
import { carrying } from '../guard/mounting';
import { checkAllScopes, checkAnyScope, claimsRule, scopeRule } from '../guard/route-rules';
import { stepUpRule, type AuthenticationOptions } from '../guard/step-up';
import type { Next } from '../http/callbacks';
import type { Handler } from '../http/exchange';
import { inNodeShape } from '../http/requests';
import type { Rule } from '../token/types';

/**
 * Middleware that checks the token of a request that a guard has let in. If you call it as
 * `rule(req, undefined, next)`, it refuses by calling `next(error)` instead of sending a response.
 */
export type RouteRule = {
  // Declared as a method, so that the type stays interchangeable with `Middleware`.
  method(req: IncomingMessage | Request, res: ServerResponse | undefined, next: Next): void;
}['method'];

function toRule(name: string, handler: Handler): RouteRule {
  // The guard's `errorHandler` needs a response. Without one, `next` gets the refusal.
  const withoutResponse: Handler = (exchange) =>
    andThen(handler(exchange), (answer) => answer && { ...answer, errorHandler: undefined });
  const rule: RouteRule = (req, res, next) => {
    checkIsMounted(req);
    // Catches the mistake `anyOf(requireScopes('a'))`, which calls this with claims and a request.
    if (!isFunction(next)) checkIsResponse(res);
    runOnNode(res ? handler : withoutResponse, inNodeShape(req), res as ServerResponse, next);
  };
  return carrying(name, rule, { handle: handler, isRule: true });
}

/**
 * Makes a route rule that answers 403 `forbidden` unless `rule` returns `true` for the token's
 * claims. Mount it after a guard.
 * @example
 * ```ts
 * import { claimIncludes, requireClaims } from 'jwtgate';
 *
 * app.get('/admin', requireClaims(claimIncludes('roles', 'admin')), handler);
 * ```
 */
export function requireClaims(rule: Rule): RouteRule {
  return toRule('requireClaims', claimsRule(rule));
}

/**
 * Makes a route rule that answers 403 `insufficient_scope` unless the token has all of the given
 * scopes. Mount it after a guard.
 * @example
 * ```ts
 * import { requireScopes } from 'jwtgate';
 *
 * app.delete('/orders/:id', requireScopes('orders:write'), handler);
 * ```
 */
export function requireScopes(...scopes: string[]): RouteRule {
  return toRule('requireScopes', scopeRule('requireScopes', scopes, checkAllScopes));
}

/**
 * Makes a route rule that answers 403 `insufficient_scope` unless the token has at least one of the
 * given scopes. Mount it after a guard.
 * @example
 * ```ts
 * import { requireAnyScope } from 'jwtgate';
 *
 * app.get('/orders', requireAnyScope('orders:read', 'orders:write'), handler);
 * ```
 */
export function requireAnyScope(...scopes: string[]): RouteRule {
  return toRule('requireAnyScope', scopeRule('requireAnyScope', scopes, checkAnyScope));
}

/**
 * Makes a route rule for step-up authentication (RFC 9470). The rule answers 401
 * `authentication_insufficient` if the user authenticated too long ago, or by a method that you do
 * not accept. The rule does not verify the token, so mount a guard before the rule.
 * @example
 * ```ts
 * import { requireAuthentication } from 'jwtgate';
 *
 * app.post('/payouts', requireAuthentication({ maxAge: '5m', acr: 'mfa' }), handler);
 * ```
 * @see docs/guides/step-up.md
 */
export function requireAuthentication(options: AuthenticationOptions): RouteRule {
  return toRule('requireAuthentication', stepUpRule(options));
}
