import { andThen, type MaybePromise } from '../../base/maybe-async';
import { quote } from '../../base/text';
import { own, toList, type OneOrMany } from '../../base/values';
import { claimError, invalid, mismatch, type Failure } from '../claim-failure';
import { refusedTypes } from '../claim-types';
import { mediaType, otherKindOf } from '../media-types';
import type { ParsedToken } from '../parsed-token';
import { createTimeCheck, type TimeRules } from './time-checks';
import type { Claims, JwtHeader } from '../types';
import type { InternalRules, TokenRules, VerifierOptions } from './options';

type ShapeRules = Pick<TokenRules, 'requiredClaims' | 'requiredHeaders'>;
type TypeRules = Pick<TokenRules, 'type'> & Pick<InternalRules, 'takesType'>;
type ClaimRules = TimeRules &
  ShapeRules &
  TypeRules &
  Pick<InternalRules, 'normaliseAudience'> &
  Pick<VerifierOptions, 'issuer' | 'audience' | 'subject' | 'allowNumericIds'>;

function expectedList(option: OneOrMany<string> | false | undefined): string[] | undefined {
  return option ? [...toList(option)] : undefined;
}

function isAmong(actual: string | string[] | undefined, expected: readonly string[]): boolean {
  if (typeof actual === 'string') return expected.includes(actual);
  return actual !== undefined && actual.some((value) => expected.includes(value));
}

function isAbsent(object: object, name: string): boolean {
  return (own(object, name) ?? null) === null;
}

function createShapeCheck({
  requiredClaims = [],
  requiredHeaders = [],
}: ShapeRules): (header: JwtHeader, claims: Claims, failures: Failure[]) => void {
  return (header, claims, failures) => {
    for (const name of requiredClaims) {
      if (isAbsent(claims, name)) failures.push(invalid(name, `${quote(name)} is missing.`));
    }
    for (const name of requiredHeaders) {
      if (isAbsent(header, name)) failures.push(invalid(name, `Header ${quote(name)} is missing.`));
    }
  };
}

function findTypeFailure(
  typ: string | undefined,
  { type, takesType }: TypeRules,
): Failure | undefined {
  if (type) {
    const isNamed = toList(type).some((one) => mediaType(one) === mediaType(typ ?? ''));
    return isNamed ? undefined : mismatch('typ', typ, toList(type));
  }
  if (typ === undefined || takesType?.(typ)) return undefined;
  const kind = otherKindOf(typ);
  if (!kind) return undefined;
  return invalid(
    'typ',
    `"typ" is ${quote(typ)}: this is ${kind}, not an access or ID token. ` +
      'To verify such tokens, name their type in `type`.',
  );
}

function createTypeCheck({
  type,
  takesType,
}: TypeRules): (header: JwtHeader, failures: Failure[]) => void {
  const rules = { type: expectedList(type), takesType };
  // Keep the last result, because an issuer writes the same type on every token.
  let last: { typ: string | undefined; failure: Failure | undefined } | undefined;
  return ({ typ }, failures) => {
    if (!last || last.typ !== typ) last = { typ, failure: findTypeFailure(typ, rules) };
    if (last.failure) failures.push(last.failure);
  };
}

function throwAny(failures: readonly Failure[]): void {
  if (failures.length > 0) throw claimError(failures);
}

/** Builds the check of every option about claims. It throws one error for all that fail. */
export function createClaimCheck(rules: ClaimRules): (parsed: ParsedToken) => MaybePromise<void> {
  const { issuer, audience, allowNumericIds, normaliseAudience } = rules;
  const checkTimes = createTimeCheck(rules);
  const checkShape = createShapeCheck(rules);
  const checkType = createTypeCheck(rules);
  const issuers = typeof issuer === 'function' ? undefined : expectedList(issuer);
  const audiences = expectedList(audience);
  const subjects = expectedList(rules.subject);

  return (parsed) => {
    const { wrongTypes } = parsed;
    if (wrongTypes.length > 0) throwAny(refusedTypes(wrongTypes, parsed.claims, allowNumericIds));
    const failures: Failure[] = [];
    const claims: Claims = parsed.claims;
    const { iss, aud } = claims;

    checkTimes(claims, failures);
    if (issuers && !isAmong(iss, issuers)) failures.push(mismatch('iss', iss, issuers));
    if (audiences && !isAmong(aud, audiences)) {
      const normalised = normaliseAudience && toList(aud ?? []).map(normaliseAudience);
      if (!isAmong(normalised, audiences)) failures.push(mismatch('aud', aud, audiences));
    }
    if (audience === undefined) parsed.uncheckedAudience = aud;
    if (subjects) {
      const sub = claims.sub?.toString();
      if (!isAmong(sub, subjects)) failures.push(mismatch('sub', sub, subjects));
    }
    checkShape(parsed.header, claims, failures);
    checkType(parsed.header, failures);
    if (typeof issuer !== 'function') return throwAny(failures);

    return andThen(iss !== undefined && issuer(iss), (answer: unknown) => {
      if (answer !== true) {
        const actual = iss === undefined ? 'missing' : quote(iss);
        failures.push(
          invalid('iss', `"iss" is ${actual}, which the \`issuer\` function does not accept.`),
        );
      }
      throwAny(failures);
    });
  };
}
