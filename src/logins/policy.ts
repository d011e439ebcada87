import type { Acting, Login } from './record';

/** The issuer and audiences of a login or an app, which tell apart the apps that share a store. */
export type IssuedBy = Pick<Login, 'issuer' | 'audiences'>;

/** The options that say how long a login lasts and whose it is, resolved once. */
export interface LoginPolicy extends IssuedBy {
  /**
   * Whether logins also belong to their key, since `issuer` and `audiences` do not identify the app
   * or tenant.
   */
  isBoundToKey: boolean;
  idleMs: number;
  maxLifetimeMs: number;
  graceMs: number;
  graceFrom: 'sent' | 'used';
}

const MAX_IDLE_MS_UNLESS_REMEMBERED = 86_400_000;

export type Lifespan = Pick<Login, 'createdAt' | 'remember' | 'endsAt'> & {
  acting?: Acting | undefined;
};

export function hasSameAudience(login: IssuedBy, { audiences }: IssuedBy): boolean {
  const isShared = login.audiences.some((audience) => audiences.includes(audience));
  return isShared || login.audiences.length + audiences.length === 0;
}

/**
 * Whether a login is this app's. Without the check, a customer's refresh token could get an access
 * token from an admin site that shares the store.
 */
export function belongsTo(login: IssuedBy, app: IssuedBy): boolean {
  return login.issuer === app.issuer && hasSameAudience(login, app);
}

function idleMsOf({ idleMs }: LoginPolicy, { remember }: Lifespan): number {
  return remember === false ? Math.min(idleMs, MAX_IDLE_MS_UNLESS_REMEMBERED) : idleMs;
}

function lifeLeftMs(policy: LoginPolicy, login: Lifespan, now: number): number {
  return Math.min(login.createdAt + policy.maxLifetimeMs, login.endsAt ?? Infinity) - now;
}

/**
 * Names the option whose limit the login has passed, if any. The record's `expiresAt` is not
 * enough, since the options may have been shortened after its last refresh.
 */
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
 * The longest that the next access token may last. It may not outlive its login, since not every
 * guard asks the store. It must also expire well before the idle timeout, since only a refresh
 * shows that the user is active.
 */
export function maxAccessSeconds(policy: LoginPolicy, login: Lifespan, now: number): number {
  const actingLeftMs = (login.acting?.endsAt ?? Infinity) - now;
  return Math.min(lifeLeftMs(policy, login, now), actingLeftMs, idleMsOf(policy, login) / 2) / 1000;
}
