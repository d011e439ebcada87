import { createHash, randomBytes } from 'node:crypto';
import { ConfigError } from '../base/errors';
import { reasonOf } from '../base/warnings';
import type { Claims } from '../token/types';

export const FORMAT_VERSION = 1;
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

/** One login. As JSON it is the stored format, so a change that older versions
 * cannot ignore needs a new `version`. */
export interface Login {
  version: typeof FORMAT_VERSION;
  id: string;
  subject: string;
  /** The `issuer` that the login began under, for when several `createSessions` share a store. */
  issuer: string | null;
  /** The audiences that the login began with. No token of the login has more. */
  audiences: readonly string[];
  /** The claims that carry over, as text from the `json` option. */
  claims: string;
  /**
   * If the claims came with an `exp`: when the access token signed for them expires, in seconds.
   */
  claimsExp?: number | undefined;
  secretHash: string;
  salt: string;
  /** Which refresh token is the current one. */
  counter: number;
  replaced: readonly Replaced[];
  createdAt: number;
  refreshedAt: number;
  expiresAt: number | null;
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

export function isAlive({ expiresAt }: Pick<Login, 'expiresAt'>, now: number): boolean {
  return expiresAt === null || now < expiresAt;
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
