import type { IncomingMessage, ServerResponse } from 'node:http';
import { isRefusal, JwtError } from '../base/errors';
import { andThen, attempt, runSteps, type MaybePromise, type Step } from '../base/maybe-async';
import { isObject } from '../base/values';
import { checkSize } from '../token/compact';
import type { Verified } from '../token/verify/verify-token';
import { headersOf } from '../http/arguments';
import { cacheByDefault, keepOutOfCaches } from '../http/caching';
import { JOINED_BY_COMMA, withDetail } from '../http/cookies';
import { isFetchRequest } from '../http/fetch-request';
import { addContext, hasAttached, type Pass } from './context';
import { extractToken, joinedCookiesOf } from './extractors';
import { requireUser } from './load-user';
import { KEY_CODES, type GuardSettings, type Refusal } from './settings';

/** The order in which a request is checked. A step refuses by throwing; `end` skips the rest. */
const STEPS: readonly Step<RequestCheck>[] = [
  publicRoute,
  preflight,
  extract,
  verify,
  renewCookies,
  requireToken,
  proveBinding,
  checkScopes,
  loadUser,
];

/**
 * Returns `STEPS` without those that would do nothing for this guard. Even an idle call costs time.
 */
export function stepsOf(guard: GuardSettings): readonly Step<RequestCheck>[] {
  const idle: unknown[] = [
    !guard.isPublic && publicRoute,
    !guard.session && renewCookies,
    !guard.checkScopes && checkScopes,
    !guard.loadUser && loadUser,
  ];
  return STEPS.filter((step) => !idle.includes(step));
}

/** Runs the steps for middleware, then records the outcome on the request. */
export function checkRequest(
  guard: GuardSettings,
  steps: readonly Step<RequestCheck>[],
  req: IncomingMessage,
  res: ServerResponse,
): MaybePromise<Outcome> {
  const check = new RequestCheck(guard, req, res);
  return attempt(
    () => runSteps(steps, check, hasEnded),
    attach,
    (thrown) => attach(forgive(check, thrown)),
  );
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
  /**
   * Where the token came from: the request, or an argument of `verifyToken` (`'given'`). Unset
   * until the guard has begun to look for a token.
   */
  source: 'request' | 'given' | undefined;
  refusal: Refusal | undefined;
  verified: Verified | undefined;
  user: unknown;

  /** `res` is unset for `verifyRequest` and `verifyToken`, which always require a token. */
  constructor(
    readonly guard: GuardSettings,
    readonly req: IncomingMessage,
    readonly res: ServerResponse | undefined,
  ) {}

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
  const { guard, req, res } = check;
  if (!guard.isPublic || !res) return;
  return andThen(guard.isPublic(req), (isPublic) => {
    if (isPublic) check.end('anonymous', 'The route is public.');
  });
}

function preflight(check: RequestCheck): void {
  const { onOptions } = check.guard;
  if (check.req.method !== 'OPTIONS' || onOptions === 'authenticate' || !check.res) return;
  check.end(onOptions === 'next' ? 'anonymous' : 'answered', `onOptions is '${onOptions}'.`);
}

function extract(check: RequestCheck): MaybePromise<void> {
  const { guard, req, res } = check;
  if (check.source === 'given') return;
  check.source = 'request';
  return andThen(extractToken(guard.extractors, req), (token) => {
    check.token = token;
    if (res && token !== undefined) keepPrivate(req, res, token);
  });
}

function verify(check: RequestCheck): MaybePromise<void> {
  const { guard, req, token } = check;
  if (token === undefined) return;
  return attempt(
    () => guard.verifyToken(token, req),
    (verified) => {
      check.verified = verified;
    },
    (thrown) => {
      check.refusal = { token, thrown };
    },
  );
}

function renewCookies(check: RequestCheck): MaybePromise<void> {
  const { guard, req, res, refusal } = check;
  if (check.verified || !guard.session || !res) return;
  return andThen(guard.session.renew(req, res, refusal), (token) => {
    if (token === undefined) return;
    check.renewed = token;
    return andThen(guard.verifyToken(token, req), (verified) => {
      check.verified = verified;
    });
  });
}

function requireToken(check: RequestCheck): void {
  const { guard, req, res, refusal } = check;
  if (check.verified) return;
  if (refusal) throw explainRefusal(refusal, check);
  if (!guard.credentialsOptional || !res) {
    throw new JwtError('token_missing', { detail: explainMissing(req, guard) });
  }
  check.end('anonymous', 'There is no token, and credentials are optional.');
}

/** Checks DPoP and certificate binding. It is never cached: each request needs its own proof. */
function proveBinding(check: RequestCheck): MaybePromise<void> {
  return check.guard.checkBinding?.((check.verified as Verified).parsed, check);
}

function checkScopes({ guard, verified }: RequestCheck): void {
  guard.checkScopes?.((verified as Verified).parsed);
}

function loadUser(check: RequestCheck): MaybePromise<void> {
  const { loadUser: load } = check.guard;
  if (!load) return;
  return andThen(load((check.verified as Verified).claims, check.req), (loaded) => {
    check.user = requireUser(loaded);
  });
}

