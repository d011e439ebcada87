import { formatTime } from '../base/clock';
import { lifetime, toSeconds, type Duration } from '../base/duration';
import { ConfigError, JwtError } from '../base/errors';
import { andThen } from '../base/maybe-async';
import { checkOptions, expecting, type OptionChecks } from '../base/option-checks';
import { quote } from '../base/text';
import { own, toList, typeName, type OneOrMany } from '../base/values';
import { refuseUnset } from '../binding/options';
import { CLOCK_SKEW } from '../binding/refusals';
import { isWord } from '../http/challenge';
import type { Handler } from '../http/exchange';
import { behindGuard } from './route-rules';

/** Options of {@link requireAuthentication}. Set `maxAge`, `acr` or both. */
export interface AuthenticationOptions {
  /**
   * The longest time that may have passed since the user authenticated. Behind `jwtMiddleware`, the
   * rule counts from the token's `auth_time` claim. Behind a session guard, the token needs no
   * `auth_time` unless `checkStore` is `false`, because the rule can count from when the login
   * began.
   * @required unless `acr` is set
   * @see docs/reference/require-authentication.md#the-time-of-authentication
   */
  maxAge?: Duration;
  /**
   * The values that the token's `acr` claim may have. The `acr` claim says how the user
   * authenticated, and your provider defines its values. Any value in the list passes. Put the
   * value that you prefer at the start of the list. A 401 response includes the list, in your
   * order, so that the client can ask the provider for those values.
   * @required unless `maxAge` is set
   */
  acr?: OneOrMany<string>;
}

const CHECKS: OptionChecks<AuthenticationOptions> = {
  maxAge: lifetime,
  acr: expecting(
    'a value in ASCII with no spaces, or a list of them',
    (value) => toList(value).length > 0 && [...toList(value)].every(isWord),
  ),
};

function insufficient(detail: string): JwtError {
  return new JwtError('authentication_insufficient', { detail });
}

function checkLevel(acr: unknown, accepted: readonly string[]): void {
  if (accepted.includes(acr as string)) return;
  const actual = typeof acr === 'string' ? quote(acr) : typeName(acr);
  throw insufficient(`The token's "acr" is ${actual}, but must be one of ${quote(accepted)}.`);
}

/**
 * When the user authenticated: the earlier of the token's `auth_time` and the login's time. Nobody
 * authenticates at a refresh, so a token cannot claim a later time than its login.
 */
function timeOfAuthentication(
  claimed: unknown,
  loginTime: number | undefined,
  now: number,
): number {
  if (claimed === undefined && loginTime !== undefined) return loginTime;
  if (typeof claimed === 'number' && Number.isFinite(claimed)) {
    // A future `auth_time`, such as one in milliseconds, is returned unchanged so that checkAge
    // refuses it. Using the login's time instead would hide the mistake.
    return claimed > now + CLOCK_SKEW ? claimed : Math.min(claimed, loginTime ?? Infinity);
  }
  throw insufficient(
    `The token's "auth_time" must be a time in seconds, but is ${typeName(claimed)}. ` +
      'The claim may be absent only from the token of a login, behind a session guard that checks the store.',
  );
}

function checkAge(time: number, now: number, maxAge: number): void {
  if (time >= now - maxAge && time <= now + CLOCK_SKEW) return;
  throw insufficient(
    `The user authenticated at ${formatTime(time)}, which is not in the ${maxAge} seconds ` +
      `before ${formatTime(now)}.`,
  );
}

export function stepUpRule(options: AuthenticationOptions): Handler {
  checkOptions('requireAuthentication', options, CHECKS);
  refuseUnset(options, 'maxAge', 'acr');
  const maxAge = options.maxAge === undefined ? undefined : Math.floor(toSeconds(options.maxAge));
  const accepted = options.acr === undefined ? undefined : [...toList(options.acr)];
  if (maxAge === undefined && !accepted) {
    throw new ConfigError('requireAuthentication needs the option `maxAge` or `acr`.');
  }
  return behindGuard(
    ({ parsed: { claims, isOpaque } }, _req, { clock, findLoginTime }) => {
      if (accepted) checkLevel(own(claims, 'acr'), accepted);
      if (maxAge === undefined) return;
      return andThen(isOpaque ? undefined : findLoginTime?.(claims), (loginTime) => {
        const now = Math.floor(clock() / 1000);
        checkAge(timeOfAuthentication(own(claims, 'auth_time'), loginTime, now), now, maxAge);
      });
    },
    { acrValues: accepted, maxAge },
  );
}
