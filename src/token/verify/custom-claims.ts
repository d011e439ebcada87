import { isError, JwtError } from '../../base/errors';
import { attempt, type Callback, type MaybePromise } from '../../base/maybe-async';
import { expecting, isFunction, type Check } from '../../base/option-checks';
import { reasonOf } from '../../base/warnings';
import { quote } from '../../base/text';
import { claimError, type Failure } from '../claim-failure';
import type { Claims } from '../types';

/**
 * A schema from a validation library that follows the Standard Schema specification, such as zod,
 * valibot or arktype. Pass the schema, such as `z.object({ ... })`, as `customClaims`.
 */
export interface StandardSchema<T> {
  /** The schema's validation function and output type, which the library provides. */
  readonly '~standard': {
    readonly validate: (value: unknown) => unknown;
    readonly types?: { readonly output: T } | undefined;
  };
}

/**
 * The value of the `customClaims` option: a schema or a function that validates a token's claims.
 * Its output, of type `T`, is what your app gets in place of the claims.
 */
export type CustomClaims<T> = StandardSchema<T> | Callback<[claims: Claims], T>;

interface Issue {
  message: string;
  path?: readonly (PropertyKey | { key: PropertyKey })[];
}

// Test for a schema before testing for a function, because some schemas are functions too.
function isSchema(value: unknown): value is StandardSchema<unknown> {
  return isFunction((value as Partial<StandardSchema<unknown>> | null)?.['~standard']?.validate);
}

export const customClaimsCheck: Check = expecting(
  'a Standard Schema or a function',
  (value) => isSchema(value) || isFunction(value),
);

function toFailure({ message, path = [] }: Issue): Failure {
  const claim = path.map((step) => String(typeof step === 'object' ? step.key : step)).join('.');
  const detail = `customClaims refused ${claim ? quote(claim) : 'the claims'}: ${quote(message)}.`;
  return { claim, code: 'claim_invalid', detail };
}

function outputOf(result: unknown): unknown {
  const { issues, value } = result as { issues?: readonly Issue[]; value?: unknown };
  if (issues) throw claimError(issues.map(toFailure));
  return refuseNothing(value);
}

function refuseNothing(output: unknown): unknown {
  if (isError(output)) return refuseThrown(output);
  if (output !== undefined && output !== null && output !== false) return output;
  throw new JwtError('claim_invalid', { detail: `customClaims returned ${String(output)}.` });
}

function refuseThrown(cause: unknown): never {
  if (cause instanceof JwtError) throw cause;
  throw new JwtError('claim_invalid', { detail: `customClaims threw: ${reasonOf(cause)}`, cause });
}

export function applyCustomClaims(
  custom: CustomClaims<unknown>,
  claims: Claims,
): MaybePromise<unknown> {
  return isSchema(custom)
    ? attempt(() => custom['~standard'].validate(claims), outputOf, refuseThrown)
    : attempt(() => custom(claims), refuseNothing, refuseThrown);
}
