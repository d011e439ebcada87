import { types } from 'node:util';
import { looksLikeMilliseconds } from '../../base/clock';
import { toSeconds } from '../../base/duration';
import { ConfigError } from '../../base/errors';
import { isList, toList, typeName } from '../../base/values';
import type { Claims } from '../../token/types';
import { expired, invalid, notActive } from '../errors';
import type { VerifyOptions } from './types';

/** One check of the claims. It returns an error if the claims fail. `now` is in seconds. */
type Rule = (claims: Claims, now: number) => Error | undefined;

/** Runs the rules in jsonwebtoken's order, and returns the first error that is not excused. */
export type ClaimCheck = (
  claims: Claims,
  isExcused?: (error: Error) => boolean,
) => Error | undefined;

/** Converts a time span in jsonwebtoken's format to seconds. Returns NaN for an invalid span. */
function readSpan(span: unknown): number {
  if (typeof span === 'number') return span;
  const [, amount, unit] = /^(-?\d*\.?\d+) *([a-z]*)$/i.exec(String(span)) ?? [];
  if (typeof span !== 'string' || unit === undefined) return NaN;
  try {
    return Number(amount) * toSeconds(`1${unit.toLowerCase().replace(/^(msecs?)?$/, 'ms')}`);
  } catch {
    return NaN;
  }
}

function maxAgeRule(maxAge: unknown, tolerance: number): Rule {
  const span = readSpan(maxAge);
  return ({ iat }, now) => {
    if (iat === undefined) return invalid('iat required when maxAge is specified');
    if (Number.isNaN(span)) {
      return invalid(
        '"maxAge" should be a number of seconds or string representing a timespan eg: "1d", "20h", 60',
      );
    }
    // A token whose `iat` is in milliseconds would never exceed `maxAge`.
    if (looksLikeMilliseconds(iat))
      return invalid('iat must be in seconds when maxAge is specified');
    const end = typeof maxAge === 'string' ? Math.floor(iat + span) : iat + span;
    return now >= end + tolerance ? expired('maxAge exceeded', end) : undefined;
  };
}

function audienceRule(audience: NonNullable<VerifyOptions['audience']>): Rule {
  const expected = toList(audience);
  const message = `jwt audience invalid. expected: ${expected.join(' or ')}`;
  // Unlike `test`, `search` keeps no position in a global pattern from one token to the next.
  const isExpected = (actual: string): boolean =>
    expected.some((one) => (types.isRegExp(one) ? actual.search(one) !== -1 : one === actual));
  return ({ aud = [] }) =>
    (typeof aud === 'string' ? isExpected(aud) : aud.some(isExpected))
      ? undefined
      : invalid(message);
}

function issuerRule(issuer: unknown): Rule {
  if (typeof issuer !== 'string' && !isList(issuer)) {
    throw new ConfigError(
      `\`issuer\` must be a string or a list of strings, but is ${typeName(issuer)}.`,
    );
  }
  const expected = toList(issuer);
  const message = `jwt issuer invalid. expected: ${expected.join()}`;
  return ({ iss }) => (iss !== undefined && expected.includes(iss) ? undefined : invalid(message));
}

function equalityRule(option: string, claim: string, expected: string): Rule {
  const message = `jwt ${option} invalid. expected: ${expected}`;
  return (claims) => (claims[claim] === expected ? undefined : invalid(message));
}

function notBeforeRule(tolerance: number): Rule {
  return ({ nbf = -Infinity }, now) => (nbf > now + tolerance ? notActive(nbf) : undefined);
}

function expiryRule(tolerance: number): Rule {
  return ({ exp = Infinity }, now) =>
    now >= exp + tolerance ? expired('jwt expired', exp) : undefined;
}

/**
 * Converts `clockTolerance` to seconds. jsonwebtoken appends a string, such as an environment
 * variable, to `exp` instead of adding it, so that no token expires.
 */
function readTolerance(tolerance: unknown): number {
  if (!tolerance) return 0;
  return typeof tolerance === 'number' ? tolerance : toSeconds(tolerance, 'clockTolerance');
}

/** Builds jsonwebtoken's checks, for claims whose signature and types are already verified. */
export function createClaimCheck(options: VerifyOptions): ClaimCheck {
  const { audience, issuer, subject, jwtid, nonce, maxAge, clockTimestamp } = options;
  const tolerance = readTolerance(options.clockTolerance);
  const rules = [
    !options.ignoreNotBefore && notBeforeRule(tolerance),
    !options.ignoreExpiration && expiryRule(tolerance),
    audience && audienceRule(audience),
    issuer && issuerRule(issuer),
    subject && equalityRule('subject', 'sub', subject),
    jwtid && equalityRule('jwtid', 'jti', jwtid),
    nonce && equalityRule('nonce', 'nonce', nonce),
    maxAge && maxAgeRule(maxAge, tolerance),
  ].filter((rule) => typeof rule === 'function');

  return (claims, isExcused) => {
    const now = clockTimestamp || Math.floor(Date.now() / 1000);
    for (const rule of rules) {
      const error = rule(claims, now);
      if (error && !isExcused?.(error)) return error;
    }
    return undefined;
  };
}
