import { lifetime, toMilliseconds, type Duration } from '../../base/duration';
import { ConfigError } from '../../base/errors';
import { andThen } from '../../base/maybe-async';
import { checkOptions, flag, type Check } from '../../base/option-checks';
import { omit, pick, toList, withoutUndefined } from '../../base/values';
import type { RuleSettings } from '../../http/guard/context';
import { fromAuthHeader } from '../../http/guard/extractors';
import { createGuard, type Guard } from '../../http/guard/guard';
import { MIDDLEWARE_CHECKS, type MiddlewareOptions } from '../../http/guard/options';
import { extractorsOf, resolveGuardOptions } from '../../http/guard/settings';
import type { ErrorHandler } from '../../http/types';
import type { TokenRules, VerifierOptions } from '../../token/verify/options';
import { createTokenReader } from '../logins/access-tokens';
import { cacheLogins, type FindLogin } from '../logins/login-cache';
import { createLoginCheck } from '../logins/login-check';
import type { IssuedBy } from '../logins/policy';
import type { SessionClaims } from '../logins/record';
import type { Refresher } from '../logins/refresh';
import type { Logout } from './logout';
import type { Pages } from './pages';
import type { Renewal } from './renewal';
import type { TokenSender } from './token-sender';

/** Options of a session's `middleware`. Keys and algorithm are those of the sessions. */
export interface SessionGuardOptions<T = SessionClaims, User = unknown> extends Omit<
  MiddlewareOptions<T, User>,
  'key' | 'algorithm' | 'issuers' | 'decrypt'
> {
  /**
   * `false` skips the store, so an access token works until it expires, even after logout.
   * A duration trusts "alive" for that long; an end in this process counts at once.
   */
  checkStore?: boolean | Duration;
  /** `false` reads and renews no cookie. */
  cookies?: boolean;
}

const FIXED = ['key', 'algorithm', 'issuers', 'decrypt'];

/** With any of these, a guard may let in a token that logout would otherwise not find or take. */
const READING = ['issuer', 'audience', 'allowPadding', 'json'];

const CHECKS: Record<string, Check> = {
  ...omit(MIDDLEWARE_CHECKS, FIXED),
  checkStore: (value, name) => {
    if (typeof value !== 'boolean') lifetime(value, name);
  },
  cookies: flag,
};

/** What every guard of one `createSessions` starts from. */
export interface GuardDefaults {
  verifying: VerifierOptions<never>;
  app: IssuedBy;
  errorHandler: ErrorHandler | undefined;
  pages: Pages | undefined;
  /** Unset where there is no access cookie. */
  renewal: Renewal | undefined;
  clock: () => number;
}

type LoginCheck = ReturnType<typeof createLoginCheck>;

/** It reads the login again, so that only the routes that ask for its time pay for that. */
function findingLoginTime(checkLogin: LoginCheck): RuleSettings['findLoginTime'] {
  return (claims) =>
    andThen(
      checkLogin(claims),
      (login) => login && Math.min(Math.floor(login.createdAt / 1000), login.authTime ?? Infinity),
    );
}

/** Makes the guards of one `createSessions`. */
export class SessionGuards {
  constructor(
    private readonly defaults: GuardDefaults,
    private readonly findLogin: FindLogin,
    private readonly refresher: Refresher,
    private readonly sender: TokenSender,
    private readonly logout: Logout,
  ) {}

  create<T, User>(given: SessionGuardOptions<T, User>): Guard<T, never, User> {
    checkOptions('sessions.middleware', given, CHECKS);
    const { verifying, pages } = this.defaults;
    const { cookies, checkStore = true, requiredClaims = [], ...own } = withoutUndefined(given);
    if (cookies && !this.defaults.renewal) {
      throw new ConfigError(
        'These sessions set no access cookie. Give `cookies` to createSessions.',
      );
    }
    const renewal = cookies === false ? undefined : this.defaults.renewal;
    const extractors = toList(own.extractor ?? fromAuthHeader());
    const errorHandler = own.errorHandler ?? this.defaults.errorHandler;
    const checkLogin = this.#createLoginCheck(own, checkStore);
    const settings = resolveGuardOptions(
      {
        ...verifying,
        ...own,
        extractor: renewal ? [...extractors, renewal.extractor] : extractors,
        requiredClaims: ['sub', 'sid', ...requiredClaims],
        isRevoked: this.#checkingLogin(checkLogin, own),
        errorHandler: renewal && pages ? pages.forGuard(errorHandler) : errorHandler,
      },
      renewal,
    );

    const reading = pick(own, READING);
    if (own.extractor || own.dpop || Object.keys(reading).length > 0) {
      const readToken = createTokenReader({ ...verifying, ...reading });
      this.logout.addGuard({ extractors: extractorsOf(own), readToken });
    }
    const findLoginTime = checkStore === false ? undefined : findingLoginTime(checkLogin);
    return createGuard({ ...settings, findLoginTime });
  }

  #createLoginCheck(
    { issuer, audience, issuedAfter }: TokenRules<unknown>,
    checkStore: boolean | Duration,
  ): LoginCheck {
    const { app, clock } = this.defaults;
    return createLoginCheck(
      {
        app,
        hasOwnIssuer: Boolean(issuer),
        hasOwnAudience: Boolean(audience),
        checksStore: checkStore !== false,
        issuedAfter,
      },
      typeof checkStore === 'boolean'
        ? this.findLogin
        : cacheLogins(this.findLogin, toMilliseconds(checkStore), clock),
    );
  }

  /** The login is checked where the verifier asks about revocation, and before the app is asked. */
  #checkingLogin(
    checkLogin: LoginCheck,
    { isRevoked }: TokenRules<unknown>,
  ): TokenRules['isRevoked'] {
    return (token, req) =>
      andThen(checkLogin(token.claims), (login) => {
        const isFromClient = login && !(req && this.sender.hasRenewed(req));
        const noted = isFromClient && this.refresher.confirmArrival(login, token.claims);
        return andThen(noted, () => isRevoked?.(token, req));
      });
  }
}
