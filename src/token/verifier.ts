import type { IncomingMessage } from 'node:http';
import { andThen, type MaybePromise } from '../maybe-async';
import { checkOptions } from '../options';
import { createCache, digestOf, type CacheEntry } from './cache';
import { runCallbacks } from './callbacks';
import { checkSize, decodeCompact, type DecodedToken } from './compact';
import type { Contents } from './contents';
import { decodeEncrypted, isEncryptedOnly } from './envelope';
import { copyJson } from './json';
import { createPolicyFinder } from './policy';
import { checkSignature } from './signature-check';
import type { Claims, VerifiedToken } from './types';
import { VERIFIER_CHECKS, type VerifierOptions } from './verifier-options';

/** A token that has passed, with this request's own copy of what the app is to see. */
export interface Accepted {
  contents: Contents;
  claims: unknown;
}

/** Throws or rejects for a refusal. It is synchronous unless one of its steps is not. */
export type TokenCheck = (token: string, req?: IncomingMessage) => MaybePromise<Accepted>;

/** The whole path of a token: size, format, algorithm, key, signature, claims, callbacks. */
export function createTokenCheck(given: VerifierOptions<unknown>): TokenCheck {
  const options = { ...given };
  const { decrypt, maxTokenLength } = options;
  const isSigned = !isEncryptedOnly(options);
  const policyFor = createPolicyFinder(options);
  const cache = createCache(options.cache);

  const decode = (token: string): MaybePromise<DecodedToken> =>
    decrypt ? decodeEncrypted(token, decrypt, isSigned, options) : decodeCompact(token, options);

  return (token, req) => {
    checkSize(token, maxTokenLength);
    const digest = cache ? digestOf(token) : '';

    return andThen<CacheEntry | DecodedToken, Accepted>(
      cache?.get(digest) ?? decode(token),
      (read) =>
        andThen(policyFor(read.contents), ({ methodFor, checkClaims, rules }) => {
          const { contents } = read;
          const method = methodFor(contents.header);

          const accept = (verifiedBy?: object): MaybePromise<Accepted> =>
            andThen(checkClaims(contents), () => {
              if (verifiedBy && method.isCacheable) cache?.set(digest, { contents, verifiedBy });
              return andThen(runCallbacks(rules, contents, req), (claims) => ({
                contents,
                claims,
              }));
            });

          return andThen(method.keysFor(contents, req), (keys) => {
            if ('verifiedBy' in read && keys.includes(read.verifiedBy)) return accept();
            return andThen('signature' in read ? read : decode(token), (decoded) =>
              andThen(checkSignature(method, decoded, keys), accept),
            );
          });
        }),
    );
  };
}

export function toVerifiedToken<T>(
  { contents, claims }: Accepted,
  token: string,
): VerifiedToken<T> {
  return { header: copyJson(contents.header), claims: claims as T, token };
}

/**
 * Makes a function that verifies tokens, and rejects with a `JwtError` for any that it refuses.
 * @example const verify = createVerifier({ key: secret, algorithm: 'HS256' });
 */
export function createVerifier<T = Claims>(
  options: VerifierOptions<T>,
): (token: string) => Promise<VerifiedToken<T>> {
  checkOptions('createVerifier', options, VERIFIER_CHECKS);
  const check = createTokenCheck(options);
  return async (token) => toVerifiedToken(await check(token), token);
}
