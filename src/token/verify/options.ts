import type { IncomingMessage } from 'node:http';
import { types } from 'node:util';
import { duration, lifetime, type Duration } from '../../base/duration';
import type { RemoteKeys } from '../../keys/remote/types';
import type { KeyInput } from '../../keys/types';
import type { Callback } from '../../base/maybe-async';
import {
  callback,
  checkedWhenRead,
  expectedValues,
  expecting,
  expectingNumber,
  flag,
  isCount,
  isFunction,
  textList,
  textOrList,
  type OptionChecks,
  warningIfUnset,
} from '../../base/option-checks';
import { isList, type OneOrMany } from '../../base/values';
import { customClaimsCheck, type CustomClaims } from './custom-claims';
import { jweCheck, type Decrypter } from '../jwe/options';
import { jsonCodec } from '../json';
import type { AlgorithmOption } from '../signing-method';
import type { Claims, JsonCodec, JwtHeader, Rule, UnverifiedToken } from '../types';

/**
 * A function that returns the key, or the keys, with which to verify a token. jwtgate calls the
 * function for every token that uses an algorithm from your `algorithm` option. The signature has
 * not been checked yet, so treat the token's `header` and `claims` as untrusted input.
 * @see docs/guides/key-per-tenant.md
 */
export type KeyGetter = Callback<
  [token: UnverifiedToken, req?: IncomingMessage],
  OneOrMany<KeyInput | RemoteKeys> | null
>;

/**
 * The options that say which tokens to accept. You can set them at the top level of a verifier or a
 * guard, and in each entry of `issuers`.
 */
