import { JwtError } from '../errors';
import { fromAuthHeader } from '../http/extractors';
import { createGuard, type Guard } from '../http/guard';
import { MIDDLEWARE_CHECKS, type MiddlewareOptions } from '../http/guard-options';
import { andThen } from '../maybe-async';
import { checkOptions, flag, type Check } from '../options';
import type { TokenRules } from '../token/verifier-options';
import { toList, withoutUndefined } from '../values';
import type { Logins } from './logins';
import type { SessionParts } from './parts';
import { renewing } from './renewal';
import { verifierOptionsOf, type SessionClaims } from './session-options';

/** Options of a session's `middleware`. Keys and algorithm are those of the sessions. */
export interface SessionGuardOptions<T = SessionClaims> extends Omit<
  MiddlewareOptions<T>,
  'key' | 'algorithm' | 'issuers' | 'decrypt'
> {
  /** `false` skips the store, so an access token works until it expires, even after logout. */
  checkStore?: boolean;
}

const FIXED = ['key', 'algorithm', 'issuers', 'decrypt'];

const CHECKS: Record<string, Check> = {
  ...Object.fromEntries(
    Object.entries(MIDDLEWARE_CHECKS).filter(([name]) => !FIXED.includes(name)),
  ),
  checkStore: flag,
};

function checkingStore(logins: Logins, next: TokenRules['isRevoked']): TokenRules['isRevoked'] {
  return (token, req) =>
    andThen(logins.find(token.claims.sid), (login) => {
      if (login && login.subject === token.claims.sub) return next?.(token, req);
      const detail = 'Its login has ended: by logout, revocation, expiry or the loss of the store.';
      throw new JwtError('token_revoked', { detail });
    });
}

export function createSessionGuard<T>(
  { options, logins, delivery, cookies }: SessionParts,
  given: SessionGuardOptions<T>,
): Guard<T> {
  checkOptions('sessions.middleware', given, CHECKS);
  const { checkStore = true, isRevoked, requiredClaims = [], credentialsOptional } = given;
  const defaultExtractors = [fromAuthHeader(), ...toList(cookies?.accessExtractor ?? [])];
  const extractor = toList(given.extractor ?? defaultExtractors);
  return createGuard<T>(
    {
      ...verifierOptionsOf(options),
      errorHandler: options.errorHandler,
      ...withoutUndefined(given),
      extractor,
      requiredClaims: ['sub', 'sid', ...requiredClaims],
      isRevoked: checkStore ? checkingStore(logins, isRevoked) : isRevoked,
    },
    cookies && renewing(cookies, delivery, extractor, Boolean(credentialsOptional)),
  );
}
