import type { IncomingMessage } from 'node:http';
import { types } from 'node:util';
import { duration, lifetime, type Duration } from '../../base/duration';
import type { RemoteKeys } from '../../keys/remote/remote-key-set';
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
  text,
  textList,
  type OptionChecks,
  warningIfUnset,
} from '../../base/option-checks';
import { isList, type OneOrMany } from '../../base/values';
import { customClaimsCheck, type CustomClaims } from './custom-claims';
import { jweCheck, type Decrypter } from '../jwe/options';
import { jsonCodec } from '../json';
import type { AlgorithmOption } from '../signing-method';
import type { Claims, JsonCodec, JwtHeader, Rule, UnverifiedToken } from '../types';

/** Finds the keys for a token. It sees unverified data, after the algorithm check. */
export type KeyGetter = Callback<
  [token: UnverifiedToken, req?: IncomingMessage],
  OneOrMany<KeyInput | RemoteKeys> | null
>;

/** What a token must be. Each entry of `issuers` may set these for itself. */
export interface TokenRules<T = Claims> {
  /** A key, a list of keys, a remote set, or a getter. */
  key?: OneOrMany<KeyInput | RemoteKeys> | KeyGetter;
  /** The pinned signing method. */
  algorithm?: AlgorithmOption;
  /** Compared exactly. `undefined` is refused; `false` leaves it unchecked on purpose. */
  issuer?: OneOrMany<string> | Callback<[issuer: string], boolean> | false | undefined;
  audience?: OneOrMany<string> | false | undefined;
  subject?: OneOrMany<string> | false | undefined;
  /** Refuses a token without `exp`. Default: `true`. */
  requireExpiration?: boolean;
  ignoreExpiration?: boolean;
  ignoreNotBefore?: boolean;
  clockTolerance?: Duration;
  /** How long after its `iat` a token is accepted. */
  maxAge?: Duration;
  issuedAfter?: Date;
  /** The clock, in milliseconds. */
  now?: () => number;
  requiredClaims?: readonly string[];
  requiredHeaders?: readonly string[];
  /** The `typ` header, such as `at+jwt`. Without it, types such as `logout+jwt` are refused. */
  type?: string;
  /** A Standard Schema or a function. Its output is attached in place of the claims. */
  customClaims?: CustomClaims<T>;
  verifyClaims?: Rule;
  /** Called when all else has passed. Truthy refuses the token. */
  isRevoked?: Callback<
    [token: { header: JwtHeader; claims: Claims }, req?: IncomingMessage],
    unknown
  >;
  allowWeakKey?: boolean;
}

/** Options of {@link createVerifier}. */
export interface VerifierOptions<T = Claims> extends TokenRules<T> {
  /** Keys and rules for each issuer, over the top-level ones. */
  issuers?: readonly TokenRules<T>[];
  /** Accepts padded and standard-alphabet base64. */
  allowPadding?: boolean;
  /** Accepts a whole number as `sub`, `jti` or `kid`. The claims keep it as a number. */
  allowNumericIds?: boolean;
  json?: JsonCodec;
  /** Default: 16384. */
  maxTokenLength?: number;
  /** How many verified tokens to remember. Default: 10000. */
  cache?: number | false;
  decrypt?: Decrypter;
}

/** Rules that only our own factories set. No option check knows them, so an app cannot. */
export interface InternalRules {
  /** Lets a type such as `logout+jwt` pass where `type` is not set. */
  takesType?: (typ: string) => boolean;
  /** Gives audiences that mean the same one spelling, which `audience` must list. */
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
  type: warningIfUnset(text),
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
