import { createHash, randomBytes } from 'node:crypto';

export const FORMAT_VERSION = 1;
const OWNER_LENGTH = 16;

/** A replaced token's counter, and when its grace began: `null` until its successor was sent. */
export type Replaced = readonly [counter: number, graceFrom: number | null];

/** One login. As JSON it is the stored format, so a change needs a new `version`. */
export interface Login {
  version: typeof FORMAT_VERSION;
  id: string;
  subject: string;
  /** Whose tokens it gives, for when several `createSessions` share a store. */
  issuer: string | null;
  audiences: readonly string[];
  /** The claims that carry over, as text from the `json` option. */
  claims: string;
  secretHash: string;
  salt: string;
  /** Which refresh token is the current one. */
  counter: number;
  replaced: readonly Replaced[];
  createdAt: number;
  refreshedAt: number;
  expiresAt: number | null;
}

/** UTF-16 keeps apart all strings, even those that are not valid Unicode. */
export function ownerOfSubject(subject: string): string {
  return createHash('sha256').update(subject, 'utf16le').digest('base64url').slice(0, OWNER_LENGTH);
}

/** An id begins with its owner, so that it alone leads to the subject's records. */
export function newLoginId(subject: string): string {
  return ownerOfSubject(subject) + randomBytes(12).toString('base64url');
}

export function ownerOfLogin(id: string): string {
  return id.slice(0, OWNER_LENGTH);
}

export function isLoginId(value: unknown): value is string {
  return typeof value === 'string' && /^[\w-]{32}$/.test(value);
}

export function parseLogin(data: string): Login {
  const login = JSON.parse(data) as { version: unknown };
  if (login.version === FORMAT_VERSION) return login as Login;
  throw new Error('a record has a format that this version of jwtgate does not know');
}
