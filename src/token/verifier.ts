import type { IncomingMessage } from 'node:http';
import type { MaybePromise } from '../maybe-async';
import { checkOptions } from '../options';
import { TokenCache } from './cache';
import type { Contents } from './contents';
import { createDecoder } from './envelope';
import { copyJson } from './json';
import { createPolicyFinder } from './policy';
import { runTrial, type Setup } from './trial';
import type { Claims, VerifiedToken } from './types';
import { VERIFIER_CHECKS, type VerifierOptions } from './verifier-options';

/** A token that has passed, with this request's own copy of what the app is to see. */
export interface Accepted {
  contents: Contents;
  claims: unknown;
}

/** Throws or rejects for a refusal. It is synchronous unless one of its steps is not. */
export type TokenCheck = (token: string, req?: IncomingMessage) => MaybePromise<Accepted>;

export function createTokenCheck(options: VerifierOptions<unknown>): TokenCheck {
  const setup: Setup = {
    maxTokenLength: options.maxTokenLength,
    decode: createDecoder(options),
    policyFor: createPolicyFinder({ ...options }),
    cache: options.cache === false ? undefined : new TokenCache(options.cache),
  };
  return (token, req) => runTrial(setup, token, req);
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
