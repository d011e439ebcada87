import { createClock, formatTime, looksLikeMilliseconds } from '../../base/clock';
import { toSeconds } from '../../base/duration';
import { invalid, type Failure } from '../claim-failure';
import type { Claims } from '../types';
import type { TokenRules } from './options';

export type TimeRules = Pick<
  TokenRules,
  | 'now'
  | 'requireExpiration'
  | 'ignoreExpiration'
  | 'ignoreNotBefore'
  | 'clockTolerance'
  | 'maxAge'
  | 'issuedAfter'
>;

/** How far ahead `iat` may be, so that a fresh token passes if the issuer's clock runs fast. */
const ISSUED_AT_LEEWAY_SECONDS = 60;

function expired(claim: string, end: number, now: number): Failure {
  const cause = claim === 'iat' ? 'exceeded maxAge' : 'expired';
  const detail = `The token ${cause} at ${formatTime(end)}, ${Math.floor(now - end)} s ago.`;
  return { claim, code: 'token_expired', detail };
}

function notActive(claim: string, start: number, now: number): Failure {
  const detail =
    `"${claim}" is ${formatTime(start)}, ${Math.ceil(start - now)} s from now. ` +
    (looksLikeMilliseconds(start)
      ? 'The issuer seems to write milliseconds in place of seconds.'
      : 'If the clocks differ, set clockTolerance.');
  return { claim, code: 'token_not_active', detail };
}

/** Builds the function that says when a token that has passed will fail, in seconds, or Infinity. */
export function createExpiry(rules: TimeRules): (claims: Claims) => number {
  const tolerance = toSeconds(rules.clockTolerance ?? 0);
  const maxAge = rules.maxAge === undefined ? Infinity : toSeconds(rules.maxAge);
  return ({ exp = Infinity, iat = Infinity }) =>
    Math.min(rules.ignoreExpiration ? Infinity : exp, iat + maxAge) + tolerance;
}

/** Builds the check of `exp`, `nbf` and `iat`, which adds what fails to `failures`. */
export function createTimeCheck(rules: TimeRules): (claims: Claims, failures: Failure[]) => void {
  const { requireExpiration = true, ignoreExpiration, ignoreNotBefore } = rules;
  const clock = createClock(rules.now);
  const tolerance = toSeconds(rules.clockTolerance ?? 0);
  const maxAge = rules.maxAge === undefined ? Infinity : toSeconds(rules.maxAge);
  const issuedAfter = (rules.issuedAfter?.getTime() ?? -Infinity) / 1000;
  const needsIssuedAt = rules.maxAge !== undefined || rules.issuedAfter !== undefined;

  return ({ exp, nbf, iat }, failures) => {
    const now = clock() / 1000;
    if (exp === undefined) {
      if (requireExpiration) {
        failures.push(
          invalid('exp', '"exp" is missing. To allow that, set requireExpiration: false.'),
        );
      }
    } else if (!ignoreExpiration && now >= exp + tolerance) {
      failures.push(expired('exp', exp, now));
    }
    if (nbf !== undefined && !ignoreNotBefore && now < nbf - tolerance) {
      failures.push(notActive('nbf', nbf, now));
    }
    if (iat === undefined) {
      if (needsIssuedAt) {
        failures.push(invalid('iat', '"iat" is missing, and maxAge or issuedAfter needs it.'));
      }
    } else if (now < iat - tolerance - ISSUED_AT_LEEWAY_SECONDS) {
      failures.push(notActive('iat', iat, now));
    } else if (iat < issuedAfter) {
      const detail = `"iat" is ${formatTime(iat)}, before issuedAfter, ${formatTime(issuedAfter)}.`;
      failures.push(invalid('iat', detail));
    } else if (now >= iat + maxAge + tolerance) {
      failures.push(expired('iat', iat + maxAge, now));
    }
  };
}