export interface TokenRules<T = Claims> {
  /**
   * The secret or public key with which to verify signatures. It may also be a list of keys, a key
   * set from {@link remoteKeys} or {@link discoverKeys}, or a function `({ header, claims }, req)`
   * that returns the key for each token.
   * @required unless each entry of `issuers` has a `key`, or tokens are encrypted but not signed,
   * or `algorithm` is a `SigningMethod`, or a guard has only `opaque`
   * @see docs/reference/keys.md
   */
  key?: OneOrMany<KeyInput | RemoteKeys> | KeyGetter;
  /**
   * The signing algorithm that tokens must use, such as `'HS256'` or `'RS256'`. It may also be a
   * {@link SigningMethod} of your own, or a list. jwtgate refuses a token whose `alg` header names
   * any other algorithm.
   * @required unless each entry of `issuers` has an `algorithm`, or tokens are encrypted but not
   * signed, or a guard has only `opaque`
   * @see docs/reference/keys.md#algorithms
   */
  algorithm?: AlgorithmOption;
  /**
   * The value that a token's `iss` claim must equal exactly. It may also be a list of accepted
   * issuers, or a function that gets the `iss` claim and returns `true` to accept it. To accept any
   * issuer, write `false`. Passing `undefined`, as from an unset environment variable, throws a
   * `ConfigError`.
   * @defaultValue not checked, but required with `remoteKeys`
   */
  issuer?: OneOrMany<string> | Callback<[issuer: string], boolean> | false | undefined;
  /**
   * The name of your API, or a list of names. A token's `aud` claim must contain at least one of
   * these names, spelt exactly. Without `audience`, jwtgate also accepts tokens that were signed
   * with the same key for another API. To accept any audience, write `false`. Passing `undefined`,
   * as from an unset environment variable, throws a `ConfigError`.
   * @defaultValue not checked, but required with `remoteKeys` and `discoverKeys`
   * @see docs/reference/create-verifier.md#without-an-audience
   */
  audience?: OneOrMany<string> | false | undefined;
  /**
   * The value that a token's `sub` claim must equal exactly, or a list of accepted values. To
   * accept any subject, write `false`. Passing `undefined`, as from an unset environment variable,
   * throws a `ConfigError`.
   * @defaultValue not checked
   */
  subject?: OneOrMany<string> | false | undefined;
  /**
   * Whether to refuse a token that has no `exp` claim. With `false`, such a token never expires,
   * unless you set `maxAge`.
   * @defaultValue `true`
   */
  requireExpiration?: boolean;
  /**
   * Whether to accept a token that has expired according to its `exp` claim. The token must still
   * have an `exp` claim, unless `requireExpiration` is `false`.
   * @defaultValue `false`
   */
  ignoreExpiration?: boolean;
  /**
   * Whether to accept a token whose `nbf` (not before) claim is still in the future.
   * @defaultValue `false`
   */
  ignoreNotBefore?: boolean;
  /**
   * How far the issuer's clock may differ from this server's clock, such as `'30s'`. jwtgate
   * accepts a token for this long after it has expired, and for this long before its `nbf` (not
   * before) time.
   * @defaultValue `0`
   * @see docs/reference/create-verifier.md#time-checks
   */
  clockTolerance?: Duration;
  /**
   * The greatest age that a token may have, counted from its `iat` (issued at) claim, such as
   * `'1h'`. jwtgate refuses an older token even if its `exp` is still in the future. With `maxAge`,
   * it also refuses a token that has no `iat`.
   * @defaultValue no limit
   */
  maxAge?: Duration;
  /**
   * A cut-off date for old tokens, such as the time of a security incident. jwtgate refuses a token
   * whose `iat` (issued at) claim is earlier than this date, or is missing.
   * @defaultValue no limit
   * @see docs/reference/create-verifier.md#time-checks
   */
  issuedAfter?: Date;
  /**
   * A function that returns the current time in milliseconds, so that a test can control the clock.
   * It must not be async.
   * @defaultValue `Date.now`
   */
  now?: () => number;
  /**
   * The names of claims that every token must have, such as `['sub']`. jwtgate refuses a token with
   * `claim_invalid` if one of these claims is missing or `null`.
   * @defaultValue none
   */
  requiredClaims?: readonly string[];
  /**
   * The fields that every token must have in its own JWT header (not in the HTTP headers), such as
   * `['kid']`. jwtgate refuses a token with `claim_invalid` if one of these fields is missing or
   * `null`.
   * @defaultValue none
   */
  requiredHeaders?: readonly string[];
  /**
   * The value that a token's `typ` header must have, such as `'at+jwt'`, or a list of accepted
   * values. Case and the prefix `application/` are ignored, so `application/AT+JWT` matches too.
   * Without `type`, jwtgate accepts every `typ` except a fixed list of types that are not access
   * tokens, such as `logout+jwt`.
   * @defaultValue no particular type is required
   * @see docs/reference/create-verifier.md#token-types
   */
  type?: OneOrMany<string>;
  /**
   * A schema (from zod, valibot, arktype or another Standard Schema library), or a function
   * `(claims)`, that validates the claims of a verified token. Your app gets the output of the
   * schema or function as the claims, and TypeScript infers their type. jwtgate refuses the token
   * if the schema fails, or if the function throws or returns `undefined`, `null`, `false` or an
   * `Error`.
   * @defaultValue none
   * @see docs/guides/typescript.md#typed-claims
   */
  customClaims?: CustomClaims<T>;
  /**
   * A function `(claims, req)` for a check of your own, which runs after the signature and the
   * built-in claim checks. jwtgate refuses the token with 401 `claim_invalid` unless the function
   * returns exactly `true`.
   * @defaultValue none
   * @see docs/reference/create-verifier.md#your-callbacks
   */
  verifyClaims?: Rule;
  /**
   * A function `({ header, claims }, req)` that says whether you have revoked a token, for example
   * by looking up its id (`jti`) in a deny list. It runs after the signature and all claim checks
   * have passed. If it returns a truthy value, jwtgate refuses the token with 401 `token_revoked`.
   * @defaultValue none
   * @see docs/reference/create-verifier.md#your-callbacks
   */
  isRevoked?: Callback<
    [token: { header: JwtHeader; claims: Claims }, req?: IncomingMessage],
    unknown
  >;
  /**
   * Whether to allow a secret that is too short for its algorithm (under 32 bytes for HS256), or an
   * RSA key under 2048 bits. An attacker may be able to break a weak key and forge tokens, so set
   * this option only until you can replace the key.
   * @defaultValue `false`
   */
  allowWeakKey?: boolean;
}

