import type { IncomingMessage } from 'node:http';
import type { MaybePromise } from '../base/maybe-async';
import type { RefusalPolicy } from '../http/answers';
import type { ChallengeSettings } from '../http/challenge';
import type { Exchange } from '../http/exchange';
import { RequestNote, stateOf } from '../http/request-state';
import { messageOf, routingOf, type Routing } from '../http/requests';
import { mayBeImpersonation } from '../logins/access-tokens';
import type { Claims } from '../token/types';
import type { Verified } from '../token/verify/verify-token';
import type { Report } from './debug';

/** What a route rule takes from the guard before it. The rule refuses as that guard does. */
export interface RuleSettings extends ChallengeSettings, RefusalPolicy {
  report?: Report | undefined;
  clock: () => number;
  userProperty: string;
  /**
   * Finds when the user of a token's login authenticated, in seconds. Set only for a session guard
   * that checks the store.
   */
  findLoginTime?: ((claims: Claims) => MaybePromise<number | undefined>) | undefined;
}

/** A token that has passed every step. */
export interface Pass {
  verified: Verified;
  token: string;
  user: unknown;
}

/**
 * A guard's record of a request. Without `verified`, the request is anonymous, or `verifyRequest`
 * has refused it.
 */
export interface AuthContext {
  guard: RuleSettings;
  /** The copy of jwtgate that the guard is from. */
  copy: symbol;
  /** The token that the guard found in the request. Unset if only a refresh cookie came. */
  token?: string | undefined;
  /** The new access token, if this request has renewed its cookies. */
  renewed?: string | undefined;
  /** The Cookie header as the guard saw it. Later middleware may remove the header. */
  cookie: string | undefined;
  /** When the guard first passed a request with cookies, by its own clock. */
  passedAt?: number | undefined;
  verified: Verified | undefined;
  /** The first token that `verifyRequest` has passed, which the app may still be acting on. */
  firstPass?: Pass | undefined;
  /**
   * Whether `except` or `onOptions` let the request go on, so that the guard looked for no token.
   */
  isExempt?: boolean | undefined;
  /** What `loadUser` gave. */
  user: unknown;
  /** The number of the `verifyRequest` call, in order of starting. Unset for middleware. */
  call: number | undefined;
  earlier: AuthContext | undefined;
  exchange: Exchange;
  /** For the later checks of an open stream, whose callbacks must see what they first saw. */
  routing: Routing;
  /** What `guard.signal` has given. */
  signal?: AbortSignal;
}

const THIS_COPY = Symbol('copy');

type Found = Pick<AuthContext, 'token' | 'renewed' | 'verified' | 'isExempt' | 'user' | 'exchange'>;

function cookieOf({ request }: Exchange): string | undefined {
  return (request as Partial<IncomingMessage>).headers?.cookie;
}

export function addContext(guard: RuleSettings, found: Found): void {
  const { request, part } = found.exchange;
  addTo(request, guard, found);
  if (part) addTo(part, guard, found);
}

function addTo(holder: object, guard: RuleSettings, found: Found): void {
  const { token, renewed, verified, isExempt, user, exchange } = found;
  const state = stateOf(holder);
  const [earlier, cookie] = [state.context as AuthContext | undefined, cookieOf(exchange)];
  state.context = {
    guard,
    copy: THIS_COPY,
    token,
    renewed,
    cookie,
    passedAt: verified && cookie !== undefined ? guard.clock() : undefined,
    verified,
    isExempt,
    user,
    call: undefined,
    earlier,
    exchange,
    routing: routingOf(exchange.request),
  };
}

/** Makes a part of a request, which begins with the records that `from` has now. */
export function newPart(from: object): object {
  const part = {};
  stateOf(part).context = stateOf(from).context;
  return part;
}

export function latestContext(req: object): AuthContext | undefined {
  return stateOf(req).context as AuthContext | undefined;
}

