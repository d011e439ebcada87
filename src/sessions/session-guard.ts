import { toMilliseconds, type Duration } from '../base/duration';
import { ConfigError, JwtError } from '../base/errors';
import { andThen, attempt, type MaybePromise } from '../base/maybe-async';
import { checkOptions } from '../base/option-checks';
import { isObject, pick, toList, withoutUndefined } from '../base/values';
import type { RuleSettings } from '../guard/context';
import { fromAuthHeader } from '../guard/extractors';
import { createGuardCore, type GuardCore } from '../guard/guard';
import { createOpaqueTokens } from '../guard/opaque-tokens';
import { extractorsOf, resolveGuardOptions, type GuardLogins } from '../guard/settings';
import type { ErrorHandler } from '../http/callbacks';
import { createTokenReader } from '../logins/access-tokens';
import { cacheLogins, type FindLogin } from '../logins/login-cache';
import { checkIsCurrent, createLoginCheck } from '../logins/login-check';
import { LoginWatch } from '../logins/login-watch';
import type { SessionClaims } from '../logins/record';
import type { TokenRules, VerifierOptions } from '../token/verify/options';
import type { SessionCookies } from './cookies';
import { SESSION_GUARD_CHECKS, type SessionGuardOptions } from './guard-options';
import type { Logout } from './logout';
import type { Pages } from './pages';
import type { Renewal, RenewalParts } from './renewal';

/** Options with which a guard can accept a token that logout's own reader would refuse. */
const READING = ['issuer', 'audience', 'allowPadding', 'json'];

const NOT_AUTHENTICATED =
  "The token is an impersonation's, and the person whom it names has not authenticated.";

/** What every guard of one `createSessions` starts from. */
export interface GuardParts extends RenewalParts {
  verifying: VerifierOptions<never>;
  errorHandler: ErrorHandler | undefined;
  pages: Pages | undefined;
  /** `undefined` if the sessions set no access cookie. */
  renewal: Renewal | undefined;
  logout: Logout;
}

type LoginCheck = ReturnType<typeof createLoginCheck>;

/**
 * Makes the function that finds when a token's user logged in. The function reads the login again,
 * so that only the routes that ask for this time pay for it.
 */
function findingLoginTime(checkLogin: LoginCheck): RuleSettings['findLoginTime'] {
  return (claims) =>
    andThen(checkLogin(claims), (login) => {
      if (!login) return undefined;
      // The subjects differ if the impersonation was stopped after the guard had passed its token.
      if (login.acting || login.subject !== claims.sub) {
        throw new JwtError('authentication_insufficient', { detail: NOT_AUTHENTICATED });
      }
      return Math.min(Math.floor(login.createdAt / 1000), login.authTime ?? Infinity);
    });
}

function loginCheckFor(
  { policy, logins, clock }: GuardParts,
  { issuer, audience, issuedAfter }: TokenRules<unknown>,
  checkStore: boolean | Duration,
): LoginCheck {
  const find: FindLogin = (id) => logins.find(id);
  return createLoginCheck(
    {
      app: policy,
      hasOwnIssuer: Boolean(issuer),
      hasOwnAudience: Boolean(audience),
      checksStore: checkStore !== false,
      issuedAfter,
    },
    typeof checkStore === 'boolean' ? find : cacheLogins(find, toMilliseconds(checkStore), clock),
  );
}

/** A guard that reads no store watches a login only if a refresh cookie could keep it connected. */
function watchingLogin(
  parts: GuardParts,
  cookies: SessionCookies | undefined,
  checksStore: boolean,
): GuardLogins['watch'] {
  return (claims, req, onChange) => {
    const tokens = cookies && isObject(req.headers) ? cookies.read(req).refresh : [];
    if (!checksStore && tokens.length === 0) return undefined;
    const areTrusted = (): MaybePromise<boolean> =>
      attempt(
        () => cookies?.refuseCrossOrigin(req),
        () => true,
        () => false,
      );
    return new LoginWatch(
      parts,
      claims as SessionClaims,
      { tokens, areTrusted },
      checksStore,
      onChange,
    );
  };
}

export function createSessionGuard(
  parts: GuardParts,
  given: SessionGuardOptions<unknown>,
): GuardCore {
  checkOptions('sessions.middleware', given, SESSION_GUARD_CHECKS);
  const { verifying, pages, logout, sender } = parts;
  const { cookies, checkStore = true, isRevoked, opaque, ...own } = withoutUndefined(given);
  if (cookies && !parts.renewal) {
    throw new ConfigError(
      'The guard has cookies: true, but these sessions set no access cookie. Remove `cookies` ' +
        'from the guard. Or give `cookies` to createSessions, with no `only`.',
    );
  }
  const renewal = cookies === false ? undefined : parts.renewal;
  const extractors = toList(own.extractor ?? fromAuthHeader());
  const checkLogin = loginCheckFor(parts, own, checkStore);
  const settings = resolveGuardOptions({
    ...verifying,
    errorHandler: parts.errorHandler,
    ...own,
    extractor: renewal ? [...extractors, renewal.extractor] : extractors,
    requiredClaims: ['sub', 'sid', ...(own.requiredClaims ?? [])],
  });

  const reading = pick(own, READING);
  if (own.extractor || own.dpop || Object.keys(reading).length > 0) {
    const readToken = createTokenReader({ ...verifying, ...reading });
    logout.addGuard({ extractors: extractorsOf(own), readToken });
  }
  return createGuardCore({
    ...settings,
    // An API key names its user, but has no `sid`, nor the sessions' issuer or audience.
    opaque: createOpaqueTokens({
      ...pick(verifying, ['now', 'json']),
      ...own,
      requiredClaims: ['sub', ...(own.requiredClaims ?? [])],
      isRevoked,
      opaque,
    }),
    logins: {
      check: (claims, req) =>
        andThen(checkLogin(claims), (login) => {
          if (!login) return undefined;
          checkIsCurrent(login, claims);
          return sender.confirmArrival(login, claims, req);
        }),
      alwaysAsksStore: checkStore === true,
      editor: parts.editor,
      isRevoked,
      watch: watchingLogin(parts, cookies === false ? undefined : parts.cookies, !!checkStore),
    },
    findLoginTime: checkStore === false ? undefined : findingLoginTime(checkLogin),
    cookies: renewal,
    pageFor: renewal && pages?.forGuard,
  });
}