/** Options of {@link createVerifier}. */
export interface VerifierOptions<T = Claims> extends TokenRules<T> {
  /**
   * A list of `{ issuer, key, algorithm }` entries, for accepting tokens from several issuers. A
   * token's `iss` claim selects the entry whose key must verify the token. An entry may also set
   * other options. For example, an entry's `audience` replaces the top-level `audience` for that
   * issuer's tokens.
   * @defaultValue none
   * @see docs/guides/several-issuers.md
   */
  issuers?: readonly TokenRules<T>[];
  /**
   * Whether to accept a token whose parts end in `=` padding, or use the `+` and `/` of standard
   * base64. A correct JWT uses base64url without padding, so set this option only if your issuer
   * writes padding or standard base64.
   * @defaultValue `false`
   */
  allowPadding?: boolean;
  /**
   * Whether to accept a whole number in place of a string as the `sub` claim, the `jti` claim or
   * the `kid` header. jwtgate does not convert the claims: for `"sub": 7`, your app gets the number
   * `7`.
   * @defaultValue `false`
   * @see docs/reference/create-verifier.md#numeric-ids
   */
  allowNumericIds?: boolean;
  /**
   * An object with `parse` and `stringify` functions, to use in place of `JSON` for a token's
   * claims. Set it if a claim has a number that `JSON.parse` would round, such as a 64-bit id.
   * Neither function may be async.
   * @defaultValue `JSON`
   */
  json?: JsonCodec;
  /**
   * The greatest number of characters that a token may have. jwtgate refuses a longer token with
   * `token_too_large`, without decoding it.
   * @defaultValue `16384`
   */
  maxTokenLength?: number;
  /**
   * How many verified tokens to remember, or `false` for no cache. For a remembered token, jwtgate
   * skips only the decoding and the signature check. The expiry check, the other claim checks and
   * your callbacks still run every time.
   * @defaultValue `10000`
   * @see docs/internals/token-cache.md
   */
  cache?: number | false;
  /**
   * The result of {@link decrypter} from `jwtgate/jwe`, for accepting encrypted tokens (JWE). With
   * `decrypt`, jwtgate refuses every token that is not encrypted.
   * @defaultValue none
   * @see docs/guides/encrypt-tokens.md
   */
  decrypt?: Decrypter;
}

/** Rules that only jwtgate's own factories set. The option checks refuse them from an app. */
export interface InternalRules {
  /** Returns true for a `typ` such as `logout+jwt` that should pass although `type` is not set. */
  takesType?: (typ: string) => boolean;
  /** Turns a token's `aud` into its standard spelling, which is then compared with `audience`. */
  normaliseAudience?: (aud: string) => string;
}

const MAX_CACHE_ENTRIES = 1_000_000;

export const RULE_CHECKS: OptionChecks<TokenRules> = {
  key: checkedWhenRead,
  algorithm: checkedWhenRead,
  issuer: (value, name) => {
    if (!isFunction(value)) expectedValues(value, name);
  },
  audience: expectedValues,
  subject: expectedValues,
  requireExpiration: flag,
  ignoreExpiration: flag,
  ignoreNotBefore: flag,
  clockTolerance: duration,
  maxAge: warningIfUnset(lifetime),
  issuedAfter: warningIfUnset(
    expecting('a valid Date', (value) => types.isDate(value) && !Number.isNaN(+value)),
  ),
  now: callback,
  requiredClaims: textList,
  requiredHeaders: textList,
  type: warningIfUnset(textOrList),
  customClaims: customClaimsCheck,
  verifyClaims: callback,
  isRevoked: callback,
  allowWeakKey: flag,
};

export const VERIFIER_CHECKS: OptionChecks<VerifierOptions> = {
  ...RULE_CHECKS,
  issuers: expecting(
    'a list of { issuer, key, algorithm }',
    (value) => isList(value) && value.length > 0,
  ),
  allowPadding: flag,
  allowNumericIds: flag,
  json: jsonCodec,
  maxTokenLength: expectingNumber('a whole number above 0', isCount),
  cache: expectingNumber(
    `false or a whole number from 1 to ${MAX_CACHE_ENTRIES}`,
    (value) => value === false || (isCount(value) && (value as number) <= MAX_CACHE_ENTRIES),
  ),
  decrypt: jweCheck,
};
