import type { IncomingMessage } from 'node:http';
import { JwtError } from '../base/errors';
import { andThen, attempt, runSteps, type MaybePromise, type Step } from '../base/maybe-async';
import { isObject, typeName } from '../base/values';
import { refuseNonUser } from '../http/callbacks';
import type { Exchange, Handler } from '../http/exchange';
import { isOutdatedToken } from '../logins/login-check';
import { checkSize } from '../token/compact';
import { refuseRevoked } from '../token/verify/callbacks';
import type { VerifyOpaque } from '../token/verify/opaque';
import type { Verified } from '../token/verify/verify-token';
import type { Pass } from './context';
import { extractToken } from './extractors';
import { admit, forgiveOrRefuse } from './outcomes';
import { announceRefusal, explainMissingToken, explainRefusedToken } from './refusals';
import { RequestCheck } from './request-check';
import { checkAllScopes, toScopes } from './route-rules';
import type { GuardSettings } from './settings';

// The order in which a request is checked. A step refuses by throwing; `end` skips the rest.

export const MIDDLEWARE_STEPS: Steps = [
  publicRoute,
  preflight,
  extract,
  verify,
  checkLogin,
  renewCookies,
  admitAnonymous,
  requireToken,
  proveBinding,
  grantScopes,
  checkScopes,
  loadUser,
];

/** For a socket, whose path and method say nothing about what it may do. */
export const SOCKET_STEPS: Steps = without(MIDDLEWARE_STEPS, [publicRoute, preflight]);

/** For a proxy's question, to which the 204 for an OPTIONS request would mean yes. */
export function forwardedSteps({ onOptions }: GuardSettings): Steps {
  return without(MIDDLEWARE_STEPS, [onOptions === 'respond' && preflight]);
}

/** For a caller that asks for a token's claims: nothing is public, renewed or anonymous. */
export const CALL_STEPS: Steps = without(SOCKET_STEPS, [renewCookies, admitAnonymous]);

/** The most renewals for one request, while other requests keep changing its login. */
const MAX_RENEWALS = 10;

type Steps = readonly Step<RequestCheck>[];

function without(steps: Steps, unwanted: readonly unknown[]): Steps {
  return steps.filter((step) => !unwanted.includes(step));
}

/** Makes the handler that runs the steps, and then records the outcome on the request. */
export function createHandler(guard: GuardSettings, allSteps: Steps): Handler {
  // Leaves out the steps that would do nothing for this guard. Even an idle call costs time.
  const steps = without(allSteps, [
    !guard.isPublic && publicRoute,
    !guard.logins && checkLogin,
    !guard.cookies && renewCookies,
    !guard.credentialsOptional && admitAnonymous,
    !guard.scopesOf && grantScopes,
    !guard.scopes && checkScopes,
    !guard.loadUser && loadUser,
  ]);
  return (exchange) => {
    const check = new RequestCheck(guard, exchange);
    return attempt(
      () => runSteps(steps, check, hasEnded),
      admit,
      (thrown) => forgiveOrRefuse(check, thrown),
    );
  };
}

/** Runs the steps for `verifyRequest` and `verifyToken`, which throw a refusal to their caller. */
export async function checkForCaller(guard: GuardSettings, exchange: Exchange): Promise<Pass> {
  const check = new RequestCheck(guard, exchange);
  try {
    await runSteps(CALL_STEPS, check);
    const { verified, token, user } = check as Pass;
    guard.warnOfAudience(verified.parsed);
    await guard.report?.(check.req, check.outcome, check.why);
    check.publish(check.outcome, check.why);
    return { verified, token, user };
  } catch (thrown) {
    check.publish('refused', thrown);
    throw await announceRefusal(guard, thrown, exchange);
  }
}

function hasEnded({ outcome }: RequestCheck): boolean {
  return outcome !== 'passed';
}

function publicRoute(check: RequestCheck): MaybePromise<void> {
  return andThen(check.guard.isPublic?.(check.req), (isPublic) => {
    if (isPublic) check.end('anonymous', 'The route is public.');
  });
}

function preflight(check: RequestCheck): void {
  const { onOptions } = check.guard;
  if (check.req.method !== 'OPTIONS' || onOptions === 'authenticate') return;
  check.end(onOptions === 'next' ? 'anonymous' : 'answered', `onOptions is '${onOptions}'.`);
}

