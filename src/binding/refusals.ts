import { JwtError } from '../base/errors';

/** How far the clock of a client, a provider or another instance may be off, in seconds. */
export const CLOCK_SKEW = 60;

/** The refusal for a faulty DPoP proof. Its challenge says `invalid_dpop_proof`. */
export function badProof(detail: string): JwtError {
  return new JwtError('proof_invalid', { message: 'The DPoP proof is not valid.', detail });
}

/** The refusal for a `cnf` that does not fit the request. Its challenge says `invalid_token`. */
export function notProven(detail: string, message?: string): JwtError {
  const code = 'proof_invalid';
  return new JwtError(code, { message, detail, failures: [{ claim: 'cnf', code }] });
}
