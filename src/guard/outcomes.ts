import type { IncomingMessage } from 'node:http';
import { isRefusal, type JwtError } from '../base/errors';
import { attempt, type MaybePromise } from '../base/maybe-async';
import { noContent } from '../http/answers';
import type { Answer } from '../http/exchange';
import { UnknownToken } from '../token/verify/opaque';
import { addContext, hasAttached } from './context';
import { refuse } from './refusals';
import type { RequestCheck } from './request-check';
import { KEY_CODES } from './settings';

// What becomes of a request once its steps have run: `admit`, or `forgiveOrRefuse` if a step threw.

export function forgiveOrRefuse(
  check: RequestCheck,
  thrown: unknown,
): MaybePromise<Answer | undefined> {
  return forgive(check, thrown) ? admit(check) : turnDown(check, thrown);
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
export function admit(check: RequestCheck): MaybePromise<Answer | undefined> {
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
