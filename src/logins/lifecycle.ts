import type { IncomingMessage } from 'node:http';
import { toMilliseconds, type Duration } from '../base/duration';
import { ConfigError } from '../base/errors';
import { attempt } from '../base/maybe-async';
import { isText, typeName } from '../base/values';
import { checkPlainClaims } from '../token/sign/payload';
import type { SignedToken } from '../token/sign/signer';
import type { Claims } from '../token/types';
import { COUNTER_CLAIM, VERSION_CLAIM, type AccessTokens, type Inherited } from './access-tokens';
import { Audiences } from './audiences';
import type { ClaimsSchema } from './claims-schema';
import { namesOf, type LoginEvents, type Named } from './events';
import { ownershipMarks } from './ownership';
import { belongsTo, maxAccessSeconds, refreshedTimes } from './policy';
import type { Lifespan, LoginPolicy } from './policy';
import { newLoginId, toJsonText, type Login, type StoredClaims } from './record';
import { hashSecret, isGenuine, parseRefreshToken, randomSecret } from './refresh-token';
import type { RefreshToken } from './refresh-token';
import type { LoginRepository } from './repository';
import type { Revocations } from './revocations';

const MAX_DETAILS_BYTES = 1024;

/** What a client gets for logging in or refreshing. `login` and `secret` give the refresh token. */
export interface TokenPair {
  access: SignedToken;
  login: Login;
  secret: string;
  /**
   * The access token has claims that a racing request has replaced, so no cookie should keep it.
   */
  isOutdated?: boolean;
}

/** The claims of the user who logged in, and during an impersonation those of the other person. */
export interface LoginClaims {
  own: Claims;
  acting?: Claims | undefined;
}

/** What a record takes from the login and from each refresh, besides the claims. */
export type RefreshMarks = Pick<Login, 'keyProof' | 'lastApp' | 'refreshedAt' | 'expiresAt'>;

/** What an access token takes from its login. `counter` is that of the client's refresh token. */
type Signable = Lifespan & Pick<Login, 'id' | 'audiences' | 'counter' | 'claimsVersion'>;

/** A new access token, and the claims to store before it is sent. */
export interface Issued {
  access: SignedToken;
  stored: StoredClaims;
}

/** Options of `sessions.start`. */
export interface StartOptions {
  /**
   * With `false`, the browser deletes the cookies when it closes, unless it is set to restore its
   * tabs. The login also ends after one day without a refresh, or after `refreshExpiresIn` if that
   * is shorter.
   * @defaultValue `true`
   */
  remember?: boolean | undefined;
  /**
   * An object to store with the login, such as the device's name, which `sessions.list` shows
   * later. An object over the size limit makes `sessions.start` reject with a `ConfigError`.
   * @defaultValue none
   * @see docs/reference/limits.md#logins
   */
  details?: object | undefined;
  /**
   * This login ends this long after it began, however active the user is. If the `maxLifetime` of
   * `createSessions` is shorter, that limit applies.
   * @defaultValue the `maxLifetime` of `createSessions`
   * @see docs/reference/logins.md#a-time-limit-for-one-login
   */
  maxLifetime?: Duration | undefined;
}

export function subjectIn({ sub }: Claims): string {
  if (isText(sub)) return sub;
  throw new ConfigError(
    `A login's claims need "sub", the user's id as a string, but it is ${typeName(sub)}.`,
  );
}

function toDetails(details: unknown): Login['details'] {
  const text = toJsonText(checkPlainClaims(details, '`details`'), '`details`', MAX_DETAILS_BYTES);
  return JSON.parse(text) as Login['details'];
}

export interface LifecycleParts {
  policy: LoginPolicy;
  logins: LoginRepository;
  revocations: Revocations;
  accessTokens: AccessTokens;
  schema: ClaimsSchema;
  clock: () => number;
  events: LoginEvents;
}

/** Starts, finds and ends logins. It knows nothing of how their tokens travel. */
export class LoginLifecycle {
  readonly audiences: Audiences;

  constructor(private readonly parts: LifecycleParts) {
    this.audiences = new Audiences(parts.policy.audiences);
  }

  async start(given: Claims, options: StartOptions, req: IncomingMessage): Promise<TokenPair> {
    const { aud, audiences } = this.audiences.atLogin(given.aud);
    const subject = subjectIn(given);
    const own = await this.parts.schema.checkGiven({ ...given, aud });
    const [secret, now] = [randomSecret(), this.parts.clock()];
    const { remember, details, maxLifetime } = options;
    const begun = {
      id: newLoginId(subject),
      audiences,
      counter: 0,
      createdAt: now,
      endsAt: maxLifetime === undefined ? undefined : now + toMilliseconds(maxLifetime),
      remember: remember === false ? (false as const) : undefined,
      details: details === undefined ? undefined : toDetails(details),
    };
    const { access, stored } = await this.issue({ own }, begun, now, req);
    const login: Login = {
      ...begun,
      subject,
      authTime: Number.isFinite(own.auth_time) ? (own.auth_time as number) : undefined,
      issuer: this.parts.policy.issuer,
      secretHash: hashSecret(secret),
      salt: randomSecret(),
      replaced: [],
      ...stored,
      ...this.refreshMarks(begun, { access, secret }, now),
    };
    await this.parts.logins.add(login);
    return { access, login, secret };
  }

