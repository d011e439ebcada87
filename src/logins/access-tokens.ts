import type { IncomingMessage } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { createClock } from '../base/clock';
import { toSeconds } from '../base/duration';
import { ConfigError, isRefusal } from '../base/errors';
import { omit } from '../base/values';
import { DEFAULT_MAX_TOKEN_LENGTH } from '../token/compact';
import type { SignerOptions } from '../token/sign/options';
import { stringifyClaims } from '../token/sign/payload';
import { createTokenSigner, DEFAULT_LIFETIME } from '../token/sign/signer';
import type { SignedToken, SignToken } from '../token/sign/signer';
import type { Claims, JsonCodec } from '../token/types';
import type { VerifierOptions } from '../token/verify/options';
import { createTokenVerifier } from '../token/verify/verifier';
import type { Login, SessionClaims } from './record';

/** With `graceFrom: 'used'`: the counter of the refresh token that went out with this token. */
export const COUNTER_CLAIM = 'sid_counter';

/** The login's `claimsVersion` when the token was signed. It is absent until the login changes. */
export const VERSION_CLAIM = 'sid_version';

/** Claims that are not stored with a login, since each access token gets its own. */
export const PER_TOKEN: readonly string[] = ['iat', 'exp', 'nbf', 'jti', 'sid', VERSION_CLAIM];

/** The counter of the refresh token that the holder of this access token is known to have got. */
export function counterOf(claims: Claims): number {
  return Number(claims[COUNTER_CLAIM] ?? 0);
}

export function versionOf(claims: Claims): number | undefined {
  const version = claims[VERSION_CLAIM];
  // A `json` codec may give a number in a class of its own.
  return version === undefined ? undefined : Number(version);
}

/** Whether a token may be an impersonation's. Only the record can tell that from the app's `act`. */
export function mayBeImpersonation(claims: Claims): boolean {
  return claims.act !== undefined && versionOf(claims) !== undefined;
}

/** The claims that say something of the user, and not only of one token. */
export function lastingClaims(claims: Claims): Claims {
  return omit(claims, [...PER_TOKEN, COUNTER_CLAIM]);
}

export function haveSameClaims(one: Claims, other: Claims): boolean {
  return isDeepStrictEqual(lastingClaims(one), lastingClaims(other));
}

/**
 * Gives the claims of a token that these sessions signed, even an expired one, or else `undefined`.
 */
export type ReadToken = (token: string, req: IncomingMessage) => Promise<Claims | undefined>;

export function createTokenReader(verifying: VerifierOptions<never>): ReadToken {
  const verify = createTokenVerifier({
    audience: false,
    ...verifying,
    requireExpiration: false,
    clockTolerance: '100y',
    cache: false,
    // Accepts every `typ`: a guard's `type` can name any, and logout must read what a guard
    // accepts.
    takesType: () => true,
  });
  return async (token, req) => {
    try {
      return (await verify(token, req)).parsed.claims;
    } catch (thrown) {
      // Only a 401 means a bad token. Any other error, such as an outage of the keys, is thrown on.
      if (isRefusal(thrown, 401)) return undefined;
      throw thrown;
    }
  };
}

/** What a token takes over from the one that it stands in for, so that it is worth no more. */
export type Inherited = Pick<Claims, 'iat' | 'exp' | 'aud'>;

/** Signs the access tokens of logins, and keeps their claims from one to the next. */
export class AccessTokens {
  readonly #sign: SignToken;
  readonly #clock: () => number;
  readonly #lifetime: number;
  readonly #json: JsonCodec;
  readonly #hasIssuer: boolean;

  constructor(
    options: SignerOptions,
    private readonly checkFits: (token: string) => void,
  ) {
    this.#sign = createTokenSigner(options);
    this.#clock = createClock(options.now);
    this.#lifetime = toSeconds(options.expiresIn ?? DEFAULT_LIFETIME);
    this.#json = options.json ?? JSON;
    this.#hasIssuer = Boolean(options.issuer);
  }

  /** An `exp` in the claims counts only if it is still to come. The limits count even if they are past. */
  async sign(
    claims: Claims,
    { maxSeconds, inherited }: { maxSeconds: number; inherited: Inherited | undefined },
    req: IncomingMessage,
  ): Promise<SignedToken> {
    const now = Math.floor(this.#clock() / 1000);
    const asked = Number(claims.exp) - now;
    const expiresIn = Math.min(this.#lifetime, maxSeconds, asked > 0 ? asked : Infinity);
    const given = this.#withinOptions(claims);
    const exp = Math.min(now + Math.ceil(expiresIn), inherited?.exp ?? Infinity);
    const signed = await (inherited || expiresIn <= 0
      ? this.#sign({ ...given, iat: inherited?.iat, exp }, {}, req)
      : this.#sign(given, { expiresIn }, req));
    this.checkFits(signed.token);
    if (signed.token.length <= DEFAULT_MAX_TOKEN_LENGTH) return signed;
    throw new ConfigError(
      `The access token has ${signed.token.length} characters, but may have ` +
        `${DEFAULT_MAX_TOKEN_LENGTH} at most. Put fewer claims in it.`,
    );
  }

  /** The claims that carry over, as text for the store. */
  pack(claims: Claims): string {
    const all = Object.entries(this.#withinOptions(claims));
    const lasting = all.filter(([name, value]) => !PER_TOKEN.includes(name) && value !== undefined);
    return stringifyClaims(Object.fromEntries(lasting), this.#json);
  }

  /** The claims of the login's access tokens, which during an impersonation are the other person's. */
  unpack(login: Login): SessionClaims {
    return this.unpackOwn({ ...login, ...login.acting });
  }

  /** The claims of the user who logged in. */
  unpackOwn({ claims, subject, id }: Login): SessionClaims {
    return { ...(this.#json.parse(claims) as Claims), sub: subject, sid: id };
  }

  /** The claims as a refresh will read them from the store. */
  asStored(claims: Claims): Claims {
    return this.#json.parse(this.pack(claims)) as Claims;
  }

  /** Whether a token has the claims that its login has now. The signer may add `iss` and `aud`. */
  isUpToDate(claims: Claims, login: Login): boolean {
    if (versionOf(claims) !== login.tokenVersion) return false;
    const added = ['iss', 'aud'];
    return haveSameClaims(omit(this.asStored(claims), added), omit(this.unpack(login), added));
  }

  #withinOptions(claims: Claims): Claims {
    const iss = this.#hasIssuer ? undefined : claims.iss;
    return { ...claims, iat: undefined, nbf: undefined, iss };
  }
}
