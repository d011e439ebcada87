import type { MaybePromise } from '../base/maybe-async';
import type { SessionClaims } from '../logins/record';

// The types of a login's claims. `T` is the output of `customClaims`, and `unknown` without it.

/**
 * The claims that a login can have besides those of the schema. It is no interface, since an app's
 * own declarations could not name one that is not exported.
 */
type StandardClaims = {
  iss?: string;
  aud?: string | string[];
  exp?: number;
  nbf?: number;
  iat?: number;
  jti?: string;
  auth_time?: number;
  acr?: string;
  amr?: string[];
  cnf?: Record<string, unknown>;
  act?: { sub: string };
  sid?: string;
};

/** `T` with `sub` and the standard claims. Where `T` names one of those, its own type counts. */
type WithStandard<T> = T extends unknown
  ? T & { sub: string } & Omit<StandardClaims, keyof T & keyof StandardClaims>
  : never;

/** The claims that a login is begun with, and that `onRefresh` returns. */
export type ClaimsToSet<T> = [T] extends [object] ? WithStandard<T> : object;

/**
 * The claims that session guards and `onRefresh` get, if `T` is the output of the `customClaims`
 * option of `createSessions`: `T` with `sub`, `sid`, an optional `act`, and the standard claims.
 */
export type ClaimsOfLogin<T> = [T] extends [object]
  ? WithStandard<T> & { sid: string }
  : SessionClaims;

type NamesOf<T> = T extends object ? keyof T : never;

/** A claim that one member of a union lacks is `undefined` there, so an update can remove it. */
type TypeInEach<T, Name> = T extends unknown ? (Name extends keyof T ? T[Name] : undefined) : never;

type TypeOfClaim<T, Name> = Name extends NamesOf<T> ? TypeInEach<T, Name> : never;

/** The changes of an update. Only an optional claim can be removed with `undefined`. */
export type CheckedChanges<Given, T> = [T] extends [object]
  ? Given & { [Name in keyof Given]: TypeOfClaim<WithStandard<T>, Name> }
  : object;

type Refusing<Name> = [Name] extends [never] ? unknown : { notInSchema: Name };

/**
 * What a callback returns, if that has only claims of the schema. TypeScript itself looks for
 * unknown properties only in an object literal that is an argument.
 */
export type CheckedResult<Result, T, Untyped> = [T] extends [object]
  ? Result & Refusing<Exclude<NamesOf<Awaited<Result>>, NamesOf<WithStandard<T>>>>
  : MaybePromise<Untyped>;

type Literal = '' | 0 | boolean | Literal[] | { [name: string]: Literal };

/** No value has this type. As a bound, it stops TypeScript from widening `'admin'` to `string`. */
export type KeepLiterals = { [name: string]: Literal; sub: never };
