import type { IncomingMessage } from 'node:http';
import { toMilliseconds } from '../duration';
import { ConfigError, JwtError } from '../errors';
import { checkPlainClaims } from '../token/payload';
import type { Issued } from '../token/signer';
import type { Claims } from '../token/types';
import { isText, toList, typeName } from '../values';
import type { AccessTokens } from './access-tokens';
import { FORMAT_VERSION, newLoginId, type Login } from './login';
import type { Logins } from './logins';
import { currentToken, hashSecret, isGenuine, parseRefreshToken } from './refresh-token';
import { randomSecret, type RefreshToken } from './refresh-token';
import { isCurrent, isReused, markSent, rotate } from './rotation';
import type { SessionOptions } from './session-options';

/** What a client gets for logging in or refreshing. */
export interface Grant {
  access: Issued;
  refreshToken: string;
  login: Login;
}

function refreshInvalid(detail: string): JwtError {
  return new JwtError('refresh_invalid', { detail });
}

/** Starts and continues logins. It knows nothing of how the tokens travel. */
export class Grants {
  readonly #idleMs: number;
  readonly #maxLifetimeMs: number;
  readonly #graceMs: number;
  readonly #realm: Pick<Login, 'issuer' | 'audiences'>;

  constructor(
    private readonly options: SessionOptions<unknown>,
    private readonly logins: Logins,
    private readonly accessTokens: AccessTokens,
    private readonly clock: () => number,
  ) {
    const { refreshExpiresIn = '30d', maxLifetime, reuseGrace = '30s', issuer, audience } = options;
    this.#idleMs = refreshExpiresIn === false ? Infinity : toMilliseconds(refreshExpiresIn);
    this.#maxLifetimeMs = maxLifetime === undefined ? Infinity : toMilliseconds(maxLifetime);
    this.#graceMs = toMilliseconds(reuseGrace);
    this.#realm = { issuer: issuer || null, audiences: toList(audience || []) };
  }

  async start(claims: Claims, req: IncomingMessage): Promise<Grant> {
    if (!isText(claims.sub)) {
      throw new ConfigError(
        `A login's claims need "sub", the user's id as a string, but it is ${typeName(claims.sub)}.`,
      );
    }
    const id = newLoginId(claims.sub);
    const access = await this.accessTokens.issue(claims, id, this.#maxLifetimeMs, req);
    const [secret, now] = [randomSecret(), this.clock()];
    const login: Login = {
      version: FORMAT_VERSION,
      id,
      subject: claims.sub,
      ...this.#realm,
      claims: this.accessTokens.pack(claims),
      secretHash: hashSecret(secret),
      salt: randomSecret(),
      counter: 0,
      replaced: [],
      createdAt: now,
      ...this.#renewedTimes(now, now),
    };
    await this.logins.add(login);
    return { access, refreshToken: currentToken(login, secret), login };
  }

  /** The one write comes last, so whatever fails before it leaves the client's token as it was. */
  async refresh(text: string, req: IncomingMessage): Promise<Grant> {
    const now = this.clock();
    const found = await this.find(text);
    if (!found) throw refreshInvalid('The refresh token is unknown, or its login has ended.');
    const { token, login: before } = found;
    const lifeLeftMs = before.createdAt + this.#maxLifetimeMs - now;
    if (lifeLeftMs <= 0) throw refreshInvalid('The login has reached maxLifetime.');
    await this.#refuseReuse(before, token, now, req);

    const claims = await this.#nextClaims(before, req);
    const access = await this.accessTokens.issue(claims, before.id, lifeLeftMs, req);
    let latest = before;
    const login = await this.logins.update(before.id, (stored) => {
      latest = stored;
      if (!isCurrent(stored, token.counter)) return stored;
      return {
        ...rotate(stored, token.counter, now, this.#graceMs),
        ...this.#renewedTimes(stored.createdAt, now),
        claims: this.accessTokens.pack(claims),
      };
    });
    if (!login) throw refreshInvalid('The login ended during the refresh.');
    // With no grace, even losing a race is reuse.
    if (this.#graceMs === 0) await this.#refuseReuse(latest, token, now, req);
    return { access, refreshToken: currentToken(login, token.secret), login };
  }

  /** To be called as the grant leaves. It never fails: at worst a grace starts later. */
  async markSent({ login: { id, counter } }: Grant): Promise<void> {
    const now = this.clock();
    await this.logins.update(id, (login) => markSent(login, counter, now)).catch(() => undefined);
  }

  /** The live login that issued this refresh token, be it the current one or not. */
  async find(text: string): Promise<{ token: RefreshToken; login: Login } | undefined> {
    const token = parseRefreshToken(text);
    const login = await this.logins.find(token?.id);
    return token && login && isGenuine(token, login) && this.#isOurs(login)
      ? { token, login }
      : undefined;
  }

  /** Otherwise a customer's refresh token could buy a token of the admin site that shares a store. */
  #isOurs({ issuer, audiences }: Login): boolean {
    const ours = this.#realm.audiences;
    const sharesAudience = audiences.some((audience) => ours.includes(audience));
    return (
      issuer === this.#realm.issuer && (sharesAudience || audiences.length + ours.length === 0)
    );
  }

  #renewedTimes(createdAt: number, now: number): Pick<Login, 'refreshedAt' | 'expiresAt'> {
    const end = Math.min(now + this.#idleMs, createdAt + this.#maxLifetimeMs);
    return { refreshedAt: now, expiresAt: end === Infinity ? null : end };
  }

  async #refuseReuse(
    login: Login,
    { counter }: RefreshToken,
    now: number,
    req: IncomingMessage,
  ): Promise<void> {
    if (!isReused(login, counter, now, this.#graceMs)) return;
    if (await this.logins.end(login.id)) {
      await this.options.onReuse?.(this.accessTokens.unpack(login), req);
    }
    throw refreshInvalid(
      'A replaced refresh token came back after reuseGrace; its login is ended.',
    );
  }

  async #nextClaims(login: Login, req: IncomingMessage): Promise<Claims> {
    const carried = this.accessTokens.unpack(login);
    const returned = this.options.onRefresh ? await this.options.onRefresh(carried, req) : carried;
    if (returned === false) {
      await this.logins.end(login.id);
      throw refreshInvalid('onRefresh ended the login.');
    }
    const claims = checkPlainClaims(returned, 'What `onRefresh` returns, if not false,');
    if (claims.sub === login.subject) return claims;
    throw new ConfigError('The claims that `onRefresh` returns must keep the "sub" of the login.');
  }
}
