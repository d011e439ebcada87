import type { IncomingMessage } from 'node:http';
import { createCredentialCheck } from '../authenticate/credentials';
import { AUTHENTICATE_CHECKS, type AuthenticateOptions } from '../authenticate/options';
import { duration, lifetime, lifetimeOrFalse, toMilliseconds, toSeconds } from '../base/duration';
import type { Duration } from '../base/duration';
import { ConfigError } from '../base/errors';
import type { Callback, MaybePromise } from '../base/maybe-async';
import {
  callback,
  checkedWhenRead,
  checkOptions,
  expecting,
  oneOf,
  warningIfUnset,
} from '../base/option-checks';
import type { OptionChecks } from '../base/option-checks';
import { isObject, pick, toList, type AsGiven, type OneOrMany } from '../base/values';
import { warn } from '../base/warnings';
import type { ErrorHandler } from '../http/callbacks';
import type { KeyInput } from '../keys/types';
import { LoginEvents, type LoginEvent } from '../logins/events';
import type { LoginOptions } from '../logins/parts';
import type { LoginPolicy } from '../logins/policy';
import type { SessionClaims } from '../logins/record';
import { memoryStore } from '../stores/memory';
import { storeCheck, type SessionStore } from '../stores/store';
import { jweCheck, type Decrypter, type Encrypter } from '../token/jwe/options';
import { SIGNER_CHECKS } from '../token/sign/options';
import type { AlgorithmOption } from '../token/signing-method';
import type { Claims, UnverifiedToken } from '../token/types';
import { customClaimsCheck, type CustomClaims } from '../token/verify/custom-claims';
import type { CheckedResult, ClaimsOfLogin, ClaimsToSet } from './claim-types';
import { resolveCookieOptions, type CookieOptions } from './cookie-options';
import { SessionCookies } from './cookies';
import type { LoginSettings } from './login-flow';
import { Pages, type PageOptions } from './pages';

/**
 * Options of {@link createSessions}. `T` is the output of `customClaims`. TypeScript infers `First`
 * and `Next`, which are what `claims` and `onRefresh` return.
 */
export interface SessionOptions<
  User,
  T = unknown,
  First = MaybePromise<ClaimsToSet<T>>,
  Next = MaybePromise<ClaimsToSet<T> | false>,
