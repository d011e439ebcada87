import type { IncomingMessage } from 'node:http';
import { ConfigError, JwtError } from '../base/errors';
import { andThen, attempt, type MaybePromise } from '../base/maybe-async';
import { refuseUncalled } from '../base/option-checks';
import { quote } from '../base/text';
import { isText, own } from '../base/values';
import { DEFAULT_REALM, isWord, type Demands } from '../http/challenge';
import type { Answer, Handler } from '../http/exchange';
import { checkRule, checkSome, membersOfClaim } from '../token/claim-rules';
import type { Rule } from '../token/types';
import { explainAnswer } from '../token/verify/callbacks';
import type { Verified } from '../token/verify/verify-token';
import { findContext, isRefused, type AuthContext, type RuleSettings } from './context';
import { DECISIONS, describeDecision } from './decisions';
import { refuse } from './refusals';

function explainNoPass(context: AuthContext | undefined): string {
  if (!context) return 'No guard has passed this request. Mount jwtMiddleware before the rule.';
  return isRefused(context)
    ? 'The latest verifyRequest refused this request.'
    : 'The guard passed this request as anonymous, but the route has a rule.';
}

/** Makes a route rule from a check. It trusts only the nearest guard's record, never `req.user`. */
export function behindGuard(
  check: (verified: Verified, req: IncomingMessage, guard: RuleSettings) => MaybePromise<void>,
  demands?: Demands,
): Handler {
  return (exchange) => {
    const publish = DECISIONS.begin();
    const context = findContext(exchange.part ?? exchange.request);
    const { verified, guard } = context ?? {};
    const run = (): MaybePromise<void> => {
      if (verified) return check(verified, exchange.request, guard as RuleSettings);
      throw new JwtError('token_missing', { detail: explainNoPass(context) });
    };
    return attempt<unknown, Answer | undefined>(
      run,
      () => {
        publish?.(describeDecision('rule', 'passed', verified));
        return undefined;
      },
      (thrown) => {
        publish?.(describeDecision('rule', 'refused', verified, thrown));
        return refuse(guard ?? { realm: DEFAULT_REALM }, thrown, exchange, verified && demands);
      },
    );
  };
}

export function claimsRule(rule: Rule): Handler {
  refuseUncalled('requireClaims', rule);
  checkRule(rule, 'rule');
  return behindGuard(({ parsed }, req) =>
    andThen(rule(parsed.copyClaims(), req), (answer: unknown) => {
      if (answer === true) return;
      throw new JwtError('forbidden', { detail: explainAnswer('The rule', answer) });
    }),
  );
}

/** Reads a list of scopes, or a text with spaces between them. Anything else grants none. */
export function toScopes(value: unknown): string[] {
  return membersOfClaim(value).filter(isText);
}

export function grantedScopes({ scopes, parsed: { claims } }: Verified): readonly string[] {
  return scopes ?? toScopes(own(claims, 'scope') ?? own(claims, 'scp'));
}

function insufficientScope(fault: string, verified: Verified): JwtError {
  const source = verified.scopes ? 'the list from `scopesOf` is' : 'its scopes are';
  const detail = `The token ${fault}; ${source} ${quote(grantedScopes(verified))}.`;
  return new JwtError('insufficient_scope', { detail });
}

export function checkAllScopes(verified: Verified, scopes: readonly string[]): void {
  const granted = grantedScopes(verified);
  const missing = scopes.filter((scope) => !granted.includes(scope));
  if (missing.length > 0) throw insufficientScope(`lacks ${quote(missing)}`, verified);
}

export function checkAnyScope(verified: Verified, scopes: readonly string[]): void {
  const granted = grantedScopes(verified);
  if (scopes.some((scope) => granted.includes(scope))) return;
  throw insufficientScope(`needs one of ${quote(scopes)}`, verified);
}

export function scopeRule(owner: string, scopes: string[], check: typeof checkAllScopes): Handler {
  refuseUncalled(owner, scopes[0]);
  checkSome(owner, 'scope', scopes);
  if (!scopes.every(isWord)) {
    throw new ConfigError(
      `Give each scope as an argument of its own, in ASCII with no spaces: ${owner}('a', 'b').`,
    );
  }
  return behindGuard((verified) => check(verified, scopes), { scopes });
}
