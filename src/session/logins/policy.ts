import type { Login } from './record';

/** Whose tokens a login gives, for when several apps share a store. */
export type IssuedBy = Pick<Login, 'issuer' | 'audiences'>;

/** The options that say how long a login lasts and whose it is, resolved once. */
export interface LoginPolicy extends IssuedBy {
  /** Whether `issuer` and `audiences` are too little to tell this app or tenant from another. */
  isBoundToKey: boolean;
  idleMs: number;
  maxLifetimeMs: number;
  graceMs: number;
  graceFrom: 'sent' | 'used';
}

const MAX_IDLE_MS_UNLESS_REMEMBERED = 86_400_000;

type Lifespan = Pick<Login, 'createdAt' | 'remember'>;

export function hasSameAudience(login: IssuedBy, { audiences }: IssuedBy): boolean {
  const isShared = login.audiences.some((audience) => audiences.includes(audience));
  return isShared || login.audiences.length + audiences.length === 0;
}

/** Otherwise a customer's refresh token could buy a token of the admin site that shares a store. */
export function belongsTo(login: IssuedBy, app: IssuedBy): boolean {
  return login.issuer === app.issuer && hasSameAudience(login, app);
}

function idleMsOf({ idleMs }: LoginPolicy, { remember }: Lifespan): number {
  return remember === false ? Math.min(idleMs, MAX_IDLE_MS_UNLESS_REMEMBERED) : idleMs;
}

function lifeLeftMs(policy: LoginPolicy, { createdAt }: Lifespan, now: number): number {
  return createdAt + policy.maxLifetimeMs - now;
}

/** The record's own `expiresAt` is from the options of its last refresh, which may have been longer. */
export function passedLimit(policy: LoginPolicy, login: Login, now: number): string | undefined {
  if (lifeLeftMs(policy, login, now) <= 0) return 'maxLifetime';
  return now - login.refreshedAt >= idleMsOf(policy, login) ? 'refreshExpiresIn' : undefined;
}

export function refreshedTimes(
  policy: LoginPolicy,
  login: Lifespan,
  now: number,
): Pick<Login, 'refreshedAt' | 'expiresAt'> {
  const end = now + Math.min(idleMsOf(policy, login), lifeLeftMs(policy, login, now));
  return { refreshedAt: now, expiresAt: end === Infinity ? null : end };
}

/**
 * An access token may not outlive its login, since not every guard asks the store. And only a
 * refresh shows that the user is active, so one must come due well before the idle limit.
 */
export function maxAccessSeconds(policy: LoginPolicy, login: Lifespan, now: number): number {
  return Math.min(lifeLeftMs(policy, login, now), idleMsOf(policy, login) / 2) / 1000;
}
