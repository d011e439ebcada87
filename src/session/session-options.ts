import type { IncomingMessage } from 'node:http';
import { duration, lifetime, lifetimeOrFalse, type Duration } from '../duration';
import { ConfigError } from '../errors';
import { AUTHENTICATE_CHECKS, type AuthenticateOptions } from '../http/credentials';
import type { MaybePromise } from '../maybe-async';
import { callback, checkOptions, expecting, type OptionChecks } from '../options';
import { envelopeCheck, type Decrypter } from '../token/envelope';
import type { Claims } from '../token/types';
import type { VerifierOptions } from '../token/verifier-options';
import { isObject } from '../values';
import type { CookieOptions } from './cookies';
import { storeCheck, type SessionStore } from './store';

/** The claims of a session's token: they always name the subject and the login. */
export interface SessionClaims extends Claims {
  sub: string;
  sid: string;
}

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
  /** Puts both tokens in HttpOnly cookies, and neither in the body. */
  cookies?: boolean | CookieOptions;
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
  maxLifetime: lifetime,
  reuseGrace: duration,
  cookies: expecting(
    'true, false or an object',
    (value) => typeof value === 'boolean' || isObject(value),
  ),
  onRefresh: callback,
  onReuse: callback,
  decrypt: envelopeCheck,
};

export function checkSessionOptions(options: SessionOptions<unknown>): void {
  checkOptions('createSessions', options, CHECKS);
  if (!options.encrypt !== !options.decrypt) {
    throw new ConfigError('Sessions read their own tokens: give both `encrypt` and `decrypt`.');
  }
}

const INHERITED = [
  'key',
  'algorithm',
  'issuer',
  'audience',
  'now',
  'json',
  'allowWeakKey',
  'decrypt',
];

/** The options that verify what these sessions sign. */
export function verifierOptionsOf(options: SessionOptions<unknown>): VerifierOptions<never> {
  return Object.fromEntries(Object.entries(options).filter(([name]) => INHERITED.includes(name)));
}
