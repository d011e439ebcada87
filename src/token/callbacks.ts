import type { IncomingMessage } from 'node:http';
import { JwtError } from '../errors';
import { andThen, type MaybePromise } from '../maybe-async';
import { typeName } from '../values';
import type { Contents } from './contents';
import { applyCustomClaims } from './custom-claims';
import type { TokenRules } from './verifier-options';

export function explainAnswer(rule: string, answer: unknown): string {
  return answer === false
    ? `${rule} returned false.`
    : `${rule} returned ${typeName(answer)}; only true passes.`;
}

/** Runs the app's own checks, each on its own copy, and gives the claims to attach. */
export function runCallbacks(
  { customClaims, verifyClaims, isRevoked }: TokenRules<unknown>,
  contents: Contents,
  req: IncomingMessage | undefined,
): MaybePromise<unknown> {
  const claims = contents.copyClaims();
  if (!customClaims && !verifyClaims && !isRevoked) return claims;

  return andThen(customClaims ? applyCustomClaims(customClaims, claims) : claims, (output) =>
    andThen(verifyClaims ? verifyClaims(contents.copyClaims(), req) : true, (answer: unknown) => {
      if (answer !== true) {
        throw new JwtError('claim_invalid', { detail: explainAnswer('verifyClaims', answer) });
      }
      return andThen(isRevoked?.(contents.copy(), req), (revoked) => {
        if (revoked) throw new JwtError('token_revoked', { detail: 'isRevoked says so.' });
        return output;
      });
    }),
  );
}
