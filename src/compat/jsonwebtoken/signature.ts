import type { KeyObject } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { types } from 'node:util';
import { JwtError } from '../../base/errors';
import { attempt, type MaybePromise } from '../../base/maybe-async';
import { isText, toList } from '../../base/values';
import { reasonOf, warn } from '../../base/warnings';
import { ALGORITHMS } from '../../keys/algorithms/signing';
import type { Key } from '../../keys/types';
import { copyJson } from '../../token/json';
import { TokenCache, type CacheEntry } from '../../token/verify/cache';
import type { InternalRules, VerifierOptions } from '../../token/verify/options';
import { createTokenVerifier } from '../../token/verify/verifier';
import type { Verified, VerifyToken } from '../../token/verify/verify-token';
import { invalid } from '../errors';
import { createSecretReader, FORMAT, readSecret } from './read';
import { refuse } from './refusals';
import type { VerifyOptions } from './types';

export interface SignatureCheck {
  /** Looks a token up in the cache. A hit does not mean that this request's key verifies it. */
  recall(token: string): CacheEntry | undefined;
  /**
   * Checks a token's form and signature, and throws or rejects with jsonwebtoken's errors.
   * `known`, if given, must be what `recall` returned for the same token.
   */
  verify(
    token: string,
    secret: unknown,
    known: CacheEntry | undefined,
  ): MaybePromise<Omit<Verified, 'policy'>>;
}

/** Passed to the verifier in place of a request, to hand its key getter the app's chosen key. */
type KeyCarrier = IncomingMessage & { key: KeyObject | undefined };

const NAMES = ALGORITHMS.map(({ name }) => name).filter((name) => /^.S\d+$/.test(name));

/**
 * Switches off the verifier's checks of claim values, which `claims.ts` makes instead. The clock is
 * set to the largest number, so that no `iat` is in the future.
 */
const NO_CLAIM_CHECKS: VerifierOptions & InternalRules = {
  requireExpiration: false,
  ignoreExpiration: true,
  ignoreNotBefore: true,
  now: () => Number.MAX_VALUE,
  // jsonwebtoken does not look at `typ`.
  takesType: () => true,
};

/** Returns jsonwebtoken's message for an invalid option that makes it refuse every token. */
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

const KEY_ADVICE =
  'For an HS algorithm, set `secret` (express-jwt) or `secretOrKey` (passport-jwt) to the shared ' +
  'secret. For any other, set it to the public key in PEM, such as fs.readFileSync(path). For ' +
  'the keys at a JWKS URL, use jwks-rsa: `secret: expressJwtSecret({ jwksUri })` or ' +
  '`secretOrKeyProvider: passportJwtSecret({ jwksUri })`. `algorithms` must suit the key.';

/** Says why the verifier could not be made, with a cure that uses only a drop-in's options. */
function explainUnusable({ algorithm, key }: VerifierOptions, cause: unknown): string {
  if (toList(algorithm).length === 0) {
    return `\`algorithms\` must list at least one of ${NAMES.join(', ')}.`;
  }
  if (!key) return `The key cannot be read, or its \`passphrase\` is wrong. ${KEY_ADVICE}`;
  // Keep only the first sentence, which names the fault. The rest names the verifier's options.
  const fault = reasonOf(cause).replace(/\. .*/s, '.').replace('`key`', 'The key');
  return `${fault} ${KEY_ADVICE}`;
}

/**
 * Makes the verifier. With an unusable key, such as a placeholder, it warns and refuses every token
 * instead of throwing, because the originals also start with such a key.
 */
function createVerifierOrWarn(options: VerifierOptions, cache: TokenCache): VerifyToken {
  try {
    return createTokenVerifier(options, cache);
  } catch (cause) {
    const detail = `The drop-in will refuse every token. ${explainUnusable(options, cause)}`;
    warn('key_unusable', detail);
    return () => {
      throw new JwtError('key_not_found', { detail });
    };
  }
}

/**
 * Makes a signature check. A `fixedSecret` is read once, and then used for every token, whatever
 * secret `verify` is given.
 */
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
      // Without `algorithms`, all are listed, and the type of the key still limits which can verify.
      algorithm: NAMES.filter((name) => algorithms?.includes(name) ?? true),
      key: read ? (_token, carrier?: KeyCarrier) => carrier?.key : fixedKey,
    },
    cache,
  );

  function recallOrVerify(
    token: string,
    secret: unknown,
    known: CacheEntry | undefined,
  ): MaybePromise<Omit<Verified, 'policy'>> {
    const key = read && secret ? read(secret) : fixedKey;
    // Skip the check if this key has verified this token before. The result depends on nothing
    // else, and a KeyObject cannot change.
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

/**
 * Makes the signature check of a drop-in. `usualSecret`, the key in the options, is checked at
 * start-up. If a getter or a subclass supplies another key for a request, that key is used.
 */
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
  // A buffer or an object can be changed in place, so its content is read at each request.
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