function findLatest(req: object, test: (context: AuthContext) => boolean): AuthContext | undefined {
  let context = latestContext(req);
  while (context && !test(context)) context = context.earlier;
  return context;
}

/** The records of all guards, latest first. */
export function contextsOf(req: object): AuthContext[] {
  const contexts: AuthContext[] = [];
  for (let context = latestContext(req); context; context = context.earlier) contexts.push(context);
  return contexts;
}

/** Whether a guard's middleware has put the user of this token on the request, under this name. */
export function hasAttached(
  req: object,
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
 * Records the result of `verifyRequest`. It replaces the guard's previous result, since an app may
 * call again and again while a socket is open. It records nothing if a call that began later has
 * already finished.
 */
export function recordCall(
  exchange: Exchange,
  guard: RuleSettings,
  call: number,
  pass: Pass | undefined,
): void {
  const [state, old] = [stateOf(exchange.request), findCall(exchange.request, guard)];
  // The call may have been refused because the app has removed the cookies.
  const cookie = old && !pass ? old.cookie : cookieOf(exchange);
  const first = old?.firstPass
    ? { firstPass: old.firstPass, passedAt: old.passedAt }
    : { firstPass: pass, passedAt: pass && cookie !== undefined ? guard.clock() : undefined };
  if (old && (old.call as number) > call) {
    Object.assign(old, first);
    return;
  }
  const latest = state.context as AuthContext | undefined;
  const earlier = old ? without(latest, old) : latest;
  const { token, verified, user } = pass ?? {};
  const found = { token, cookie, verified, ...first, user, exchange };
  state.context = {
    guard,
    copy: THIS_COPY,
    ...found,
    routing: routingOf(exchange.request),
    call,
    earlier,
  };
}

const givenImpersonations = new RequestNote<Map<string, Verified>>();

/**
 * Notes a token that `verifyToken` has passed, if it may be an impersonation's. That call leaves no
 * record, since its token gives the request no rights, but an impersonation also takes some away.
 */
export function noteGivenToken(req: object, verified: Verified): void {
  const { claims } = verified.parsed;
  if (!mayBeImpersonation(claims)) return;
  const given = givenImpersonations.get(req) ?? new Map<string, Verified>();
  givenImpersonations.set(req, given.set(JSON.stringify([claims.sid, claims.sub]), verified));
}

export function impersonationsGivenFor(req: object): Verified[] {
  return [...(givenImpersonations.get(req)?.values() ?? [])];
}

/** The record of this guard's latest `verifyRequest`. */
export function findCall(req: object, guard: RuleSettings): AuthContext | undefined {
  return findLatest(req, (context) => context.guard === guard && context.call !== undefined);
}

/**
 * Picks the record that decides, among those that `isAsked` selects: normally the latest. A record
 * of middleware wins over `verifyRequest`, so that checking a second token, such as a gateway's,
 * does not give that token's rights to the request.
 */
export function findCounting(
  req: object,
  isAsked: (context: AuthContext) => boolean,
): AuthContext | undefined {
  const mounted = findLatest(req, (context) => isAsked(context) && context.call === undefined);
  if (!mounted) return findLatest(req, isAsked);
  if (mounted.verified) return mounted;
  const own = findLatest(req, (context) => context.guard === mounted.guard);
  return own?.verified ? own : mounted;
}

/**
 * Finds the record of the given guard, or of any guard. Guards of this copy of jwtgate come first:
 * another copy may be a library's, whose tokens and error handler must not decide the app's rules.
 */
export function findContext(req: object, guard?: RuleSettings): AuthContext | undefined {
  if (guard) return findCounting(req, (context) => context.guard === guard);
  return findCounting(req, ({ copy }) => copy === THIS_COPY) ?? findCounting(req, () => true);
}

/** The request itself, unless the only records are on the Node request that it wraps. */
export function checkedOneOf(req: IncomingMessage): IncomingMessage {
  return latestContext(req) ? req : messageOf(req);
}

export function isRefused({ call, verified }: AuthContext): boolean {
  return call !== undefined && !verified;
}
