import type { MaybePromise } from '../../base/maybe-async';
import type { Claims } from '../../token/types';
import type { Verified } from '../../token/verify/verify-token';
import type { RefusalSettings } from './refuse';

/** What a route rule takes from the guard before it. */
export interface RuleSettings extends RefusalSettings {
  clock: () => number;
  userProperty: string;
  /** When the user of a token's login authenticated, in seconds. Only a session guard that checks the store has it. */
  findLoginTime?: ((claims: Claims) => MaybePromise<number | undefined>) | undefined;
}

/** A token that has passed every step. */
export interface Pass {
  verified: Verified;
  token: string;
  user: unknown;
}

/** A guard's record of a request. With no token it is anonymous, or refused by `verifyRequest`. */
export interface AuthContext {
  guard: RuleSettings;
  /** The copy of jwtgate that the guard is from. */
  copy: symbol;
  /** As the request showed it to middleware. Unset where only a refresh cookie came. */
  token?: string | undefined;
  /** The token that a renewal has put in its place. */
  renewed?: string | undefined;
  verified: Verified | undefined;
  /** What `loadUser` gave. */
  user: unknown;
  /** Numbers the calls of `verifyRequest` as they began. Unset for middleware. */
  call: number | undefined;
  earlier: AuthContext | undefined;
}

// Other middleware sets `req.user` for reasons of its own, but never this property.
// It is registered, so that the route rules of any copy of jwtgate find it.
const CONTEXT = Symbol.for('jwtgate.context');
const THIS_COPY = Symbol('copy');

type WithContext = object & { [CONTEXT]?: AuthContext };

export function addContext(
  req: WithContext,
  guard: RuleSettings,
  { token, renewed, verified, user }: Pick<AuthContext, 'token' | 'renewed' | 'verified' | 'user'>,
): void {
  const earlier = req[CONTEXT];
  req[CONTEXT] = {
    guard,
    copy: THIS_COPY,
    token,
    renewed,
    verified,
    user,
    call: undefined,
    earlier,
  };
}

function findLatest(
  req: WithContext,
  test: (context: AuthContext) => boolean,
): AuthContext | undefined {
  let context = req[CONTEXT];
  while (context && !test(context)) context = context.earlier;
  return context;
}

/** Whether a guard's middleware has put the user of this token on the request, under this name. */
export function hasAttached(
  req: WithContext,
  property: string,
  { token, renewed }: Pick<AuthContext, 'token' | 'renewed'>,
): boolean {
  const latest = findLatest(
    req,
    ({ guard, verified, call }) =>
      !!verified && call === undefined && guard.userProperty === property,
  );
  return [token, renewed].some((one) => one && (one === latest?.token || one === latest?.renewed));
}

function without(context: AuthContext | undefined, old: AuthContext): AuthContext | undefined {
  if (!context || context === old) return context?.earlier;
  return { ...context, earlier: without(context.earlier, old) };
}

/**
 * Records what `verifyRequest` found, in place of what it found before: an app may ask again and
 * again while a socket is open. Says `false` if a call that began later has already answered.
 */
export function recordCall(
  req: WithContext,
  guard: RuleSettings,
  call: number,
  pass: Pass | undefined,
): boolean {
  const old = findLatest(req, (context) => context.guard === guard && context.call !== undefined);
  if (old && (old.call as number) > call) return false;
  const earlier = old ? without(req[CONTEXT], old) : req[CONTEXT];
  const { verified, user } = pass ?? {};
  // A frozen request can be verified all the same.
  Reflect.set(req, CONTEXT, { guard, copy: THIS_COPY, verified, user, call, earlier });
  return true;
}

/**
 * The record that counts, of those asked for: the latest. But checking a second token, such as a
 * gateway's, must not give its rights to a request that middleware has let in.
 */
function findCounting(
  req: WithContext,
  isAsked: (context: AuthContext) => boolean,
): AuthContext | undefined {
  const mounted = findLatest(req, (context) => isAsked(context) && context.call === undefined);
  if (!mounted) return findLatest(req, isAsked);
  if (mounted.verified) return mounted;
  const own = findLatest(req, (context) => context.guard === mounted.guard);
  return own?.verified ? own : mounted;
}

/**
 * The record of the given guard, or of any. This copy's guards come first: another copy may be a
 * library's, whose tokens and error handler must not decide the app's rules.
 */
export function findContext(req: WithContext, guard?: RuleSettings): AuthContext | undefined {
  if (guard) return findCounting(req, (context) => context.guard === guard);
  return findCounting(req, ({ copy }) => copy === THIS_COPY) ?? findCounting(req, () => true);
}

export function isRefused({ call, verified }: AuthContext): boolean {
  return call !== undefined && !verified;
}
