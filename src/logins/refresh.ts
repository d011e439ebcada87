import type { IncomingMessage } from 'node:http';
import { JwtError } from '../base/errors';
import type { Callback } from '../base/maybe-async';
import type { Claims } from '../token/types';
import { COUNTER_CLAIM, counterOf, type ReadToken } from './access-tokens';
import { namesOf, type Emit } from './events';
import type { Issued, RefreshMarks, TokenPair } from './lifecycle';
import type { LoginState } from './login-cache';
import type { NextClaims, NextClaimsParts } from './next-claims';
import { whyForeign } from './ownership';
import { passedLimit } from './policy';
import { isSameState, needsRefresh, storedClaimsOf } from './record';
import type { Login, SessionClaims } from './record';
import { refreshInvalid, unsentMark, type RefreshToken } from './refresh-token';
import {
  awaitsSuccessor,
  isCurrent,
  isReused,
  Retries,
  rotate,
  startGraceBefore,
} from './rotation';

// A refresh has two phases, and each writes the login's record once.
//
// 1. `refresh` finds the login, checks whose it is and its lifetime, refuses reuse, runs `onRefresh`
//    and signs. Its write stores the claims and replaces the refresh token.
// 2. `confirmSending` runs just before the response leaves, and checks that the login is still alive.
//    Its write starts the replaced token's grace. With `graceFrom: 'used'`, that write is left to
//    `confirmArrival`.
//
// Each write builds on the state that the step before it saw, and fails if the record has changed
// since. So a prompt refresh that has no rival reads the record only once.

/**
 * The least time between rewrites of a record for one replaced token, so that racing requests share
 * one.
 */
const MIN_REWRITE_INTERVAL_MS = 1000;

/** The most runs of `onRefresh` for one request, while racing requests keep changing the claims. */
const MAX_RUNS = 3;

export type OnReuse = Callback<[claims: SessionClaims, req: IncomingMessage], unknown>;

export interface RefreshParts extends NextClaimsParts {
  nextClaims: NextClaims;
  readToken: ReadToken;
  onReuse: OnReuse | undefined;
}

/** The request that presents a refresh token. */
export interface Presenter {
  req: IncomingMessage;
  /**
   * Whether the response can carry a new refresh token. If it cannot, the token is not replaced.
   */
  takesNewToken: boolean;
  /** How long the app has had the request since a guard passed it. Other tabs may have renewed since. */
  heldMs: number;
  /**
   * Why the request may be older than it looks, so that a replaced token in it is no sign of theft.
   */
  whyLate(): Promise<string | undefined>;
}

/** A presenter whose refresh has begun, and the way to report that refresh. */
type Attempt = Presenter & { emit: Emit | undefined };

/** New tokens, and the counter of the refresh token that they were given for. */
export interface Refreshed extends TokenPair {
  presented: number;
}

const ENDED_MEANWHILE = 'The login ended during the refresh.';

/** Whether a refresh has claims to store. Even the same claims lift the limit that an edit has set. */
function addsTo(next: Login, stored: Login): boolean {
  const movesLimit = stored.claimsVersion !== undefined && next.claimsExp !== stored.claimsExp;
  return movesLimit || !isSameState(next, stored);
}

/** Continues logins, and catches a refresh token that has two holders. */
export class Refresher {
  readonly #retries: Retries;

  constructor(private readonly parts: RefreshParts) {
    this.#retries = new Retries(parts.policy.graceMs);
  }

  /**
   * The first phase of a refresh: checks the token, and makes new tokens. After a failure of the
   * store, the signer or `onRefresh`, the client's refresh token still works.
   */
  async refresh(text: string, presenter: Presenter): Promise<Refreshed> {
    const now = this.parts.clock();
    const emit = this.parts.events.begin();
    const firstTry = this.#retries.firstTry(text, now);
    try {
      const { token, login } = await this.#findOwnLogin(text, now, presenter.req);
      await this.#refuseReuse(login, token.counter, firstTry, presenter);
      return await this.#issue(login, token, now, { ...presenter, emit });
    } catch (thrown) {
      const isOurFault = !(thrown instanceof JwtError) || thrown.status >= 500;
      if (isOurFault) this.#retries.noteFailure(text, firstTry, this.parts.clock());
      throw thrown;
    }
  }

