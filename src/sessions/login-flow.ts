import type { IncomingMessage } from 'node:http';
import type { CredentialCheck, Identified } from '../authenticate/credentials';
import { ConfigError, JwtError } from '../base/errors';
import { attempt, type Callback } from '../base/maybe-async';
import { jsonReply, redirect } from '../http/answers';
import type { Exchange, Reply } from '../http/exchange';
import { reportingFailure, type Emit, type Known } from '../logins/events';
import type { StartOptions, TokenPair } from '../logins/lifecycle';
import type { LoginParts } from '../logins/parts';
import type { LoginAttempt } from '../logins/revocations';
import type { Claims } from '../token/types';
import type { SessionCookies } from './cookies';
import type { Logout } from './logout';
import { prefersHtml, type Pages } from './pages';
import type { SessionResponse, TokenSender } from './token-sender';

/** The options of `login`, `identify` and `start`, resolved once. */
export interface LoginSettings {
  credentials: CredentialCheck<unknown> | undefined;
  remember: Callback<[user: unknown, req: IncomingMessage], unknown> | undefined;
  details: Callback<[user: unknown, req: IncomingMessage], object | undefined> | undefined;
  emit: Emit | undefined;
  cookies: SessionCookies | undefined;
  pages: Pages | undefined;
}

type FlowParts = LoginSettings & LoginParts & { logout: Logout; sender: TokenSender };

function ignore(): void {}

/** The login route, and its two halves: `identify` and `start`. */
export class LoginFlow {
  constructor(private readonly parts: FlowParts) {}

  logIn(exchange: Exchange): Promise<Reply> {
    const req = exchange.request;
    const { remember, details, emit, pages } = this.parts;
    return reportingFailure(emit, req, async (known) => {
      const [{ user, claims, render }, begun] = await this.#checkCredentials(req, known);
      const options = {
        remember: !remember || Boolean(await remember(user, req)),
        details: await details?.(user, req),
      };
      const pair = await this.parts.lifecycle.start(claims, options, req);
      const extra = await this.#unlessFailing(pair, async () => {
        await this.#refuseOvertaken(begun, claims);
        // Serialises the extra fields now, so that a failure comes before the cookies are set.
        return JSON.parse(JSON.stringify(await render(pair.access.claims))) as object;
      });
      const fields = await this.#finish(pair, known, exchange);
      if (pages && prefersHtml(req)) return redirect(exchange, pages.afterLogin(req));
      return jsonReply(200, { ...fields, ...extra, ...fields });
    });
  }

  identify(req: IncomingMessage): Promise<unknown> {
    return reportingFailure(this.parts.emit, req, async (known) => {
      const [{ user, claims }, begun] = await this.#checkCredentials(req, known);
      await this.#refuseOvertaken(begun, claims);
      return user;
    });
  }

  async start(claims: Claims, options: StartOptions, exchange: Exchange): Promise<SessionResponse> {
    const [{ lifecycle, pages }, req] = [this.parts, exchange.request];
    const fields = await this.#finish(await lifecycle.start(claims, options, req), {}, exchange);
    return pages ? { ...fields, next: pages.afterLogin(req) } : fields;
  }

  async #checkCredentials(
    req: IncomingMessage,
    known: Known,
  ): Promise<[Identified<unknown>, LoginAttempt]> {
    const { credentials, cookies } = this.parts;
    if (!credentials)
      throw new ConfigError('The login route, or `identify`, needs the option `auth`.');
    await cookies?.refuseCrossOrigin(req);
    const given = await credentials.read(req, known);
    return this.parts.revocations.watch(() => credentials.check(given, req, known));
  }

  async #refuseOvertaken(begun: LoginAttempt, { sub }: Claims): Promise<void> {
    if (typeof sub !== 'string' || !(await this.parts.revocations.hasOvertaken(begun, sub))) return;
    const detail =
      'revokeAll ran for this user while `auth` was checking the password, so the password may be ' +
      'the old one. The user can log in again. If `auth` calls revokeAll itself, await the call ' +
      "directly in `auth`, outside any driver's callback or queue.";
    throw new JwtError('credentials_invalid', { detail });
  }

  #finish(pair: TokenPair, { identity }: Known, exchange: Exchange): Promise<SessionResponse> {
    const [{ login }, req] = [pair, exchange.request];
    return this.#unlessFailing(pair, async () => {
      await this.parts.logout.endOverwrittenBy(login, exchange);
      const fields = this.parts.sender.send(pair, exchange.outgoing);
      this.parts.emit?.({ type: 'login', sub: login.subject, sid: login.id, identity, req });
      return fields;
    });
  }

  /**
   * Runs `work`, and removes the new login if `work` fails. A login whose tokens nobody got must
   * not show among the user's devices.
   */
  async #unlessFailing<T>({ login }: TokenPair, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (thrown) {
      // A failed removal is ignored, since the failure of `work` is the one to report.
      await attempt(() => this.parts.logins.remove(login.id), ignore, ignore);
      throw thrown;
    }
  }
}
