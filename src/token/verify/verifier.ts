import { checkOptions } from '../../base/option-checks';
import { isObject } from '../../base/values';
import { warningOnce } from '../../base/warnings';
import { createCompactDecoder } from '../compact';
import { copyJson } from '../json';
import { createJweDecoder } from '../jwe/decode';
import { isEncryptedOnly } from '../jwe/options';
import type { Claims, VerifiedToken } from '../types';
import { createAudienceWarning } from './audience-warning';
import { TokenCache } from './cache';
import { createPolicyFinder } from './issuer-policy';
import { VERIFIER_CHECKS, type InternalRules, type VerifierOptions } from './options';
import {
  verifyToken,
  type Verified,
  type VerifierSettings,
  type VerifyToken,
} from './verify-token';

/** A caller that wants to look into the cache brings its own, for this verifier alone. */
export function createTokenVerifier(
  options: VerifierOptions<unknown> & InternalRules,
  ownCache?: TokenCache,
): VerifyToken {
  const { maxTokenLength, allowPadding, json, cache, ...rules } = options;
  const { decrypt, allowNumericIds } = rules;
  const decodeJws = createCompactDecoder({ allowPadding, allowNumericIds, json });
  const settings: VerifierSettings = {
    maxTokenLength,
    decode: decrypt
      ? createJweDecoder(decrypt, isEncryptedOnly(rules) ? undefined : decodeJws, json)
      : decodeJws,
    policyFor: createPolicyFinder(rules),
    cache: cache === false ? undefined : (ownCache ?? new TokenCache(cache)),
  };
  return (token, req) => verifyToken(settings, token, req);
}

export function toVerifiedToken<T>({ parsed, claims }: Verified, token: string): VerifiedToken<T> {
  return { header: copyJson(parsed.header), claims: claims as T, token };
}

/**
 * Makes a function that verifies tokens, and rejects with a `JwtError` for any that it refuses.
 * @example const verify = createVerifier({ key: secret, algorithm: 'HS256' });
 */
export function createVerifier<T = Claims>(
  options: VerifierOptions<T>,
): (token: string) => Promise<VerifiedToken<T>> {
  checkOptions('createVerifier', options, VERIFIER_CHECKS);
  const verify = createTokenVerifier(options);
  const warnOfAudience = createAudienceWarning();
  const warn = warningOnce('argument_wrong');
  return async (token, ignored?: unknown) => {
    // jsonwebtoken takes options here, and whoever passes them believes that they are checked.
    if (isObject(ignored)) warn('verify takes only the token. Give options to createVerifier.');
    const verified = await verify(token);
    warnOfAudience(verified.parsed);
    return toVerifiedToken(verified, token);
  };
}
