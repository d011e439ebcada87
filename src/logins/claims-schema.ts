import { isDeepStrictEqual } from 'node:util';
import { ConfigError, JwtError } from '../base/errors';
import { omit, pick, withoutUndefined } from '../base/values';
import { warningOnce } from '../base/warnings';
import { checkPlainClaims } from '../token/sign/payload';
import type { Claims } from '../token/types';
import { applyCustomClaims, type CustomClaims } from '../token/verify/custom-claims';
import { COUNTER_CLAIM, lastingClaims, PER_TOKEN, type AccessTokens } from './access-tokens';

/** The claims that a schema can refuse, but cannot add, change or strip. */
const PROTECTED = [
  ...PER_TOKEN,
  ...[COUNTER_CLAIM, 'iss', 'sub', 'aud', 'act', 'cnf', 'auth_time', 'acr', 'amr'],
];

const REFUSES_OWN_OUTPUT =
  'A refresh would fail: the claims are stored as JSON and checked again, so customClaims must ' +
  'accept its own output. Remove any transform or Date from it.';

/** The option `customClaims` of `createSessions`, which checks claims whenever they are set. */
export class ClaimsSchema {
  readonly #warnOfRefusal = warningOnce('claims_refused');

  constructor(
    private readonly custom: CustomClaims<unknown> | undefined,
    private readonly accessTokens: AccessTokens,
  ) {}

  /** Checks claims that the app has just given. A failure is the app's mistake. */
  async checkGiven(claims: Claims): Promise<Claims> {
    if (!this.custom) return claims;
    const mistake =
      (advice: string) =>
      (detail: string, cause: unknown): Error =>
        new ConfigError(`${advice} ${detail}`, { cause });
    const checked = await this.#apply(claims, mistake('These claims cannot be given to a login.'));
    const stored = this.accessTokens.asStored(checked);
    if (!isDeepStrictEqual(inputOf(stored), inputOf(claims))) {
      await this.#apply(stored, mistake(REFUSES_OWN_OUTPUT));
    }
    return checked;
  }

  /** Checks claims at a refresh. They may be from before the schema, so a new login is the cure. */
  async checkRefreshed(claims: Claims): Promise<Claims> {
    if (!this.custom) return claims;
    return this.#apply(claims, (detail, cause) => {
      this.#warnOfRefusal(`A refresh was refused, so its user is asked to log in again. ${detail}`);
      return new JwtError('refresh_invalid', { detail, cause });
    });
  }

  async #apply(
    claims: Claims,
    toError: (detail: string, cause: unknown) => Error,
  ): Promise<Claims> {
    let output: unknown;
    try {
      // A copy of the protected claims, since a function may change what it is given.
      const input = { ...inputOf(claims), ...inputOf(this.#protectedIn(claims)) };
      output = await applyCustomClaims(this.custom as CustomClaims<unknown>, input);
    } catch (thrown) {
      const isFailure = thrown instanceof JwtError && thrown.code === 'claim_invalid';
      throw isFailure ? toError(thrown.detail, thrown) : thrown;
    }
    const checked = checkPlainClaims(output, 'What `customClaims` returns');
    return { ...omit(checked, PROTECTED), ...pick(claims, PROTECTED) };
  }

  #protectedIn(claims: Claims): Claims {
    return this.accessTokens.asStored(pick(claims, PROTECTED) as Claims);
  }
}

function inputOf(claims: Claims): Claims {
  return withoutUndefined(lastingClaims(claims));
}
