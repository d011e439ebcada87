import type { IncomingMessage } from 'node:http';
import { isRefusal, toError } from '../base/errors';
import { andThen, attempt, type MaybePromise } from '../base/maybe-async';
import { isObject } from '../base/values';
import { answerFor } from '../http/answers';
import { addChallenge, type Demands } from '../http/challenge';
import { JOINED_BY_COMMA, withDetail } from '../http/cookies';
import type { Answer, Exchange } from '../http/exchange';
import { headersOf, isFetchRequest } from '../http/requests';
import type { RuleSettings } from './context';
import { joinedCookiesOf } from './extractors';
import type { GuardSettings, RefusedToken } from './settings';

type RefusalSettings = Omit<RuleSettings, 'clock' | 'userProperty'>;

/** Adds the challenge to a failure and reports it. Gives the failure, or else that of `debug`. */
export function announceRefusal(
  guard: RefusalSettings,
  thrown: unknown,
  exchange: Exchange,
  demands?: Demands,
): MaybePromise<Error> {
  addChallenge(thrown, guard, exchange, demands);
  return attempt(
    () => guard.report?.(exchange.request, 'refused', thrown),
    () => toError(thrown),
    toError,
  );
}

/** How a guard refuses a request. Route rules behind it refuse in the same way. */
export function refuse(
  guard: RefusalSettings,
  thrown: unknown,
  exchange: Exchange,
  demands?: Demands,
): MaybePromise<Answer> {
  return andThen(announceRefusal(guard, thrown, exchange, demands), (failure) =>
    answerFor(failure, exchange, guard),
  );
}

/** The error for a token that was found in the request and refused, with the likely cause. */
export function explainRefusedToken(
  refused: RefusedToken,
  req: IncomingMessage,
  guard: GuardSettings,
): unknown {
  const { token, thrown } = refused;
  // An app's own extractor may read something that has no headers, such as a socket.
  if (!isObject(req.headers)) return thrown;
  const isJoined =
    isRefusal(thrown, 401) &&
    token.includes(',') &&
    joinedCookiesOf(guard.extractors, req).some((value) => token.startsWith(value));
  if (isJoined) return withDetail(thrown, JOINED_BY_COMMA);
  return guard.cookies ? guard.cookies.explainRefusal(refused, req) : thrown;
}

/**
 * Suggests why an app's own cookie is missing. It is a guess: the cookie's attributes are unknown.
 */
function guessCookieCause({ headers }: IncomingMessage): string {
  return headers['sec-fetch-site'] === 'cross-site'
    ? "The request comes from another site, so a cookie's SameSite may have kept it out."
    : 'If the token is in a Secure cookie, browsers do not send it over plain HTTP.';
}

export function explainMissingToken(
  req: IncomingMessage,
  { extractors, hasOwnExtractors, cookies }: GuardSettings,
): string {
  const { authorization } = headersOf(req);
  if (isFetchRequest(req)) {
    return 'Middleware cannot read a Fetch Request. Use guard.verifyRequest, or toFetch.';
  }
  if (joinedCookiesOf(extractors, req).length > 0) return JOINED_BY_COMMA;
  if (hasOwnExtractors) {
    const ofCookies = cookies?.explainAbsence(req) ?? guessCookieCause(req);
    return `No extractor found a token: check the name and scheme that each reads. ${ofCookies}`;
  }
  return authorization
    ? 'No extractor found a token. There is an Authorization header: does it have the right scheme?'
    : 'No extractor found a token, and there is no Authorization header.';
}
