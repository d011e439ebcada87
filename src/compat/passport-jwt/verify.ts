import { toError } from '../../base/errors';
import { andThen, type MaybePromise } from '../../base/maybe-async';
import { isFunction } from '../../base/option-checks';
import type { Claims } from '../../token/types';
import { createClaimCheck } from '../jsonwebtoken/claims';
import { readJwt, toJwt } from '../jsonwebtoken/read';
import { invalid } from '../errors';
import { createSignatureCheck, findMistake } from '../jsonwebtoken/signature';
import type { Jwt, VerifyOptions } from '../jsonwebtoken/types';
import type { StrategyOptions } from './types';

/** Returns the payload for the verify callback, or throws or rejects with jsonwebtoken's error. */
export type VerifyJwt = (token: string, secret: unknown) => MaybePromise<unknown>;

/** A function in place of a key. jsonwebtoken accepts such a function, so passport-jwt does too. */
type KeyCallback = (
  header: Jwt['header'],
  done: (error: unknown, key?: unknown) => void,
) => unknown;

function askForKey(callback: KeyCallback, token: string): Promise<unknown> {
  const { header } = readJwt(token);
  return new Promise((resolve, reject) => {
    const fail = (error: unknown): void =>
      reject(invalid(`error in secret or public key callback: ${toError(error).message}`, error));
    Promise.resolve(callback(header, (error, key) => (error ? fail(error) : resolve(key)))).catch(
      fail,
    );
  });
}

/**
 * Merges the top-level options over `jsonWebTokenOptions`. A nested `issuer`, `audience` or
 * `algorithms` is kept, where passport-jwt drops it and so skips the check.
 */
function mergeOptions(options: StrategyOptions): VerifyOptions {
  const nested = options.jsonWebTokenOptions;
  return {
    ...nested,
    issuer: options.issuer || nested?.issuer,
    audience: options.audience || nested?.audience,
    algorithms: options.algorithms || nested?.algorithms,
    ignoreExpiration: options.ignoreExpiration,
  };
}

export function createJwtVerifier(options: StrategyOptions, secretOrKey: unknown): VerifyJwt {
  const merged = mergeOptions(options);
  const signature = createSignatureCheck(merged, isFunction(secretOrKey) ? undefined : secretOrKey);
  const checkClaims = createClaimCheck(merged);

  const verify: VerifyJwt = (token, secret) =>
    andThen(signature.verify(token, secret, signature.recall(token)), ({ parsed, claims }) => {
      const error = checkClaims(claims as Claims);
      if (error) throw error;
      return merged.complete === true ? toJwt(token, parsed, claims) : claims;
    });
  return (token, secret) =>
    isFunction(secret) && !findMistake(merged)
      ? askForKey(secret as KeyCallback, token).then((key) => verify(token, key))
      : verify(token, secret);
}
