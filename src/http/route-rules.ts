import type { IncomingMessage } from 'node:http';
import { ConfigError, JwtError } from '../errors';
import { andThen, attempt, type MaybePromise } from '../maybe-async';
import { refuseUncalled } from '../options';
import { quote } from '../text';
import { explainAnswer } from '../token/callbacks';
import type { Contents } from '../token/contents';
import { checkRule, checkSome, membersOfClaim } from '../token/rules';
import type { Rule } from '../token/types';
import { own } from '../values';
import { DEFAULT_REALM, isQuotable } from './challenge';
import { findPassage, refuse } from './passage';
import type { Middleware } from './types';

/** Trusts only what the nearest guard recorded, and never `req.user`. */
function behindGuard(
  check: (contents: Contents, req: IncomingMessage) => MaybePromise<void>,
  scope?: string,
): Middleware {
  return (req, res, next) => {
    const { accepted, gate } = findPassage(req) ?? {};
    const run = (): MaybePromise<void> => {
      if (accepted) return check(accepted.contents, req);
      const detail = gate
        ? 'The guard passed this request as anonymous, but the route has a rule.'
        : 'No guard has passed this request. Mount jwtMiddleware before the rule.';
      throw new JwtError('token_missing', { detail });
    };
    void attempt(
      run,
      () => next(),
      (thrown) =>
        refuse(gate ?? { realm: DEFAULT_REALM }, thrown, [req, res, next], accepted && scope),
    );
  };
}

/**
 * Middleware that answers 403 unless the rule says `true` of the token's own claims.
 * @example app.get('/admin', requireClaims(claimIncludes('roles', 'admin')), handler);
 */
export function requireClaims(rule: Rule): Middleware {
  refuseUncalled('requireClaims', rule);
  checkRule(rule, 'rule');
  return behindGuard((contents, req) =>
    andThen(rule(contents.copyClaims(), req), (answer: unknown) => {
      if (answer === true) return;
      throw new JwtError('forbidden', { detail: explainAnswer('The rule', answer) });
    }),
  );
}

/**
 * Middleware that answers 403 unless the token's `scope` or `scp` has all of these.
 * @example app.delete('/orders/:id', requireScopes('orders:write'), handler);
 */
export function requireScopes(...scopes: string[]): Middleware {
  refuseUncalled('requireScopes', scopes[0]);
  checkSome('requireScopes', 'scope', scopes);
  if (!scopes.every((scope) => isQuotable(scope) && !scope.includes(' '))) {
    throw new ConfigError(
      "Give each scope as an argument of its own, in ASCII with no spaces: requireScopes('a', 'b').",
    );
  }
  return behindGuard(({ claims }) => {
    const granted = membersOfClaim(own(claims, 'scope') ?? own(claims, 'scp'));
    const missing = scopes.filter((scope) => !granted.includes(scope));
    if (missing.length === 0) return;
    const held = granted.filter((scope) => typeof scope === 'string');
    const detail = `The token lacks ${quote(missing)}; its scopes are ${quote(held)}.`;
    throw new JwtError('insufficient_scope', { detail });
  }, scopes.join(' '));
}
