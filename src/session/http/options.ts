import type { IncomingMessage } from 'node:http';
import {
  duration,
  lifetime,
  lifetimeOrFalse,
  toMilliseconds,
  toSeconds,
} from '../../base/duration';
import type { Duration } from '../../base/duration';
import { ConfigError } from '../../base/errors';
import type { MaybePromise } from '../../base/maybe-async';
import {
  callback,
  checkedWhenRead,
  checkOptions,
  expecting,
  oneOf,
  warningIfUnset,
} from '../../base/option-checks';
import type { OptionChecks } from '../../base/option-checks';
import { isObject, pick, toList } from '../../base/values';
import { warn } from '../../base/warnings';
import { createCredentialCheck } from '../../http/login/credentials';
import { createEmit } from '../../http/login/events';
import { AUTHENTICATE_CHECKS, type AuthenticateOptions } from '../../http/login/options';
import type { ErrorHandler } from '../../http/types';
import { memoryStore } from '../../stores/memory';
import { storeCheck, type SessionStore } from '../../stores/store';
import { jweCheck, type Decrypter } from '../../token/jwe/options';
import { SIGNER_CHECKS, type SignerOptions } from '../../token/sign/options';
import type { InternalRules, VerifierOptions } from '../../token/verify/options';
import type { LoginPolicy } from '../logins/policy';
import type { SessionClaims } from '../logins/record';
import type { RefreshCallbacks } from '../logins/refresh';
import { resolveCookieOptions, type CookieOptions } from './cookie-options';
import { SessionCookies } from './cookies';
import type { LoginSettings } from './login-flow';
import { Pages, type PageOptions } from './pages';

/** Options of {@link createSessions}. */
export interface SessionOptions<User> extends Omit<AuthenticateOptions<User>, 'auth'> {
  /** Needed for the `login` route. An app that only calls `start` may leave it out. */
  auth?: AuthenticateOptions<User>['auth'];
  /** Default: `memoryStore()`. */
  store?: SessionStore | undefined;
  /** Counted from the last refresh. Default: 30 days. `false` is never. */
  refreshExpiresIn?: Duration | false;
  /** Counted from the login. */
  maxLifetime?: Duration;
  /** How long a replaced refresh token still works. Default: 30 seconds. */
  reuseGrace?: Duration;
  /** Whether `reuseGrace` counts from when the next token is `'sent'` (the default) or `'used'`. */
  graceFrom?: 'sent' | 'used';
  /** Puts both tokens in HttpOnly cookies, and neither in the body. */
  cookies?: boolean | CookieOptions;
  /** Answers browsers with redirects to and from a login form. It needs `cookies`. */
  pages?: PageOptions;
  /** Anything falsy makes the cookies end with the browser, and the login after a day idle. */
  remember?(user: User, req: IncomingMessage): unknown;
  /** A JSON object of up to 1 KiB to keep with the login, such as the device. */
  details?(user: User, req: IncomingMessage): MaybePromise<object | undefined>;
  /** Returns the next token's claims, or `false` to end the login. */
  onRefresh?(claims: SessionClaims, req: IncomingMessage): MaybePromise<object | false>;
  /** Called once a login has been ended because a replaced token came back. */
  onReuse?(claims: SessionClaims, req: IncomingMessage): unknown;
  decrypt?: Decrypter;
}

const CHECKS: OptionChecks<SessionOptions<unknown>> = {
  ...AUTHENTICATE_CHECKS,
  expiresIn: lifetime,
  store: storeCheck,
  refreshExpiresIn: lifetimeOrFalse,
  maxLifetime: warningIfUnset(lifetime),
  reuseGrace: duration,
  cookies: expecting(
    'true, false or an object',
    (value) => typeof value === 'boolean' || isObject(value),
  ),
  graceFrom: oneOf('sent', 'used'),
  pages: checkedWhenRead,
  remember: callback,
  details: callback,
  onRefresh: callback,
  onReuse: callback,
  decrypt: jweCheck,
};

/** The options of sessions, resolved once, and sorted by who reads them. */
export interface SessionSettings {
  signing: SignerOptions;
  /** What verifies the tokens that `signing` makes. */
  verifying: VerifierOptions<never> & InternalRules;
  policy: LoginPolicy;
  login: LoginSettings;
  refresh: RefreshCallbacks;
  store: SessionStore;
  errorHandler: ErrorHandler | undefined;
}

const VERIFYING = [
  'key',
  'algorithm',
  'issuer',
  'audience',
  'now',
  'json',
  'allowWeakKey',
  'decrypt',
];

function warnOfQuietMistakes({ auth, claims, subject, notBefore }: SessionOptions<unknown>): void {
  if (auth && !claims) {
    warn(
      'identity_as_subject',
      'Without `claims`, a login belongs to the identity as it was typed, so revokeAll misses ' +
        'other spellings of it. Add claims: (user) => ({ sub: user.id }).',
    );
  }
  if (subject) {
    warn(
      'subject_ignored',
      'createSessions ignores `subject`: each login has its own. Remove it, and return `sub` from `claims`.',
    );
  }
  if (notBefore !== undefined && toSeconds(notBefore) > 0) {
    warn(
      'tokens_not_active',
      'With `notBefore`, guards refuse each new or renewed access token for that long. Remove it.',
    );
  }
}

function policyOf(options: SessionOptions<unknown>): LoginPolicy {
  const { key, issuer, audience, refreshExpiresIn = '30d', maxLifetime } = options;
  return {
    issuer: issuer || null,
    audiences: [...toList(audience || [])],
    isBoundToKey: (!issuer && !audience) || typeof key === 'function',
    idleMs: refreshExpiresIn === false ? Infinity : toMilliseconds(refreshExpiresIn),
    maxLifetimeMs: maxLifetime === undefined ? Infinity : toMilliseconds(maxLifetime),
    graceMs: toMilliseconds(options.reuseGrace ?? '30s'),
    graceFrom: options.graceFrom ?? 'sent',
  };
}

function loginSettingsOf(options: SessionOptions<unknown>): LoginSettings {
  const { auth, pages } = options;
  const given = options.cookies === true ? {} : options.cookies;
  const cookies = given ? new SessionCookies(resolveCookieOptions(given)) : undefined;
  if (pages !== undefined && !cookies?.accessName) {
    throw new ConfigError(
      '`pages` needs both tokens in cookies. Set cookies: true, and no `only`.',
    );
  }
  return {
    credentials: auth && createCredentialCheck({ ...options, auth }),
    remember: options.remember?.bind(options),
    details: options.details?.bind(options),
    emit: createEmit(options.onEvent?.bind(options)),
    cookies,
    pages: pages === undefined ? undefined : new Pages(pages),
  };
}

export function resolveSessionOptions(given: SessionOptions<unknown>): SessionSettings {
  checkOptions('createSessions', given, CHECKS);
  const options = { ...given };
  if (!options.encrypt !== !options.decrypt) {
    throw new ConfigError('Sessions read their own tokens: give both `encrypt` and `decrypt`.');
  }
  const login = loginSettingsOf(options);
  warnOfQuietMistakes(options);
  return {
    signing: pick(options, Object.keys(SIGNER_CHECKS)),
    verifying: { ...pick(options, VERIFYING), takesType: (typ) => typ === options.header?.typ },
    policy: policyOf(options),
    login,
    refresh: {
      onRefresh: options.onRefresh?.bind(options),
      onReuse: options.onReuse?.bind(options),
      emit: login.emit,
    },
    store: options.store ?? memoryStore(),
    errorHandler: options.errorHandler,
  };
}