  /** Signs an access token for new claims, and packs those claims for the store. */
  async issue(
    { own, acting }: LoginClaims,
    login: Signable,
    now: number,
    req: IncomingMessage,
    inherited?: Inherited,
  ): Promise<Issued> {
    const { accessTokens } = this.parts;
    // An `exp` from either person's claims shortens the token of an impersonation.
    const asked = [own.exp, acting?.exp].map(Number).filter((exp) => exp > now / 1000);
    const claims = acting ? { ...acting, exp: Math.min(...asked) } : own;
    const access = await this.signAccessToken(claims, login, req, inherited);
    const hasExp = own.exp !== undefined || acting?.exp !== undefined;
    const stored = {
      claims: accessTokens.pack(own),
      claimsExp: hasExp ? access.claims.exp : undefined,
      claimsVersion: login.claimsVersion,
      acting: acting && login.acting && { ...login.acting, claims: accessTokens.pack(acting) },
    };
    return { access, stored };
  }

  signAccessToken(
    claims: Claims,
    login: Signable,
    req: IncomingMessage,
    inherited?: Inherited,
  ): Promise<SignedToken> {
    const counter = this.parts.policy.graceFrom === 'used' && { [COUNTER_CLAIM]: login.counter };
    // Reads the clock anew, since the time that `onRefresh` took must not be added to the login.
    const maxSeconds = maxAccessSeconds(this.parts.policy, login, this.parts.clock());
    const aud = this.audiences.forToken(inherited?.aud ?? claims.aud, login.audiences);
    return this.parts.accessTokens.sign(
      { ...claims, aud, sid: login.id, ...counter, [VERSION_CLAIM]: login.claimsVersion },
      { maxSeconds, inherited },
      req,
    );
  }

  refreshMarks(
    login: Lifespan,
    { access, secret }: Omit<TokenPair, 'login'>,
    now: number,
  ): RefreshMarks {
    return {
      ...ownershipMarks(this.parts.policy, access.token, secret),
      ...refreshedTimes(this.parts.policy, login, now),
    };
  }

  /** The live login that issued this refresh token, be it the current one or not. */
  async find(text: string): Promise<{ token: RefreshToken; login: Login } | undefined> {
    const token = parseRefreshToken(text);
    const login = await this.parts.logins.findToUpdate(token?.id);
    return token && login && this.hasIssued(login, token) ? { token, login } : undefined;
  }

  hasIssued(login: Login, token: RefreshToken): boolean {
    return isGenuine(token, login) && belongsTo(login, this.parts.policy);
  }

  /**
   * Ends a login, and says whether this call removed it. Only the call that removed it emits the
   * event.
   */
  async end(
    login: Named,
    type: 'logout' | 'revoked' | 'reuse',
    req?: IncomingMessage,
  ): Promise<boolean> {
    const emit = this.parts.events.begin();
    const isEnded = await this.parts.logins.remove(login.id);
    if (isEnded) emit?.({ type, ...namesOf(login), req });
    return isEnded;
  }

  revoke(id: string): Promise<void> {
    return this.parts.logins.paced(id, async () => {
      await this.end((await this.findForEvent(id)) ?? { id, subject: undefined }, 'revoked');
    });
  }

  /** Reads a login only to name its people. A record that cannot be read must still be removed. */
  async findForEvent(id: string): Promise<Login | undefined> {
    return attempt(
      () => (this.parts.events.needNames ? this.parts.logins.find(id) : undefined),
      (found) => found,
      () => undefined,
    );
  }

  revokeAll(subject: string, except: string | undefined): Promise<void> {
    return this.parts.revocations.revoke(subject, async () => {
      const { events, logins } = this.parts;
      if (except !== undefined || events.needNames) return this.#revokeEach(subject, except);
      const emit = events.begin();
      await logins.removeAll(subject);
      emit?.({ type: 'revoked', sub: subject });
    });
  }

  async #revokeEach(subject: string, except: string | undefined): Promise<void> {
    const others = (await this.parts.logins.listToChange(subject)).filter(
      ({ id }) => id !== except,
    );
    // Ends the logins one at a time. Parallel calls would each hold a connection to wait for one
    // row's lock.
    for (const login of others) await this.end(login, 'revoked');
  }
}
