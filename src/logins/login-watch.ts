import { JwtError } from '../base/errors';
import type { MaybePromise } from '../base/maybe-async';
import { haveSameClaims } from './access-tokens';
import { checkIsCurrent, loginEnded } from './login-check';
import type { LoginParts } from './parts';
import { passedLimit } from './policy';
import type { Login, SessionClaims } from './record';
import { parseRefreshToken } from './refresh-token';
import { isReused } from './rotation';

/** The refresh tokens that a request showed beside its access token. */
export interface ShownTokens {
  tokens: readonly string[];
  /** Whether the tokens count, which they do not in a request from an untrusted origin. */
  areTrusted(): MaybePromise<boolean>;
}

/** Called when this process ends the login, with the refusal, or may have changed it. */
export type OnLoginChange = (ended: JwtError | undefined) => void;

/** Follows the login of a stream or socket that stays open. */
export class LoginWatch {
  /**
   * Whether the connection may go on after its access token has expired. If it has shown a refresh
   * token, this is unknown until a check has succeeded.
   */
  outlivesToken: boolean | undefined;
  readonly stop: () => void;
  readonly #shownAt: number;
  #first: Login | undefined;

  constructor(
    private readonly parts: LoginParts,
    private readonly claims: SessionClaims,
    private readonly shown: ShownTokens,
    /** A guard that reads no store lets an outdated token in, so its connection may stay too. */
    private readonly checksStore: boolean,
    onChange: OnLoginChange,
  ) {
    if (shown.tokens.length === 0) this.outlivesToken = false;
    this.#shownAt = parts.clock();
    this.stop = parts.logins.listen(claims.sid, (hasEnded) =>
      onChange(hasEnded ? loginEnded() : undefined),
    );
  }

  /** Reads the login once. Throws if it has ended, or its claims have changed since the first read. */
  async check(): Promise<void> {
    const { accessTokens, policy, clock } = this.parts;
    const login = await this.#read();
    if (this.checksStore) checkIsCurrent(login, this.claims);
    const first = (this.#first ??= login);
    this.outlivesToken ??= await this.#couldRenew(login);
    if (this.outlivesToken && passedLimit(policy, login, clock())) throw loginEnded();
    const isSameVersion = login.tokenVersion === first.tokenVersion;
    if (isSameVersion && haveSameClaims(accessTokens.unpack(login), accessTokens.unpack(first)))
      return;
    const detail = "The login's claims have changed since the connection was opened.";
    throw new JwtError('token_expired', { detail });
  }

  async #read(): Promise<Login> {
    const [{ logins }, { sid }] = [this.parts, this.claims];
    // Paced, since thousands of sockets may have connected in the same second.
    const login = await logins.paced(sid, async () => logins.find(sid));
    if (login) return login;
    throw loginEnded();
  }

  /**
   * Whether a renewal would have given the client these claims again. An access token with older
   * claims must not outlast its expiry, and a replaced refresh token proves nothing.
   */
  async #couldRenew(login: Login): Promise<boolean> {
    const { lifecycle, accessTokens, policy } = this.parts;
    const isLive = (text: string): boolean => {
      const token = parseRefreshToken(text);
      if (token?.id !== login.id || !lifecycle.hasIssued(login, token)) return false;
      return !isReused(login, token.counter, this.#shownAt, policy.graceMs);
    };
    if (!this.shown.tokens.some(isLive)) return false;
    return accessTokens.isUpToDate(this.claims, login) && this.shown.areTrusted();
  }
}
