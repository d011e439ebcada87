import type { IncomingMessage } from 'node:http';
import { versionOf, type ReadToken } from '../logins/access-tokens';
import type { Named } from '../logins/events';
import type { LoginLifecycle } from '../logins/lifecycle';
import { isLoginId } from '../logins/record';
import { parseRefreshToken } from '../logins/refresh-token';

/**
 * The most logins that one request can end. Anyone can fill a request with tokens, and each token
 * costs a call of the store.
 */
export const MAX_LOGINS_ENDED = 10;

/**
 * Ends the logins of one request's tokens. All calls of the store overlap, and so share one
 * timeout.
 */
export class Ending {
  isOverLimit = false;
  /** The texts that were found to name a login. One token may come in several places. */
  readonly #tokens = new Set<string>();
  readonly #lookedUp = new Set<string>();
  readonly #ended = new Set<string>();
  readonly #calls: Promise<unknown>[] = [];
  readonly #failures: unknown[] = [];

  constructor(
    private readonly lifecycle: LoginLifecycle,
    private readonly reason: 'logout' | 'revoked',
    private readonly req: IncomingMessage,
  ) {}

  get hasToken(): boolean {
    return this.#tokens.size > 0;
  }

  /**
   * Starts to end the login of an access token or a refresh token. It does not wait for the store.
   */
  async addToken(token: string, readers: readonly ReadToken[]): Promise<void> {
    if (this.#tokens.has(token)) return;
    if (!parseRefreshToken(token)) return this.outlast(this.#addAccessToken(token, readers));
    this.#tokens.add(token);
    if (!this.#admits(this.#lookedUp, token)) return;
    const lookUp = this.lifecycle.find(token).then((found) => found && this.#end(found.login));
    this.#calls.push(this.outlast(lookUp));
  }

  addLogin(login: Named, mayBeActing = false): void {
    this.#calls.push(this.outlast(this.#end(login, mayBeActing)));
  }

  /** Awaits `work` and keeps its failure for `finish`, so that the other logins are still ended. */
  async outlast(work: Promise<unknown>): Promise<void> {
    await work.catch((thrown: unknown) => this.#failures.push(thrown));
  }

  /** Waits for the store, and throws the first failure. */
  async finish(): Promise<void> {
    await Promise.all(this.#calls);
    if (this.#failures.length > 0) throw this.#failures[0];
  }

  async #addAccessToken(token: string, readers: readonly ReadToken[]): Promise<void> {
    for (const readToken of readers) {
      const claims = (await readToken(token, this.req)) ?? {};
      const { sid, sub } = claims;
      if (!isLoginId(sid)) continue;
      this.#tokens.add(token);
      // The token of a login that has changed may not tell the event whose login it is.
      const login = { id: sid, subject: sub };
      return this.addLogin(login, versionOf(claims) !== undefined);
    }
  }

  async #end(login: Named, mayBeActing = false): Promise<void> {
    if (!this.#admits(this.#ended, login.id)) return;
    const found = mayBeActing ? await this.lifecycle.findForEvent(login.id) : undefined;
    await this.lifecycle.end(found ?? login, this.reason, this.req);
  }

  #admits(seen: Set<string>, key: string): boolean {
    if (seen.has(key)) return false;
    if (seen.size < MAX_LOGINS_ENDED) return Boolean(seen.add(key));
    this.isOverLimit = true;
    return false;
  }
}
