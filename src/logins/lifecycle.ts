import type { IncomingMessage } from 'node:http';
import { ConfigError } from '../base/errors';
import { attempt } from '../base/maybe-async';
import { isText, typeName } from '../base/values';
import type { Emit } from './events';
import { checkPlainClaims } from '../token/sign/payload';
import type { SignedToken } from '../token/sign/signer';
import type { Claims } from '../token/types';
import { COUNTER_CLAIM, type AccessTokens } from './access-tokens';
import { Audiences } from './audiences';
import { ownershipMarks } from './ownership';
import { belongsTo, maxAccessSeconds, refreshedTimes, type LoginPolicy } from './policy';
import { FORMAT_VERSION, newLoginId, toJsonText, type Login } from './record';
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

/** What a record takes from each new access token. */
export type AfterSigning = Pick<
  Login,
  'claims' | 'claimsExp' | 'keyProof' | 'lastApp' | 'refreshedAt' | 'expiresAt'
>;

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
  clock: () => number;
  emit: Emit | undefined;
}

/** Starts, finds and ends logins. It knows nothing of how their tokens travel. */
export class LoginLifecycle {
  readonly audiences: Audiences;

  constructor(private readonly parts: LifecycleParts) {
    this.audiences = new Audiences(parts.policy.audiences);
  }

  async start(given: Claims, options: StartOptions, req: IncomingMessage): Promise<TokenPair> {
    const { aud, audiences } = this.audiences.atLogin(given.aud);
    const claims: Claims = { ...given, aud };
    if (!isText(claims.sub)) {
      throw new ConfigError(
        `A login's claims need "sub", the user's id as a string, but it is ${typeName(claims.sub)}.`,
      );
    }
    const [secret, now] = [randomSecret(), this.parts.clock()];
    const begun = {
      id: newLoginId(claims.sub),
      audiences,
      counter: 0,
      createdAt: now,
      remember: options.remember === false ? (false as const) : undefined,
      details: options.details === undefined ? undefined : toDetails(options.details),
    };
    const access = await this.signAccessToken(claims, begun, now, req);
    const login: Login = {
      version: FORMAT_VERSION,
      ...begun,
      subject: claims.sub,
      authTime: Number.isFinite(claims.auth_time) ? (claims.auth_time as number) : undefined,
      issuer: this.parts.policy.issuer,
      secretHash: hashSecret(secret),
      salt: randomSecret(),
      replaced: [],
      ...this.afterSigning(begun, claims, { access, secret }, now),
    };
    await this.parts.logins.add(login);
    return { access, login, secret };
  }

  signAccessToken(
    claims: Claims,
    login: Pick<Login, 'id' | 'audiences' | 'counter' | 'createdAt' | 'remember'>,
    now: number,
    req: IncomingMessage,
  ): Promise<SignedToken> {
    const counter = this.parts.policy.graceFrom === 'used' && { [COUNTER_CLAIM]: login.counter };
    const maxSeconds = maxAccessSeconds(this.parts.policy, login, now);
    const aud = this.audiences.forToken(claims.aud, login.audiences);
    return this.parts.accessTokens.sign(
      { ...claims, aud, sid: login.id, ...counter },
      maxSeconds,
      req,
    );
  }

  afterSigning(
    login: Pick<Login, 'createdAt' | 'remember'>,
    claims: Claims,
    { access, secret }: Omit<TokenPair, 'login'>,
    now: number,
  ): AfterSigning {
    return {
      claims: this.parts.accessTokens.pack(claims),
      claimsExp: claims.exp === undefined ? undefined : access.claims.exp,
      ...ownershipMarks(this.parts.policy, access.token, secret),
      ...refreshedTimes(this.parts.policy, login, now),
    };
  }

  /** The live login that issued this refresh token, be it the current one or not. */
  async find(text: string): Promise<{ token: RefreshToken; login: Login } | undefined> {
    const token = parseRefreshToken(text);
    const login = await this.parts.logins.find(token?.id);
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
    { id, subject }: { id: string; subject: string | undefined },
    type: 'logout' | 'revoked' | 'reuse',
    req?: IncomingMessage,
  ): Promise<boolean> {
    const isEnded = await this.parts.logins.remove(id);
    if (isEnded) this.parts.emit?.({ type, sub: subject, sid: id, req });
    return isEnded;
  }

  revoke(id: string): Promise<void> {
    return this.parts.logins.paced(id, async () => {
      // Only the event needs the subject, so a record that cannot be read is removed all the same.
      const login = await attempt(
        () => this.parts.emit && this.parts.logins.find(id),
        (found) => found,
        () => undefined,
      );
      await this.end({ id, subject: login?.subject }, 'revoked');
    });
  }

  revokeAll(subject: string, except: string | undefined): Promise<void> {
    return this.parts.revocations.revoke(subject, async () => {
      if (except === undefined && !this.parts.emit) await this.parts.logins.removeAll(subject);
      else await this.#revokeEach(subject, except);
    });
  }

  async #revokeEach(subject: string, except: string | undefined): Promise<void> {
    const others = (await this.parts.logins.idsToEnd(subject)).filter((id) => id !== except);
    // Ends the logins one at a time. Parallel calls would each hold a connection to wait for one
    // row's lock.
    for (const id of others) await this.end({ id, subject }, 'revoked');
  }
}