/**
 * Makes a request anonymous after a 401, if credentials are optional and either are
 * `'ignoreInvalid'` or came from a session's cookies. Rethrows everything else, including
 * `nonce_required` and whatever an `except` function threw.
 */
function forgive(check: RequestCheck, thrown: unknown): RequestCheck {
  const { credentialsOptional, session } = check.guard;
  if (!credentialsOptional || !check.source || !isRefusal(thrown, 401)) throw thrown;
  // The client must get this 401 to retry with the nonce, or it would stay anonymous for ever.
  if (thrown.code === 'nonce_required') throw thrown;
  // A browser keeps the cookies of an ended login for weeks, which must not close public pages.
  const isIgnored =
    credentialsOptional === 'ignoreInvalid' || session?.isFromCookies(check.token, check.req);
  if (!isIgnored) throw thrown;
  check.end('anonymous', thrown);
  if (!isForOthers(thrown)) detachUser(check);
  return check;
}

/**
 * Whether the refused token may be meant for another guard: it is no JWT, or has another key or
 * issuer. Such a refusal leaves `req.user` alone, so that an app can try one guard after another.
 */
function isForOthers({ code, failures }: JwtError): boolean {
  return (
    code === 'token_malformed' ||
    KEY_CODES.includes(code) ||
    failures.some(({ claim }) => claim === 'iss')
  );
}

/** Clears `req.user` if an earlier guard set it from the token that this guard has refused. */
function detachUser(check: RequestCheck): void {
  const {
    req,
    guard: { userProperty },
  } = check;
  if (hasAttached(req, userProperty, check)) Reflect.set(req, userProperty, undefined);
}

function attach(check: RequestCheck): MaybePromise<Outcome> {
  const { guard, req, res, outcome, why, token, verified, user } = check;
  return andThen(guard.report?.(req, outcome, why), () => {
    if (verified) {
      guard.warnOfAudience(verified.parsed);
      (req as unknown as Record<string, unknown>)[guard.userProperty] = user ?? verified.claims;
      if (res && cameByCookie(req, token)) keepOutOfCaches(res);
    }
    guard.onAttach?.(req, verified && (check as Pass));
    addContext(req, guard, check);
    return outcome;
  });
}

/** The steps for `verifyRequest`, and with a given token for `verifyToken`. */
export async function checkWithoutResponse(
  guard: GuardSettings,
  req: IncomingMessage,
  given?: { token: unknown },
): Promise<Pass> {
  const check = new RequestCheck(guard, req, undefined);
  if (given) {
    // Checks only that a token was given as text. The verifier checks its length.
    checkSize(given.token, Infinity);
    check.token = given.token as string;
    check.source = 'given';
  }
  const { verified, token, user } = (await runSteps(STEPS, check)) as Pass;
  guard.warnOfAudience(verified.parsed);
  return { verified, token, user };
}

function explainRefusal(refusal: Refusal, { guard, req, source }: RequestCheck): unknown {
  const { token, thrown } = refusal;
  // An app's own extractor may read something that has no headers, such as a socket.
  if (source === 'given' || !isObject(req.headers)) return thrown;
  const isJoined =
    isRefusal(thrown, 401) &&
    token.includes(',') &&
    joinedCookiesOf(guard.extractors, req).some((value) => token.startsWith(value));
  if (isJoined) return withDetail(thrown, JOINED_BY_COMMA);
  return guard.session ? guard.session.explainRefusal(refusal, req) : thrown;
}

/**
 * Suggests why an app's own cookie is missing. It is a guess: the cookie's attributes are unknown.
 */
function guessCookieCause({ headers }: IncomingMessage): string {
  return headers['sec-fetch-site'] === 'cross-site'
    ? "The request comes from another site, so a cookie's SameSite may have kept it out."
    : 'If the token is in a Secure cookie, browsers do not send it over plain HTTP.';
}

function explainMissing(
  req: IncomingMessage,
  { extractors, hasOwnExtractors, session }: GuardSettings,
): string {
  const { authorization } = headersOf(req);
  if (isFetchRequest(req)) {
    return 'Middleware cannot read a Fetch Request. Use guard.verifyRequest.';
  }
  if (joinedCookiesOf(extractors, req).length > 0) return JOINED_BY_COMMA;
  if (hasOwnExtractors) {
    const ofCookies = session?.explainAbsence(req) ?? guessCookieCause(req);
    return `No extractor found a token: check the name and scheme that each reads. ${ofCookies}`;
  }
  return authorization
    ? 'No extractor found a token. There is an Authorization header: does it have the right scheme?'
    : 'No extractor found a token, and there is no Authorization header.';
}

/** Keeps the response out of shared caches if the URL has the token in it, as RFC 6750 asks. */
function keepPrivate({ url = '' }: IncomingMessage, res: ServerResponse, token: string): void {
  if (url.length > token.length && url.includes(token)) cacheByDefault(res, 'private');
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
