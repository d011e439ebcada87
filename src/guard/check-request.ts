import type { IncomingMessage } from 'node:http';
import { isRefusal, JwtError } from '../base/errors';
import { andThen, attempt, runSteps, type MaybePromise, type Step } from '../base/maybe-async';
import { isObject, typeName } from '../base/values';
import type { Presentation } from '../binding/binding';
import { noContent } from '../http/answers';
import { refuseNonUser } from '../http/callbacks';
import type { Answer, Exchange, Handler, Outgoing } from '../http/exchange';
import { isOutdatedToken } from '../logins/login-check';
import { checkSize } from '../token/compact';
import { refuseRevoked } from '../token/verify/callbacks';
import { UnknownToken, type VerifyOpaque } from '../token/verify/opaque';
import type { Verified } from '../token/verify/verify-token';
import { addContext, hasAttached, type Pass } from './context';
import { DECISIONS, describeDecision } from './decisions';
import { extractToken } from './extractors';
import { announceRefusal, explainMissingToken, explainRefusedToken, refuse } from './refusals';
import { checkAllScopes, grantedScopes, toScopes } from './route-rules';
import { KEY_CODES, type GuardSettings, type RefusedToken } from './settings';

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
      (thrown) => (forgive(check, thrown) ? admit(check) : turnDown(check, thrown)),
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

/** What becomes of a request that is not refused. */
type Outcome = 'passed' | 'anonymous' | 'answered';

/** What is known of one request so far. */
class RequestCheck {
  outcome: Outcome = 'passed';
  /** For `debug`: a sentence, or the refusal that was ignored. */
  why: unknown = 'The token is valid.';
  token: string | undefined;
  /** The new access token, if this request has renewed its cookies. */
  renewed: string | undefined;
  /** Where the token came from. Unset until the guard has begun to look for a token. */
  source: Presentation['source'];
  refused: RefusedToken | undefined;
  verified: Verified | undefined;
  user: unknown;
  readonly req: IncomingMessage;
  readonly outgoing: Outgoing;
  private readonly toChannel = DECISIONS.begin();

  constructor(
    readonly guard: GuardSettings,
    readonly exchange: Exchange,
  ) {
    this.req = exchange.request;
    this.outgoing = exchange.outgoing;
  }

  get isExempt(): boolean {
    return this.source === undefined;
  }

  /** Notes that the token failed. The request is not refused yet, since a renewal may follow. */
  refuseToken(thrown: unknown): void {
    this.refused = { token: this.renewed ?? (this.token as string), thrown };
    this.verified = undefined;
  }

  publish(outcome: Outcome | 'refused', why: unknown): void {
    this.toChannel?.(describeDecision('guard', outcome, this.verified, why));
  }

  /** Ends the check with no claims, even if the token verified before a later step failed. */
  end(outcome: 'anonymous' | 'answered', why: unknown): void {
    this.outcome = outcome;
    this.why = why;
    this.verified = undefined;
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
function grantScopes({ guard, verified }: RequestCheck): MaybePromise<void> {
  if (!guard.scopesOf || !verified) return;
  return andThen(guard.scopesOf(verified.claims), (scopes) => {
    verified.scopes = toScopes(scopes);
  });
}

function checkScopes({ guard, verified }: RequestCheck): void {
  if (guard.scopes) checkAllScopes(grantedScopes(verified as Verified), guard.scopes);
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

/**
 * Makes a request anonymous after a 401, if credentials are optional and either are
 * `'ignoreInvalid'` or came from a session's cookies. Gives `false` for everything else,
 * including `nonce_required` and whatever an `except` function threw.
 */
function forgive(check: RequestCheck, thrown: unknown): boolean {
  const { credentialsOptional, cookies } = check.guard;
  if (!credentialsOptional || !check.source || !isRefusal(thrown, 401)) return false;
  // The client must get this 401 to retry with the nonce, or it would stay anonymous for ever.
  if (thrown.code === 'nonce_required') return false;
  // A browser keeps the cookies of an ended login for weeks, which must not close public pages.
  const isIgnored =
    credentialsOptional === 'ignoreInvalid' || cookies?.isFromCookies(check.token, check.req);
  if (!isIgnored) return false;
  check.end('anonymous', thrown);
  if (!isForOthers(thrown)) detachUser(check);
  return true;
}

/**
 * Whether the refused token may be meant for another guard: it is unknown or no JWT, or has another
 * key or issuer. Such a refusal leaves `req.user` alone, so that an app can try guard after guard.
 */
function isForOthers(refusal: JwtError): boolean {
  const { code, failures } = refusal;
  return (
    refusal instanceof UnknownToken ||
    code === 'token_malformed' ||
    KEY_CODES.includes(code) ||
    failures.some(({ claim }) => claim === 'iss')
  );
}

/** Clears `req.user` if an earlier guard set it from the token that this guard has refused. */
function detachUser(check: RequestCheck): void {
  const [{ req }, { userProperty }] = [check, check.guard];
  if (hasAttached(req, userProperty, check)) Reflect.set(req, userProperty, undefined);
}

/** Reports a request that was not refused, and lets it go on unless `debug` fails. */
function admit(check: RequestCheck): MaybePromise<Answer | undefined> {
  const { guard, req, outcome, why } = check;
  if (!guard.report) return attach(check);
  return attempt(
    () => guard.report?.(req, outcome, why),
    () => attach(check),
    (thrown) => turnDown(check, thrown),
  );
}

function turnDown(check: RequestCheck, thrown: unknown): MaybePromise<Answer> {
  check.publish('refused', thrown);
  return refuse(check.guard, thrown, check.exchange);
}

function attach(check: RequestCheck): Answer | undefined {
  const { guard, req, outgoing, outcome, token, verified, user } = check;
  if (verified) {
    guard.warnOfAudience(verified.parsed);
    (req as unknown as Record<string, unknown>)[guard.userProperty] = user ?? verified.claims;
    if (cameByCookie(req, token)) outgoing.keepOutOfCaches();
  }
  addContext(guard, check);
  check.publish(outcome, check.why);
  return outcome === 'answered' ? noContent() : undefined;
}

/** Keeps the response out of shared caches if the URL has the token in it, as RFC 6750 asks. */
function keepPrivate({ req: { url = '' }, outgoing }: RequestCheck, token: string): void {
  if (url.length > token.length && url.includes(token)) outgoing.cacheByDefault('private');
}

/**
 * Whether a cookie let the request in. A token that is in no header and not in the URL is taken to
 * come from a cookie, since an app's own extractor may read a cookie session. A request that passed
 * with no token had its cookies renewed.
 */
function cameByCookie(
  { headers, url }: Partial<IncomingMessage>,
  token: string | undefined,
): boolean {
  if (token === undefined) return true;
  if (!headers?.cookie) return false;
  const hasToken = (text: unknown): boolean => typeof text === 'string' && text.includes(token);
  return hasToken(headers.cookie) || !(hasToken(url) || Object.values(headers).some(hasToken));
}