> extends Omit<AuthenticateOptions<User>, 'auth' | 'claims'> {
  /**
   * The secret or private key that signs the access tokens and also verifies them. In a list, the
   * first key signs and every key verifies. If `key` is a function, jwtgate calls it for the key
   * both when signing and when verifying.
   * @required unless the tokens are only encrypted, or a custom `algorithm` needs no key
   * @see docs/reference/logins.md#whose-login-it-is
   */
  key?:
    | OneOrMany<KeyInput>
    | Callback<[token: UnverifiedToken, req?: IncomingMessage], OneOrMany<KeyInput> | null>;
  /**
   * The algorithm that signs the access tokens, such as `'HS256'`. Session guards accept no other
   * algorithm. A custom signing method needs both `sign` and `verify`.
   * @required unless the tokens are only encrypted
   * @see docs/reference/keys.md#algorithms
   */
  algorithm?: AlgorithmOption;
  /**
   * Checks the credentials that a client posts to `sessions.login`, and returns the user. A falsy
   * result refuses the login with 401 `credentials_invalid`. An app that logs users in only with
   * `sessions.start` can leave `auth` out.
   * @required for `sessions.login`, `sessions.tokens.login` and `sessions.identify`
   */
  auth?: AuthenticateOptions<User>['auth'];
  /**
   * Returns the claims of a new login's access tokens, which must include `sub`, the user's id as a
   * string. jwtgate calls `claims` when the user logs in, and does not call it again at a refresh.
   * Always set `claims` together with `auth`: by default `sub` is the text that the user typed, so
   * `sessions.revokeAll('ada@example.com')` misses a login as `Ada@example.com`.
   * @defaultValue `{ sub: identity }`, with the warning `identity_as_subject`
   * @see docs/reference/logins.md#claims
   */
  claims?(user: User, req: IncomingMessage): CheckedResult<First, AsGiven<T>, object>;
  /**
   * A schema or a function that checks your claims whenever they are set: at a login, an update, an
   * impersonation and a refresh. The login keeps the output, and TypeScript takes the claims' type
   * from it. The output cannot change or strip `sub`, `sid` or another standard claim.
   * @defaultValue the claims are not checked
   * @see docs/reference/logins.md#checking-the-claims
   */
  customClaims?: CustomClaims<T> | undefined;
  /**
   * Where the logins are kept. The memory store serves only one process, and a restart logs every
   * user out.
   * @defaultValue `memoryStore()`
   * @see docs/reference/stores.md#choosing-a-store
   */
  store?: SessionStore | undefined;
  /**
   * How long each access token lasts; `expiresIn` does not limit the login. An access token never
   * lasts longer than half of `refreshExpiresIn`, or beyond the login's `maxLifetime`. `false`
   * throws a `ConfigError`, because the access tokens of a login must expire.
   * @defaultValue `'15m'`
   * @see docs/reference/logins.md#lifetimes
   */
  expiresIn?: Duration | false;
  /**
   * The idle timeout: a login ends when it has not been refreshed for this long. Each refresh or
   * renewal starts the period again, so `refreshExpiresIn` does not limit how long an active user
   * stays logged in. `false` switches the idle timeout off.
   * @defaultValue `'30d'`
   * @see docs/reference/logins.md#lifetimes
   */
  refreshExpiresIn?: Duration | false;
  /**
   * The absolute timeout: a login ends this long after the user logged in, however active the user
   * is. No access token of the login lasts beyond that time.
   * @defaultValue no limit
   * @see docs/reference/logins.md#lifetimes
   */
  maxLifetime?: Duration;
  /**
   * How long a replaced refresh token still works, so that two tabs can refresh at the same time. A
   * replaced refresh token that is used after this period ends its login, because the token may
   * have been stolen. With `0`, the second of two racing tabs ends the login.
   * @defaultValue `'30s'`
   * @see docs/reference/logins.md#rotation
   */
  reuseGrace?: Duration;
  /**
   * When the `reuseGrace` period of a replaced refresh token starts. With `'sent'`, the period
   * starts when jwtgate sends the new tokens. With `'used'`, the period starts when the client
   * first uses the new tokens, which suits clients that can lose a response, such as phones.
   * @defaultValue `'sent'`
   * @see docs/reference/logins.md#when-the-grace-starts
   */
  graceFrom?: 'sent' | 'used';
  /**
   * `true` sends the access token and the refresh token in HttpOnly cookies, and leaves both out of
   * the response body. An object also switches the cookies on, and changes their settings. With
   * `false`, both tokens are sent in the response body.
   * @defaultValue `false`
   * @see docs/reference/cookies.md
   */
  cookies?: boolean | CookieOptions;
  /**
   * Redirects browsers to and from your login form. Clients that do not ask for HTML still get
   * JSON. `pages` needs both tokens in cookies: if `cookies` is off or has `only`, `createSessions`
   * throws a `ConfigError`.
   * @defaultValue no redirects
   * @see docs/reference/cookies.md#pages
   */
  pages?: PageOptions;
  /**
   * Decides whether a login through `sessions.login` is remembered, as with a "Remember me" box. If
   * `remember` returns a falsy value, the browser deletes the cookies when it closes, unless it is
   * set to restore its tabs. The login also ends after one day without a refresh, or after
   * `refreshExpiresIn` if that is shorter.
   * @defaultValue every login is remembered
   */
  remember?(user: User, req: IncomingMessage): unknown;
  /**
   * Returns an object that `sessions.login` stores with the new login, such as
   * `{ device: 'iPhone' }`. `sessions.list` shows the object later. An object over the size limit
   * fails the login with a `ConfigError`, so shorten any text that comes from the request.
   * @defaultValue none
   * @see docs/reference/limits.md#logins
   */
  details?(user: User, req: IncomingMessage): MaybePromise<object | undefined>;
  /**
   * Called at each refresh and renewal with the login's current claims, so that you can reload the
   * user's roles. Return all the claims of the next access token, with the same `sub`, or return
   * `false` to end the login. A claim that you leave out is dropped, except `aud`, `auth_time` and
   * `cnf`. During an impersonation, each refresh calls `onRefresh` once for each of the two people.
   * @defaultValue the claims stay the same
   * @see docs/reference/logins.md#changing-the-claims-at-a-refresh
   */
  onRefresh?(
    claims: ClaimsOfLogin<AsGiven<T>>,
    req: IncomingMessage,
  ): CheckedResult<Next, AsGiven<T>, object | false>;
  /**
   * Called after jwtgate has ended a login because a replaced refresh token was used after its
   * `reuseGrace` period. The refresh token may have been stolen, so this is the place to alert the
   * user.
   * @defaultValue none
   * @see docs/reference/logins.md#rotation
   */
  onReuse?(claims: SessionClaims, req: IncomingMessage): unknown;
  /**
   * Called for each login, failed login, refresh and logout, so that you can keep an audit log.
   * Also called when a login is revoked, or ends because a replaced refresh token came back. No
   * response waits for `onEvent`, and an error in `onEvent` only raises a warning.
   * @defaultValue none
   * @see docs/reference/authenticate.md#events
   */
  onEvent?(event: LoginEvent): unknown;
  /**
   * Returns more fields for the JSON response of `sessions.login`, such as the user's name. The
   * extra fields cannot replace the fields that jwtgate sends. `sessions.refresh` and
   * `sessions.start` do not call `render`.
   * @defaultValue none
   */
  render?(user: User, claims: Claims): MaybePromise<object | undefined>;
  /**
   * Sends the response when `sessions.login`, `sessions.refresh`, `sessions.logout` or
   * `sessions.sameOrigin` refuses a request. Session guards that have no `errorHandler` of their
   * own use this handler too. A refusal that `pages` turns into a redirect does not reach the
   * handler.
   * @defaultValue a JSON response
   * @see docs/guides/handle-errors.md
   */
  errorHandler?: ErrorHandler;
  /**
   * The `iss` claim of every access token, which session guards also check. The option replaces any
   * `iss` in your claims. Setting or changing `issuer` logs out every user who logged in before the
   * change.
   * @defaultValue none
   * @see docs/reference/logins.md#whose-login-it-is
   */
  issuer?: string | false | undefined;
  /**
   * The `aud` claim of the access tokens, which session guards also check. With
   * `['shop', 'admin']`, a login whose claims have `aud: 'shop'` gets only `shop`. Setting
   * `audience` for the first time logs out every user. To replace an audience without that effect,
   * list the old and the new one until the older logins have ended.
   * @defaultValue none
   * @see docs/reference/logins.md#audiences
   * @see docs/reference/logins.md#changing-the-audience
   */
  audience?: OneOrMany<string> | false | undefined;
  /**
   * Do not set `subject` for sessions: each login takes its subject from the `sub` in its claims.
   * jwtgate ignores the option, and raises the warning `subject_ignored`.
   * @defaultValue none
   */
  subject?: string | false | undefined;
  /**
   * Do not set `notBefore` for sessions. With `'5m'`, guards refuse every access token for its
   * first five minutes, even a token from a refresh or a renewal. A value above 0 raises the
   * warning `tokens_not_active`.
   * @defaultValue none
   */
  notBefore?: Duration;
  /**
   * Encrypts the access tokens. Set `decrypt` too, because session guards must read the tokens. The
   * store still keeps each login's claims unencrypted.
   * @defaultValue not encrypted
   * @see docs/reference/encryption.md
   */
  encrypt?: Encrypter;
  /**
   * Decrypts the access tokens that `encrypt` has encrypted. Setting only one of `encrypt` and
   * `decrypt` throws a `ConfigError`.
   * @defaultValue none
   * @see docs/reference/encryption.md
   */
  decrypt?: Decrypter;
  /**
   * Returns the current time in milliseconds. jwtgate uses this clock for the access tokens, the
   * session guards, the lifetimes of logins and `reuseGrace`.
   * @defaultValue `Date.now`
   */
  now?: () => number;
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
  customClaims: customClaimsCheck,
  onRefresh: callback,
  onReuse: callback,
  decrypt: jweCheck,
};

/** The options of `createSessions`, resolved once. */
export interface SessionSettings extends LoginOptions, LoginSettings {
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

function warnOfQuietMistakes(options: SessionOptions<unknown>): void {
  const { auth, subject, notBefore } = options;
  if (auth && !options.claims) {
    warn(
      'identity_as_subject',
      'Without `claims`, a login belongs to the identity as it was typed, so revokeAll misses ' +
        'other spellings of it. Add claims: (user) => ({ sub: user.id }).',
    );
  }
  if (subject) {
    warn(
      'subject_ignored',
      'createSessions ignores `subject`: each login has its own subject. Remove it, and return `sub` from `claims`.',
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
    events: new LoginEvents(options.onEvent?.bind(options)),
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
    ...login,
    checkFits: (token) => login.cookies?.checkFits(token),
    onRefresh: options.onRefresh?.bind(options),
    customClaims: options.customClaims,
    onReuse: options.onReuse?.bind(options),
    store: options.store ?? memoryStore(),
    errorHandler: options.errorHandler,
  };
}
