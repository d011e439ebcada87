import type { IncomingMessage } from 'node:http';
import { ConfigError, JwtError } from '../../base/errors';
import { checkOptions, type OptionChecks } from '../../base/option-checks';
import { isList, own } from '../../base/values';
import { reasonOf, warn } from '../../base/warnings';
import { answerFor, replyTo, withBody } from '../../http/answers';
import { isWord } from '../../http/challenge';
import { opensSocket } from '../../http/cross-origin';
import { NO_RESPONSE } from '../../http/exchange';
import type { Answer, Exchange, Handler, Offer, Outgoing, Reply } from '../../http/exchange';
import { confirmOffers } from '../../http/offers';
import type { Verified } from '../../token/verify/verify-token';
import { checkedOneOf, contextsOf, latestContext, type AuthContext } from '../context';
import { DECISIONS, describeDecision, type RequestMessage } from '../decisions';
import type { GuardCore } from '../guard';
import { carriedBy, chainOf, refuseUnreachedRules } from '../mounting';
import { announceRefusal } from '../refusals';
import type { GuardSettings } from '../settings';
import { IdentityHeaders, identityHeadersCheck } from './identity-headers';
import { originalRequestOf } from './original-request';

/** Options of `guard.forwardAuth`. */
export interface ForwardAuthOptions {
  /**
   * The headers that tell your service who is calling, each with the name of a claim, such as
   * `{ 'X-User': 'sub' }`. Every 200 response has every header. A header is empty if the token
   * lacks the claim, or if the request is anonymous.
   * @defaultValue none
   * @see docs/reference/forward-auth.md#claims-in-headers
   */
  headers?: Readonly<Record<string, string>>;
}

const CHECKS: OptionChecks<ForwardAuthOptions> = { headers: identityHeadersCheck };

/**
 * Repeats all renewed cookies in one header, since nginx can read only one Set-Cookie. This is the
 * only other name that browsers hide from scripts, and they store no cookie from it.
 */
const ALL_COOKIES = 'Set-Cookie2';

/** The response to the proxy. It keeps a renewal's cookies back, for `sendCookies`. */
function relaying(outgoing: Outgoing, request: IncomingMessage, offers: Offer[]): Outgoing {
  return {
    ...NO_RESPONSE,
    target: outgoing.target,
    canSetHeaders: () => outgoing.canSetHeaders(),
    // A proxy may drop the cookies from a WebSocket's 101, so its refresh token is not replaced.
    canCarryCookies: () => !opensSocket(request),
    isClientGone: () => outgoing.isClientGone(),
    getHeader: (name) => outgoing.getHeader(name),
    setHeader: (name, value) => outgoing.setHeader(name, value),
    offerTokens: (offer) => void offers.push(offer),
  };
}

async function sendCookies(outgoing: Outgoing, offers: readonly Offer[]): Promise<void> {
  const cookies = await confirmOffers(offers, outgoing);
  if (cookies.length === 0) return;
  outgoing.sendTokens(cookies);
  outgoing.setHeader(ALL_COOKIES, cookies.join(', '));
}

/** A session guard in front of the route would renew cookies that nginx then cannot pass on. */
function refuseEarlierGuard(settings: GuardSettings, req: IncomingMessage): void {
  const hasRun = contextsOf(checkedOneOf(req)).some(
    ({ guard, verified }) => verified && (guard === settings || (guard as GuardSettings).cookies),
  );
  if (!hasRun) return;
  throw new ConfigError(
    "A guard ran before guard.forwardAuth, and judged the proxy's request in place of the " +
      "client's. Mount the route before app.use(guard), or list its path in `except`. " +
      'In NestJS, mark the route with @Public().',
  );
}

/** A service that checks the scopes must not grant one that `scopesOf` has withheld. */
function claimsToForward({ parsed: { claims }, scopes }: Verified): object {
  const scope = scopes?.filter(isWord).join(' ');
  return scope === undefined ? claims : { ...claims, scope, scp: scope };
}

/** The handlers of the Express route that is running. */
function handlersOfRoute({ route }: IncomingMessage & { route?: unknown }): unknown[] {
  const stack = own(route, 'stack');
  return isList(stack) ? stack.map((layer) => own(layer, 'handle')) : [];
}

/**
 * Makes the route that a reverse proxy asks about each request. To the proxy any 2xx is a yes, so
 * the route writes every answer itself: an app's error handler might answer 200.
 */
export function forwardAuthRoute(
  { settings, handleForwarded }: GuardCore,
  options: ForwardAuthOptions,
  rules: readonly unknown[],
): Handler {
  checkOptions('guard.forwardAuth', options, CHECKS);
  if (!rules.every((rule) => carriedBy(rule)?.isRule)) {
    throw new ConfigError(
      "After its options, guard.forwardAuth takes only route rules, such as requireScopes('a').",
    );
  }
  const identity = new IdentityHeaders(options.headers ?? {});
  const handleRules = rules.length > 0 ? chainOf('guard.forwardAuth', rules) : undefined;

  async function judge(asked: Exchange, offers: Offer[]): Promise<Answer> {
    refuseEarlierGuard(settings, asked.request);
    refuseUnreachedRules(handlersOfRoute(asked.request));
    const request = await reporting('guard', asked, () => {
      identity.refuseLookalikes(asked.request.headers);
      return originalRequestOf(asked.request);
    });
    const exchange = { request, outgoing: relaying(asked.outgoing, request, offers) };
    const refusal = await handleForwarded(exchange);
    if (refusal) return refusal;
    const { verified, isExempt } = latestContext(request) as AuthContext;
    // The rules stand before all of a service's paths, so they spare the public ones.
    const refusalOfRule = isExempt ? undefined : await handleRules?.(exchange);
    if (refusalOfRule) return refusalOfRule;
    const claims = verified && claimsToForward(verified);
    return { status: 200, headers: await reporting('rule', exchange, () => identity.for(claims)) };
  }

  /** Reports a refusal of the route's own as the guard reports its refusals. */
  async function reporting<T>(
    by: RequestMessage['by'],
    exchange: Exchange,
    work: () => T,
  ): Promise<T> {
    const publish = DECISIONS.begin();
    try {
      return work();
    } catch (thrown) {
      publish?.(describeDecision(by, 'refused', undefined, thrown));
      throw await announceRefusal(settings, thrown, exchange);
    }
  }

  return async (asked): Promise<Reply> => {
    const [{ outgoing }, offers] = [asked, [] as Offer[]];
    const answer = await judge(asked, offers).catch((thrown: unknown) => {
      if (thrown instanceof JwtError) return answerFor(thrown, asked, {});
      warn('callback_failed', `guard.forwardAuth failed: ${reasonOf(thrown)}`);
      return withBody(500, 'text/plain', 'Internal Server Error');
    });
    // Also with a refusal: the browser needs its new refresh token, even if a rule then said no.
    await sendCookies(outgoing, offers);
    outgoing.forbidCaching();
    return 'error' in answer ? replyTo(answer, outgoing) : answer;
  };
}
