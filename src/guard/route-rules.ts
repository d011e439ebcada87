import type { IncomingMessage, ServerResponse } from 'node:http';
import { ConfigError, JwtError } from '../base/errors';
import { andThen, attempt, type MaybePromise } from '../base/maybe-async';
import { isFunction, refuseUncalled } from '../base/option-checks';
import { quote } from '../base/text';
import { explainAnswer } from '../token/verify/callbacks';
import type { ParsedToken } from '../token/parsed-token';
import { checkRule, checkSome, membersOfClaim } from '../token/claim-rules';
import type { Rule } from '../token/types';
import { isText, own } from '../base/values';
import { checkIsMounted, checkIsResponse } from '../http/arguments';
import { inNodeShape } from '../http/fetch-request';
import { requireNext } from '../http/respond';
import { DEFAULT_REALM, isWord, type Demands } from '../http/challenge';
import { findContext, isRefused, type AuthContext, type RuleSettings } from './context';
import { refuse } from './refuse';
import type { Next } from '../http/types';

/**
 * Middleware that checks the token of a request that a guard has let in. If you call it as
 * `rule(req, undefined, next)`, it refuses by calling `next(error)` instead of sending a response.
 */
export type RouteRule = {
  // Declared as a method, so that the type stays interchangeable with `Middleware`.
  method(req: IncomingMessage | Request, res: ServerResponse | undefined, next: Next): void;
}['method'];

function explainMissing(context: AuthContext | undefined): string {
  if (!context) return 'No guard has passed this request. Mount jwtMiddleware before the rule.';
  return isRefused(context)
    ? 'The latest verifyRequest refused this request.'
    : 'The guard passed this request as anonymous, but the route has a rule.';
}

/** Makes a route rule from a check. It trusts only the nearest guard's record, never `req.user`. */
export function behindGuard(
  check: (parsed: ParsedToken, req: IncomingMessage, guard: RuleSettings) => MaybePromise<void>,
  demands?: Demands,
): RouteRule {
  return (request, response, given) => {
    checkIsMounted(request);
    // Catches the mistake `anyOf(requireScopes('a'))`, which calls this with claims and a request.
    if (!isFunction(given)) checkIsResponse(response);
    const req = inNodeShape(request);
    const res = response as ServerResponse;
    const next = requireNext(req, res, given);
    const context = findContext(request);
    const { verified, guard } = context ?? {};
    const run = (): MaybePromise<void> => {
      if (verified) return check(verified.parsed, req, guard as RuleSettings);
      throw new JwtError('token_missing', { detail: explainMissing(context) });
    };
    void attempt(
      run,
      () => next(),
      (thrown) => {
        const errorHandler = response && guard?.errorHandler;
        const settings = { realm: DEFAULT_REALM, ...guard, errorHandler };
        refuse(settings, thrown, [req, res, next], verified && demands);
      },
    );
  };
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
  refuseUncalled('requireClaims', rule);
  checkRule(rule, 'rule');
  return behindGuard((parsed, req) =>
    andThen(rule(parsed.copyClaims(), req), (answer: unknown) => {
      if (answer === true) return;
      throw new JwtError('forbidden', { detail: explainAnswer('The rule', answer) });
    }),
  );
}

/** The scopes that a token was granted. */
export function scopesOf(claims: object): string[] {
  return membersOfClaim(own(claims, 'scope') ?? own(claims, 'scp')).filter(isText);
}

function insufficientScope(fault: string, granted: readonly string[]): JwtError {
  const detail = `The token ${fault}; its scopes are ${quote(granted)}.`;
  return new JwtError('insufficient_scope', { detail });
}

export function checkAllScopes(claims: object, scopes: readonly string[]): void {
  const granted = scopesOf(claims);
  const missing = scopes.filter((scope) => !granted.includes(scope));
  if (missing.length > 0) throw insufficientScope(`lacks ${quote(missing)}`, granted);
}

function checkAnyScope(claims: object, scopes: readonly string[]): void {
  const granted = scopesOf(claims);
  if (scopes.some((scope) => granted.includes(scope))) return;
  throw insufficientScope(`needs one of ${quote(scopes)}`, granted);
}

function scopeRule(owner: string, scopes: string[], check: typeof checkAllScopes): RouteRule {
  refuseUncalled(owner, scopes[0]);
  checkSome(owner, 'scope', scopes);
  if (!scopes.every(isWord)) {
    throw new ConfigError(
      `Give each scope as an argument of its own, in ASCII with no spaces: ${owner}('a', 'b').`,
    );
  }
  return behindGuard(({ claims }) => check(claims, scopes), { scopes });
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
  return scopeRule('requireScopes', scopes, checkAllScopes);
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
  return scopeRule('requireAnyScope', scopes, checkAnyScope);
}