function extract(check: RequestCheck): MaybePromise<void> {
  const { guard, req, exchange } = check;
  if ('token' in exchange) {
    check.source = 'given';
    // Checks only that a token was given as text. The verifier checks its length.
    checkSize(exchange.token, Infinity);
    check.token = exchange.token as string;
    return;
  }
  check.source = exchange.hasOnlyHeaders ? 'headers' : 'request';
  return andThen(extractToken(guard.extractors, req), (token) => {
    check.token = token;
    if (token !== undefined) keepPrivate(check, token);
  });
}

/** Keeps the response out of shared caches if the URL has the token in it, as RFC 6750 asks. */
function keepPrivate({ req: { url = '' }, outgoing }: RequestCheck, token: string): void {
  if (url.length > token.length && url.includes(token)) outgoing.cacheByDefault('private');
}

function verify(check: RequestCheck): MaybePromise<void> {
  const token = check.renewed ?? check.token;
  if (token === undefined) return;
  return attempt(
    () => verifierFor(token, check)(token, check.req),
    (verified) => {
      check.verified = verified;
    },
    (thrown) => check.refuseToken(thrown),
  );
}

/** Picks the one verifier that a token gets. Whatever is in a session cookie is taken for a JWT. */
function verifierFor(token: string, { guard, req }: RequestCheck): VerifyOpaque {
  const { verifyJwt, opaque, cookies } = guard;
  if (!opaque) return verifyJwt as VerifyOpaque;
  if (!verifyJwt) return opaque.verify;
  const isJwt =
    opaque.isJwt(token) || (isObject(req.headers) && cookies?.isFromCookies(token, req));
  return isJwt ? verifyJwt : opaque.verify;
}

/** Asks whether the token's login is still alive. */
function checkLogin(check: RequestCheck): MaybePromise<void> {
  const [{ req, verified }, { logins }] = [check, check.guard];
  if (!verified || !logins || verified.parsed.isOpaque) return;
  const { parsed } = verified;
  return attempt(
    () =>
      andThen(logins.check(parsed.claims, req), () => refuseRevoked(logins.isRevoked, parsed, req)),
    () => undefined,
    (thrown) => check.refuseToken(thrown),
  );
}

function renewCookies(check: RequestCheck, renewals = 1): MaybePromise<void> {
  const { guard, exchange, refused } = check;
  if (check.verified) return;
  return andThen(guard.cookies?.renew(exchange, refused), (token) => {
    if (token === undefined) return;
    check.renewed = token;
    const checked = andThen(verify(check), () => checkLogin(check));
    return andThen(checked, () => {
      // The login has changed again since the renewal.
      const isDue = renewals < MAX_RENEWALS && isOutdatedToken(check.refused?.thrown);
      return isDue ? renewCookies(check, renewals + 1) : undefined;
    });
  });
}

function admitAnonymous(check: RequestCheck): void {
  if (!check.guard.credentialsOptional || check.verified || check.refused) return;
  check.end('anonymous', 'There is no token, and credentials are optional.');
}

function requireToken({ guard, req, source, verified, refused }: RequestCheck): void {
  if (verified) return;
  if (!refused) throw new JwtError('token_missing', { detail: explainMissingToken(req, guard) });
  throw source === 'given' ? refused.thrown : explainRefusedToken(refused, req, guard);
}

/** Checks DPoP and certificate binding. It is never cached: each request needs its own proof. */
function proveBinding(check: RequestCheck): MaybePromise<void> {
  return check.guard.checkBinding?.((check.verified as Verified).parsed, check);
}

/** Asks `scopesOf` now, before the app can change the claims through `req.user`. */
function grantScopes(check: RequestCheck): MaybePromise<void> {
  const [{ scopesOf }, verified] = [check.guard, check.verified as Verified];
  if (!scopesOf) return;
  return andThen(scopesOf(verified.claims), (scopes) => {
    verified.scopes = toScopes(scopes);
  });
}

function checkScopes({ guard, verified }: RequestCheck): void {
  if (guard.scopes) checkAllScopes(verified as Verified, guard.scopes);
}

function loadUser(check: RequestCheck): MaybePromise<void> {
  return andThen(findUser(check.guard, check.verified as Verified, check.req), (user) => {
    check.user = user;
  });
}

/** Gives what `loadUser` finds, if the guard has that option. Throws if it finds no user. */
export function findUser(
  { loadUser: load }: GuardSettings,
  { claims }: Verified,
  req: IncomingMessage,
): MaybePromise<unknown> {
  if (!load) return undefined;
  return andThen(load(claims, req), (loaded) => {
    refuseNonUser('loadUser', loaded);
    if (loaded) return loaded;
    const detail = `loadUser returned no user, but ${typeName(loaded)}.`;
    throw new JwtError('user_unknown', { detail });
  });
}
