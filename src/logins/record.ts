import { createHash, randomBytes } from 'node:crypto';
import { ConfigError } from '../base/errors';
import { reasonOf } from '../base/warnings';
import type { Claims } from '../token/types';

export const FORMAT_VERSION = 1;
/** The format of a login that an earlier release would let last too long, or give the wrong user. */
const RESTRICTED_FORMAT_VERSION = 2;
export const OWNER_LENGTH = 16;

/**
 * The claims of an access token from `createSessions`, which always name the user and the login.
 */
export interface SessionClaims extends Claims {
  /** The subject: the id of the user who is logged in. */
  sub: string;
  /** The id of the login, which `sessions.revoke` accepts. It stays the same at each refresh. */
  sid: string;
}

/**
 * A replaced token's counter, and when its grace began: `null` until its successor was sent or
 * used.
 */
export type Replaced = readonly [counter: number, graceFrom: number | null];

/** What tells an app whose `audience` has changed from another app that shares an audience. */
export interface LastApp {
  /** The app's whole `audience` option, of which the login may have only a part. */
  audiences: readonly string[];
  /** Like the login's own `keyProof`, but checked only if `audience` has changed. */
  keyProof?: string | undefined;
}

/** An impersonation: the person whom a login acts as. */
export interface Acting {
  subject: string;
  /** When the whole login ends, unless the impersonation is stopped before. */
  endsAt: number;
}

/**
 * One login. As JSON and with a `version`, it is the stored format. A field that earlier releases
 * must not ignore needs a new version: see `formatOf`.
 */
export interface Login {
  id: string;
  subject: string;
  /** The `issuer` that the login began under, for when several `createSessions` share a store. */
  issuer: string | null;
  /** The audiences that the login began with. No token of the login has more. */
  audiences: readonly string[];
  /** The claims that carry over, as text from the `json` option. */
  claims: string;
  /**
   * If the claims came with an `exp`, or from an edit: when the access token signed for them
   * expires, in seconds. Only a refresh that makes the claims anew can give a later one.
   */
  claimsExp?: number | undefined;
  /** The `sid_version` that an access token must have. Raising it outdates every token so far. */
  tokenVersion?: number | undefined;
  /**
   * The `tokenVersion` for which the claims were made, and which a token gets with them. It is
   * behind from `refreshAll` until the next refresh, so the old claims give no current token.
   */
  claimsVersion?: number | undefined;
  /** With the claims of the access tokens while the impersonation lasts, as text like `claims`. */
  acting?: (Acting & { claims: string }) | undefined;
  secretHash: string;
  salt: string;
  /** Which refresh token is the current one. */
  counter: number;
  replaced: readonly Replaced[];
  createdAt: number;
  refreshedAt: number;
  /** When the login expires unless it is refreshed. An impersonation may end it sooner: see `endOf`. */
  expiresAt: number | null;
  /** The end of the login's own `maxLifetime`. */
  endsAt?: number | undefined;
  /** The last access token, encrypted, if the login belongs to the key that signed it. */
  keyProof?: string | undefined;
  /** The app that signed last, if it has an `audience`. */
  lastApp?: LastApp | undefined;
  /** The `auth_time` of its first claims, in seconds. */
  authTime?: number | undefined;
  remember?: false | undefined;
  details?: Record<string, unknown> | undefined;
}

/**
 * The owner of a subject's logins. Hashing UTF-16 keeps apart even strings that are not valid
 * Unicode.
 */
export function ownerOfSubject(subject: string): string {
  return createHash('sha256').update(subject, 'utf16le').digest('base64url').slice(0, OWNER_LENGTH);
}

/**
 * Makes a record's id. The id begins with its owner, so the id alone is enough to find the record.
 */
export function newIdFor(owner: string): string {
  return owner + randomBytes(12).toString('base64url');
}

export function newLoginId(subject: string): string {
  return newIdFor(ownerOfSubject(subject));
}

export function ownerOfLogin(id: string): string {
  return id.slice(0, OWNER_LENGTH);
}

export function isLoginId(value: unknown): value is string {
  return typeof value === 'string' && /^[\w-]{32}$/.test(value);
}

export function formatOf({ endsAt, acting }: Partial<Login>): number {
  return endsAt === undefined && acting === undefined ? FORMAT_VERSION : RESTRICTED_FORMAT_VERSION;
}

/** The part of a login that says when it ends. */
export type Expiry = Pick<Login, 'expiresAt'> & { acting?: Acting | undefined };

export function endOf({ expiresAt, acting }: Expiry): number | null {
  return acting ? Math.min(acting.endsAt, expiresAt ?? Infinity) : expiresAt;
}

export function isAlive(login: Expiry, now: number): boolean {
  return now < (endOf(login) ?? Infinity);
}

/** The part of a login that its access tokens are made from. */
export type StoredClaims = Pick<Login, 'claims' | 'claimsExp' | 'claimsVersion' | 'acting'>;

export function storedClaimsOf(login: StoredClaims): StoredClaims {
  const { claims, claimsExp, claimsVersion, acting } = login;
  return { claims, claimsExp, claimsVersion, acting };
}

/** Whether two states of a login give the same access tokens. */
export function givesSameTokens(one: Login, other: Login): boolean {
  return (
    one.claims === other.claims &&
    one.acting?.claims === other.acting?.claims &&
    one.claimsVersion === other.claimsVersion
  );
}

/** Whether two states of a login give the same access tokens, and accept the same ones. */
export function isSameState(one: Login, other: Login): boolean {
  return givesSameTokens(one, other) && one.tokenVersion === other.tokenVersion;
}

/** Whether `refreshAll` has run since the claims were made. */
export function needsRefresh({ claimsVersion, tokenVersion }: Login): boolean {
  return claimsVersion !== tokenVersion;
}

export function nextVersion({ tokenVersion = 0 }: Login): number {
  return tokenVersion + 1;
}

/**
 * Serialises data that an app keeps in a record. Throws if the data is not JSON, or is too large.
 */
export function toJsonText(value: object, name: string, maxBytes: number): string {
  let text: string;
  try {
    text = JSON.stringify(value);
  } catch (error) {
    throw new ConfigError(`${name} cannot be written as JSON: ${reasonOf(error)}`);
  }
  const bytes = Buffer.byteLength(text);
  if (bytes <= maxBytes) return text;
  throw new ConfigError(
    `${name} would take ${bytes} bytes as JSON, but may take ${maxBytes} at most. ` +
      'Cut short any text that comes from the request.',
  );
}
