import type { IncomingMessage, ServerResponse } from 'node:http';
import { ConfigError, JwtError } from '../base/errors';
import { attempt, type Callback } from '../base/maybe-async';
import type { CredentialCheck, Identified } from '../authenticate/credentials';
import { reportingFailure, type Emit, type Known } from '../logins/events';
import { sendJson } from '../http/respond';
import type { Claims } from '../token/types';
import type { LoginLifecycle, StartOptions, TokenPair } from '../logins/lifecycle';
import type { LoginRepository } from '../logins/repository';
import type { LoginAttempt, Revocations } from '../logins/revocations';
import type { SessionCookies } from './cookies';
import type { Logout } from './logout';
import { prefersHtml, redirect, type Pages } from './pages';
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

function ignore(): void {}

/** The login route, and its two halves: `identify` and `start`. */
export class LoginFlow {
  constructor(
    private readonly settings: LoginSettings,
    private readonly lifecycle: LoginLifecycle,
    private readonly logins: LoginRepository,
    private readonly revocations: Revocations,
    private readonly logout: Logout,
    private readonly sender: TokenSender,
  ) {}

  logIn(req: IncomingMessage, res: ServerResponse): Promise<void> {
    const { remember, details, emit, pages } = this.settings;
    return reportingFailure(emit, req, async (known) => {
      const [{ user, claims, render }, begun] = await this.#checkCredentials(req, known);
      const options = {
        remember: !remember || Boolean(await remember(user, req)),
        details: await details?.(user, req),
      };
      const pair = await this.lifecycle.start(claims, options, req);
      const extra = await this.#unlessFailing(pair, async () => {
        await this.#refuseOvertaken(begun, claims);
        // Serialises the extra fields now, so that a failure comes before the cookies are set.
        return JSON.parse(JSON.stringify(await render(pair.access.claims))) as object;
      });
      const answer = await this.#finish(pair, known, req, res);
      if (pages && prefersHtml(req)) redirect(res, pages.afterLogin(req));
      else sendJson(res, 200, { ...answer, ...extra, ...answer });
    });
  }

  identify(req: IncomingMessage): Promise<unknown> {
    return reportingFailure(this.settings.emit, req, async (known) => {
      const [{ user, claims }, begun] = await this.#checkCredentials(req, known);
      await this.#refuseOvertaken(begun, claims);
      return user;
    });
  }

  async start(
    claims: Claims,
    options: StartOptions,
    req: IncomingMessage,
    res: ServerResponse,
  ): Promise<SessionResponse> {
    const answer = await this.#finish(
      await this.lifecycle.start(claims, options, req),
      {},
      req,
      res,
    );
    const { pages } = this.settings;
    return pages ? { ...answer, next: pages.afterLogin(req) } : answer;
  }

  async #checkCredentials(
    req: IncomingMessage,
    known: Known,
  ): Promise<[Identified<unknown>, LoginAttempt]> {
    const { credentials, cookies } = this.settings;
    if (!credentials)
      throw new ConfigError('The login route, or `identify`, needs the option `auth`.');
    await cookies?.refuseCrossOrigin(req);
    const given = await credentials.read(req, known);
    return this.revocations.watch(() => credentials.check(given, req, known));
  }

  async #refuseOvertaken(begun: LoginAttempt, { sub }: Claims): Promise<void> {
    if (typeof sub !== 'string' || !(await this.revocations.hasOvertaken(begun, sub))) return;
    const detail =
      'revokeAll ran for this user while `auth` was checking the password, so the password may be ' +
      'the old one. The user can log in again. If `auth` calls revokeAll itself, await the call ' +
      "directly in `auth`, outside any driver's callback or queue.";
    throw new JwtError('credentials_invalid', { detail });
  }

  #finish(
    pair: TokenPair,
    { identity }: Known,
    req: IncomingMessage,
    res: ServerResponse,
  ): Promise<SessionResponse> {
    const { login } = pair;
    return this.#unlessFailing(pair, async () => {
      await this.logout.endOverwrittenBy(login, req, res);
      const answer = this.sender.send(pair, res);
      this.settings.emit?.({ type: 'login', sub: login.subject, sid: login.id, identity, req });
      return answer;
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
      await attempt(() => this.logins.remove(login.id), ignore, ignore);
      throw thrown;
    }
  }
}
