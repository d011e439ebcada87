import { checkOptions } from '../../base/option-checks';
import { quote } from '../../base/text';
import { isObject } from '../../base/values';
import { warn, warningOnce } from '../../base/warnings';
import { createCompactDecoder, malformed, parsePayload, type DecodedToken } from '../compact';
import { copyJson } from '../json';
import { isEncryptedOnly, type Decrypter } from '../jwe/options';
import type { ParsedToken } from '../parsed-token';
import type { Claims, JsonCodec, VerifiedToken } from '../types';
import { TokenCache } from './cache';
import { createPolicyFinder } from './issuer-policy';
import { VERIFIER_CHECKS, type InternalRules, type VerifierOptions } from './options';
import { verifyToken } from './verify-token';
import type { Verified, VerifierSettings, VerifyToken } from './verify-token';

/** Decrypts a JWE, and decodes the JWS in it; without `decodeJws`, it holds bare claims. */
function createJweDecoder(
  decrypter: Decrypter,
  decodeJws: ((token: string) => DecodedToken) | undefined,
  json: JsonCodec | undefined,
): (token: string) => Promise<DecodedToken> {
  return async (token) => {
    if (token.split('.').length !== 5) {
      throw malformed('The token is not encrypted (a JWE has five parts), but `decrypt` is set.');
    }
    const { header, plaintext } = await decrypter.decrypt(token);
    if (decodeJws) return decodeJws(plaintext.toString());
    const parsed = parsePayload(header, plaintext, json);
    return { parsed, signingInput: '', signature: Buffer.alloc(0) };
  };
}

/** Warns once, if a token has an `aud` that nothing checked. Call it for each accepted token. */
export type AudienceWarning = (passed: ParsedToken) => void;

export function createAudienceWarning(): AudienceWarning {
  let hasWarned = false;
  return ({ uncheckedAudience }) => {
    if (uncheckedAudience === undefined || hasWarned) return;
    hasWarned = true;
    warn(
      'audience_unchecked',
      `A token for ${quote(uncheckedAudience)} passed, and \`audience\` is not set, so any token ` +
        'signed with this key is accepted, even one meant for another API or for a password reset. ' +
        'Set `audience` to the name of this API, or write audience: false to accept any audience.',
    );
  };
}

/**
 * Builds a verifier from checked options. A caller that needs to read the cache passes `ownCache`,
 * which no other verifier may share.
 */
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
 * Makes a function `verify(token)` that checks a token's signature and claims, without an HTTP
 * request. `verify` resolves to `{ header, claims, token }`, or rejects with a {@link JwtError} if
 * it refuses the token. To protect routes, use {@link jwtMiddleware}, which accepts all of the same
 * options.
 *
 * `verify` still accepts a token after its user has logged out. It also accepts a token that is
 * bound to a DPoP key or a client certificate, with no proof that the sender has either.
 * @example
 * ```ts
 * import { createVerifier } from 'jwtgate';
 *
 * const verify = createVerifier({
 *   key: process.env.JWT_SECRET,
 *   algorithm: 'HS256',
 *   audience: 'my-api',
 * });
 *
 * async function userIdOf(token: string) {
 *   const { claims } = await verify(token);
 *   return claims.sub;
 * }
 * ```
 */
export function createVerifier<T = Claims>(
  options: VerifierOptions<T>,
): (token: string) => Promise<VerifiedToken<T>> {
  checkOptions('createVerifier', options, VERIFIER_CHECKS);
  const verify = createTokenVerifier(options);
  const warnOfAudience = createAudienceWarning();
  const warn = warningOnce('argument_wrong');
  return async (token, ignored?: unknown) => {
    // Warn of options in the second argument: jsonwebtoken applies them, but jwtgate does not.
    if (isObject(ignored)) warn('verify takes only the token. Give options to createVerifier.');
    const verified = await verify(token);
    warnOfAudience(verified.parsed);
    return toVerifiedToken(verified, token);
  };
}