  /**
   * The second phase of a refresh, to be awaited just before the tokens are sent. Throws if their
   * login has ended meanwhile. Gives the newest refresh token and claims if another request has
   * overtaken this one.
   */
  async confirmSending(refreshed: Refreshed, presenter: Presenter): Promise<Refreshed> {
    const now = this.parts.clock();
    const { graceFrom, graceMs } = this.parts.policy;
    let before = refreshed.login;
    let login: Login | undefined;
    let hasSkippedRead = false as boolean;
    const startGrace = (stored: Login): Login => {
      before = stored;
      const next = graceFrom === 'sent' ? startGraceBefore(stored, stored.counter, now) : stored;
      hasSkippedRead = stored === refreshed.login && next !== stored;
      return next;
    };
    try {
      login = await this.parts.logins.update(before.id, startGrace, refreshed.login);
    } catch {
      // Ignores a failure of the store. The new tokens work, and at worst the grace starts later.
      // But a store that takes no writes may still show a logout.
      if (!hasSkippedRead || !(await this.#hasSurelyEnded(before.id))) return refreshed;
    }
    if (!login) throw refreshInvalid(ENDED_MEANWHILE);
    // With no grace, only the first of two racing responses may be sent.
    if (graceMs === 0) await this.#refuseReuse(before, refreshed.presented, now, presenter);
    // A lower counter means that the store lost its last write in a failover. Keeps the new tokens.
    if (login.counter < refreshed.login.counter) return refreshed;
    const newest = { ...refreshed, login };
    if (isSameState(login, refreshed.login)) return newest;
    // The client needs its refresh token, even if no access token can be signed now.
    return this.#withStoredClaims(newest, presenter.req).catch(() => ({
      ...newest,
      isOutdated: true,
    }));
  }

  /**
   * With `graceFrom: 'used'`, starts the grace of older refresh tokens when an access token is
   * used. That use shows that the client has received the refresh token that was sent with it, unless
   * the request has the login's `unsentMark`.
   */
  confirmArrival(
    login: LoginState,
    claims: Claims,
    marks: () => string[],
  ): Promise<unknown> | undefined {
    const counter = claims[COUNTER_CLAIM];
    if (this.parts.policy.graceFrom !== 'used' || typeof counter !== 'number') return undefined;
    const now = this.parts.clock();
    if (startGraceBefore(login, counter, now) === login) return undefined;
    const update = this.parts.logins.update(login.id, (stored) =>
      marks().includes(unsentMark(stored)) ? stored : startGraceBefore(stored, counter, now),
    );
    // Ignores a failed write, since the next request tries again.
    return update.catch(() => undefined);
  }

  /**
   * Swaps an access token that was outdated before it could be sent for one with the claims that
   * `onRefresh` gives now. The refresh token is not used.
   */
  async reissue<Pair extends TokenPair>(pair: Pair, req: IncomingMessage): Promise<Pair> {
    const counter = counterOf(pair.access.claims);
    let { access } = pair;
    const login = await this.parts.logins.update(pair.login.id, async (read) => {
      const issued = await this.#signNext(read, counter, this.parts.clock(), req);
      access = issued.access;
      return { ...read, ...issued.stored };
    });
    if (!login) throw refreshInvalid(ENDED_MEANWHILE);
    return { ...pair, access, login, isOutdated: false };
  }

  async #hasSurelyEnded(id: string): Promise<boolean> {
    try {
      return !(await this.parts.logins.find(id));
    } catch {
      return false;
    }
  }

  async #findOwnLogin(
    text: string,
    now: number,
    req: IncomingMessage,
  ): Promise<{ token: RefreshToken; login: Login }> {
    const found = await this.parts.lifecycle.find(text);
    if (!found) throw refreshInvalid('The refresh token is unknown, or its login has ended.');
    const { token, login } = found;
    const why = await whyForeign(login, token.secret, this.parts.policy, (last) =>
      this.parts.readToken(last, req),
    );
    if (why) throw refreshInvalid(why);
    const limit = passedLimit(this.parts.policy, login, now);
    if (limit) throw refreshInvalid(`The login has reached ${limit}.`);
    return found;
  }

  async #refuseReuse(
    login: Login,
    counter: number,
    shownAt: number,
    presenter: Presenter,
  ): Promise<void> {
    const [{ graceMs }, { heldMs }] = [this.parts.policy, presenter];
    if (!isReused(login, counter, shownAt, graceMs)) return;
    // After a whole grace, the record may have forgotten when the token was replaced.
    const mayHaveBeenGood =
      (graceMs > 0 && heldMs >= graceMs) || !isReused(login, counter, shownAt - heldMs, graceMs);
    const why = mayHaveBeenGood
      ? 'it may have been replaced since an earlier guard passed the request'
      : await presenter.whyLate();
    if (why) {
      throw refreshInvalid(
        `The request has a replaced refresh token, but ${why}. ` +
          'Its login goes on: send the request again with the newest refresh token.',
      );
    }
    if (await this.parts.lifecycle.end(login, 'reuse', presenter.req)) {
      await this.parts.onReuse?.(this.parts.accessTokens.unpackOwn(login), presenter.req);
    }
    throw refreshInvalid(
      'A replaced refresh token came back after reuseGrace, so jwtgate ended its login in case the ' +
        "token was stolen. If your clients can lose a response, set graceFrom: 'used'.",
    );
  }

  /** Signs the next claims and stores them. No token is sent with claims that the store lacks. */
  async #issue(
    login: Login,
    token: RefreshToken,
    now: number,
    presenter: Attempt,
    run = 1,
  ): Promise<Refreshed> {
    const { req, takesNewToken } = presenter;
    const counter = takesNewToken ? Math.max(login.counter, token.counter + 1) : token.counter;
    const { access, stored } = await this.#signNext(login, counter, now, req);
    const wanted = { ...login, ...stored };
    const signed = { access, login, secret: token.secret, presented: token.counter };
    const marks = this.parts.lifecycle.refreshMarks(login, signed, now);
    const written = await this.#store(signed, wanted, marks, now, presenter);
    if (isSameState(written, wanted)) return { ...signed, login: written };
    // A racing request has changed or outdated the claims that `onRefresh` began with.
    if (run < MAX_RUNS) return this.#issue(written, token, now, presenter, run + 1);
    return this.#withStoredClaims({ ...signed, login: written }, req);
  }

  async #signNext(
    login: Login,
    counter: number,
    now: number,
    req: IncomingMessage,
  ): Promise<Issued> {
    const claims = await this.parts.nextClaims.of(login, req);
    const signable = { ...login, counter, claimsVersion: login.tokenVersion };
    return this.parts.lifecycle.issue(claims, signable, now, req);
  }

  /**
   * Replaces the token if it is still the current one, and the claims if they are still as read.
   */
  async #store(
    { login: read, presented }: Refreshed,
    wanted: Login,
    marks: RefreshMarks,
    now: number,
    presenter: Attempt,
  ): Promise<Login> {
    const { takesNewToken, req, emit } = presenter;
    if (!takesNewToken && !addsTo(wanted, read)) return read;
    const { graceMs } = this.parts.policy;
    let before = read;
    const change = (stored: Login): Login => {
      before = stored;
      const next = isSameState(stored, read) ? { ...stored, ...storedClaimsOf(wanted) } : stored;
      if (takesNewToken && isCurrent(stored, presented))
        return { ...rotate(next, presented, now, graceMs), ...marks };
      // Restarts the idle timeout for a client that retries a replaced token, since that client is
      // active.
      const isDue = takesNewToken && now - stored.refreshedAt >= MIN_REWRITE_INTERVAL_MS;
      if (isDue && awaitsSuccessor(stored, presented)) return { ...next, ...marks };
      return addsTo(next, stored) ? next : stored;
    };
    const login = await this.parts.logins.update(read.id, change, read);
    if (!login) throw refreshInvalid(ENDED_MEANWHILE);
    // With no grace, even losing a race is reuse.
    if (graceMs === 0) await this.#refuseReuse(before, presented, now, presenter);
    if (takesNewToken && isCurrent(before, presented)) {
      emit?.({ type: 'refresh', ...namesOf(login), req });
    }
    return login;
  }

  /**
   * Swaps the access token for one that has the record's claims, the same `jti` and no later `exp`.
   * Claims from before `refreshAll` must not be signed again, so `onRefresh` then runs once more.
   */
  async #withStoredClaims(refreshed: Refreshed, req: IncomingMessage): Promise<Refreshed> {
    const { login, access } = refreshed;
    if (needsRefresh(login)) return this.reissue(refreshed, req);
    const now = this.parts.clock();
    const exp = Math.min(access.claims.exp as number, login.claimsExp ?? Infinity);
    if (exp * 1000 <= now) return { ...refreshed, isOutdated: true };
    const claims = { ...this.parts.accessTokens.unpack(login), jti: access.claims.jti };
    // As a claim, `exp` would be ignored if it passed before the signer read the clock.
    const signed = await this.parts.lifecycle.signAccessToken(claims, login, req, { exp });
    return { ...refreshed, access: signed, isOutdated: false };
  }
}
