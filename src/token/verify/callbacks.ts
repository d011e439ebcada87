import type { IncomingMessage } from 'node:http';
import { JwtError } from '../../base/errors';
import { andThen, type MaybePromise } from '../../base/maybe-async';
import { typeName } from '../../base/values';
import type { ParsedToken } from '../parsed-token';
import { applyCustomClaims } from './custom-claims';
import type { TokenRules } from './options';

export type Callbacks = Pick<TokenRules<unknown>, 'customClaims' | 'verifyClaims' | 'isRevoked'>;

export function explainAnswer(rule: string, answer: unknown): string {
  return answer === false
    ? `${rule} returned false.`
    : `${rule} returned ${typeName(answer)}; only true passes.`;
}

export function refuseRevoked(
  isRevoked: Callbacks['isRevoked'],
  parsed: ParsedToken,
  req: IncomingMessage | undefined,
): MaybePromise<void> {
  return andThen(isRevoked?.(parsed.copy(), req), (revoked) => {
    if (revoked) throw new JwtError('token_revoked', { detail: 'isRevoked says so.' });
  });
}

/** Runs the app's callbacks, each on its own copy of the claims. Returns the claims for the app. */
export function runCallbacks(
  { customClaims, verifyClaims, isRevoked }: Callbacks,
  parsed: ParsedToken,
  req: IncomingMessage | undefined,
): MaybePromise<unknown> {
  const claims = parsed.copyClaims();
  if (!customClaims && !verifyClaims && !isRevoked) return claims;

  return andThen(customClaims ? applyCustomClaims(customClaims, claims) : claims, (output) =>
    andThen(verifyClaims ? verifyClaims(parsed.copyClaims(), req) : true, (answer: unknown) => {
      if (answer !== true) {
        throw new JwtError('claim_invalid', { detail: explainAnswer('verifyClaims', answer) });
      }
      return andThen(refuseRevoked(isRevoked, parsed, req), () => output);
    }),
  );
}
