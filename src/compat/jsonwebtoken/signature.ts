import type { KeyObject } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { types } from 'node:util';
import { JwtError } from '../../base/errors';
import { attempt, type MaybePromise } from '../../base/maybe-async';
import { isText } from '../../base/values';
import { reasonOf, warn } from '../../base/warnings';
import { ALGORITHMS } from '../../keys/algorithms/signing';
import type { Key } from '../../keys/types';
import { copyJson } from '../../token/json';
import { TokenCache, type CacheEntry } from '../../token/verify/cache';
import type { InternalRules, VerifierOptions } from '../../token/verify/options';
import { createTokenVerifier } from '../../token/verify/verifier';
import type { Verified, VerifyToken } from '../../token/verify/verify-token';
import { FORMAT } from './decode';
import { invalid } from './errors';
import { createSecretReader, readSecret } from './keys';
import { refuse } from './refusals';
import type { VerifyOptions } from './types';

export interface SignatureCheck {
  /** What the cache has of a token. It says nothing of this request. */
  recall(token: string): CacheEntry | undefined;
  /**
   * Checks a token's form and signature, and throws or rejects with jsonwebtoken's errors.
   * `known`, if given, is what `recall` gave for this very token.
   */
  verify(token: string, secret: unknown, known: CacheEntry | undefined): MaybePromise<Verified>;
}

/** Stands in for the request, to bring the verifier's getter the key that the app has chosen. */
type KeyCarrier = IncomingMessage & { key: KeyObject | undefined };

const NAMES = ALGORITHMS.map(({ name }) => name).filter((name) => /^.S\d+$/.test(name));

/** The values of claims are left to `claims.ts`. At the end of time no `iat` is in the future. */
const NO_CLAIM_CHECKS: VerifierOptions & InternalRules = {
  requireExpiration: false,
  ignoreExpiration: true,
  ignoreNotBefore: true,
  now: () => Number.MAX_VALUE,
  // jsonwebtoken does not look at `typ`.
  takesType: () => true,
};

/** Options for which jsonwebtoken refuses every token. */
export function findMistake(
  options: Partial<Record<keyof VerifyOptions, unknown>>,
): string | undefined {
  const { clockTimestamp, nonce, allowInvalidAsymmetricKeyTypes: allowInvalid = false } = options;
  if (clockTimestamp && typeof clockTimestamp !== 'number')
    return 'clockTimestamp must be a number';
  if (nonce !== undefined && !(isText(nonce) && nonce.trim())) {
    return 'nonce must be a non-empty string';
  }
  if (typeof allowInvalid !== 'boolean') return 'allowInvalidAsymmetricKeyTypes must be a boolean';
  return undefined;
}

/** The originals start with a key that no token can pass, such as a placeholder, so we do too. */
function createVerifierOrWarn(options: VerifierOptions, cache: TokenCache): VerifyToken {
  try {
    return createTokenVerifier(options, cache);
  } catch (cause) {
    const detail = `Every token will be refused: ${reasonOf(cause)}`;
    warn('key_unusable', detail);
    return () => {
      throw new JwtError('key_not_found', { detail });
    };
  }
}

/** With a `fixedSecret`, which is read once, the check must be called with that one. */
function createCheck(
  algorithms: readonly string[] | undefined,
  fixedSecret: unknown,
): SignatureCheck {
  const read = fixedSecret ? undefined : createSecretReader();
  const fixedKey = read ? undefined : readSecret(fixedSecret);
  const cache = new TokenCache();
  const verify = createVerifierOrWarn(
    {
      ...FORMAT,
      ...NO_CLAIM_CHECKS,
      allowWeakKey: true,
      // With none named, the type of the key still pins the family.
      algorithm: NAMES.filter((name) => algorithms?.includes(name) ?? true),
      key: read ? (_token, carrier?: KeyCarrier) => carrier?.key : fixedKey,
    },
    cache,
  );

  function recallOrVerify(
    token: string,
    secret: unknown,
    known: CacheEntry | undefined,
  ): MaybePromise<Verified> {
    const key = read && secret ? read(secret) : fixedKey;
    // This verifier's verdict depends on the token and the key alone, and a KeyObject cannot change.
    if (known && (known.verifiedBy as Key).object === key) {
      return { parsed: known.parsed, claims: known.parsed.copyClaims() };
    }
    // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment
    return verify(token, { key } as KeyCarrier);
  }

  return {
    recall: (token) =>
      typeof token === 'string' && token.length <= FORMAT.maxTokenLength
        ? cache.find(token)
        : undefined,
    verify: (token, secret, known) =>
      attempt(
        () => recallOrVerify(token, secret, known),
        (verified) => verified,
        (refusal) => refuse(token, secret, algorithms, refusal as JwtError),
      ),
  };
}

/** `usualSecret` is vetted at start-up. A getter or a subclass may still bring another, which counts. */
export function createSignatureCheck(options: VerifyOptions, usualSecret: unknown): SignatureCheck {
  const mistake = findMistake(options);
  if (mistake) {
    return {
      recall: () => undefined,
      verify() {
        throw invalid(mistake);
      },
    };
  }
  const algorithms = copyJson(options.algorithms || undefined);
  const usual = createCheck(algorithms, usualSecret);
  if (!usualSecret) return usual;
  // Bytes and objects can be changed in place, so they go by their content at each request.
  if (!isText(usualSecret) && !types.isKeyObject(usualSecret))
    return createCheck(algorithms, undefined);
  let forOthers: SignatureCheck | undefined;
  return {
    ...usual,
    verify: (token, secret, known) =>
      secret === usualSecret
        ? usual.verify(token, secret, known)
        : (forOthers ??= createCheck(algorithms, undefined)).verify(token, secret, undefined),
  };
}
