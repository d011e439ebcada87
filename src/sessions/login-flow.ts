import type { IncomingMessage } from 'node:http';
import type { CredentialCheck, Credentials, Identified } from '../authenticate/credentials';
import { ConfigError, JwtError } from '../base/errors';
import { attempt, type Callback } from '../base/maybe-async';
import { isObject } from '../base/values';
import { jsonReply, redirect, type RefusalPolicy } from '../http/answers';
import { readFields } from '../http/body';
import { NO_RESPONSE, type Exchange, type Reply } from '../http/exchange';
import { RequestNote } from '../http/request-state';
import { reportingFailure, type Emit, type Known, type LoginEvents } from '../logins/events';
import type { StartOptions, TokenPair } from '../logins/lifecycle';
import type { LoginParts } from '../logins/parts';
import type { LoginAttempt } from '../logins/revocations';
import type { Claims } from '../token/types';
import type { SessionCookies } from './cookies';
import { sendTokens, type Delivery, type SessionResponse } from './delivery';
import type { Logout } from './logout';
import { prefersHtml, type Pages } from './pages';
import { refuseLoginOfImpersonated } from './passed-login';

/** The options of `login`, `identify` and `start`, resolved once. */
export interface LoginSettings {
  credentials: CredentialCheck<unknown> | undefined;
  remember: Callback<[user: unknown, req: IncomingMessage], unknown> | undefined;
  details: Callback<[user: unknown, req: IncomingMessage], object | undefined> | undefined;
  events: LoginEvents;
  cookies: SessionCookies | undefined;
  pages: Pages | undefined;
}

type FlowParts = LoginSettings & LoginParts & { logout: Logout };

function ignore(): void {}

/** The login route, and its two halves: `identify` and `start`. */
export class LoginFlow {
  /** Marks a request whose `identify` may have given a user from before `refreshAll`. */
  readonly #isOutdated = new RequestNote<boolean>();

  /** Marks a request whose client keeps its own tokens, and so is never redirected. */
  readonly #isCookieless = new RequestNote<boolean>();

  constructor(private readonly parts: FlowParts) {}

  /** Where the login route sends a browser that it has refused. */
  readonly pageFor: RefusalPolicy['pageFor'] = (error, req) =>
    this.#isCookieless.get(req) ? undefined : this.parts.pages?.forLogin?.(error, req);

  logIn(exchange: Exchange): Promise<Reply> {
    const [{ events, pages }, req] = [this.parts, exchange.request];
    return reportingFailure(events, req, async (known, emit) => {
      const [given, cookies] = await this.#readRequest(req, known);
      const body = await this.#logIn(given, known, emit, exchange, cookies);
      const isPage = cookies && pages && prefersHtml(req);
      return isPage ? redirect(exchange, pages.afterLogin(req)) : jsonReply(200, body);
    });
  }

  /** Logs in with credentials that the app has read. `read` throws if they are malformed. */
  logInWith(
    read: (known: Known) => Credentials,
    request: IncomingMessage,
  ): Promise<SessionResponse> {
    return reportingFailure(this.parts.events, request, async (known, emit) =>
      this.#logIn(read(known), known, emit, { request, outgoing: NO_RESPONSE }, undefined),
    );
  }

  identify(req: IncomingMessage): Promise<unknown> {
    return reportingFailure(this.parts.events, req, async (known) => {
      const [given] = await this.#readRequest(req, known);
      const [{ user, claims }, begun] = await this.#checkCredentials(given, req, known);
      if (await this.#checkOvertaking(begun, claims)) this.#isOutdated.set(req, true);
      return user;
    });
  }

  /** A request that `identify` has spared the origin check gets no cookies, whatever `when` says now. */
  async deliveryFor(req: IncomingMessage): Promise<Delivery> {
    if (isObject(req) && this.#isCookieless.get(req)) return undefined;
    return this.parts.cookies?.forNewLogin(req);
  }

  async start(
    claims: Claims,
    options: StartOptions,
    exchange: Exchange,
    cookies: Delivery,
  ): Promise<SessionResponse> {
    const [{ lifecycle, refresher, pages }, req] = [this.parts, exchange.request];
    const emit = this.parts.events.begin();
    await refuseLoginOfImpersonated(this.parts, claims, req);
    const started = await lifecycle.start(claims, options, req);
    const fields = await this.#unlessFailing(started, async () => {
      const isOutdated = isObject(req) && this.#isOutdated.get(req);
      const pair = isOutdated ? await refresher.reissue(started, req) : started;
      return this.#finish(pair, {}, emit, exchange, cookies);
    });
    return cookies && pages ? { ...fields, next: pages.afterLogin(req) } : fields;
  }

  async #logIn(
    given: Credentials,
    known: Known,
    emit: Emit | undefined,
    exchange: Exchange,
    cookies: Delivery,
  ): Promise<SessionResponse> {
    const [{ remember, details, lifecycle, refresher }, req] = [this.parts, exchange.request];
    const [{ user, claims, render }, begun] = await this.#checkCredentials(given, req, known);
    const options = {
      remember: !remember || Boolean(await remember(user, req)),
      details: await details?.(user, req),
    };
    const started = await lifecycle.start(claims, options, req);
    return this.#unlessFailing(started, async () => {
      const isOutdated = await this.#checkOvertaking(begun, claims);
      const pair = isOutdated ? await refresher.reissue(started, req) : started;
      // Serialises the extra fields now, so that a failure comes before the cookies are set.
      const extra = JSON.parse(JSON.stringify(await render(pair.access.claims))) as object;
      const fields = await this.#finish(pair, known, emit, exchange, cookies);
      // `fields` is spread twice: they come first in the JSON, and `render` cannot replace them.
      return { ...fields, ...extra, ...fields };
    });
  }

  #credentials(): CredentialCheck<unknown> {
    if (this.parts.credentials) return this.parts.credentials;
    throw new ConfigError('The login route, or `identify`, needs the option `auth`.');
  }

  async #readRequest(req: IncomingMessage, known: Known): Promise<[Credentials, Delivery]> {
    const credentials = this.#credentials();
    // `when` may look at the body.
    if (this.parts.cookies?.isOptional) await readFields(req);
    const cookies = await this.parts.cookies?.forNewLogin(req);
    this.#isCookieless.set(req, !cookies);
    await cookies?.refuseCrossOrigin(req);
    return [await credentials.read(req, known), cookies];
  }

  #checkCredentials(
    given: Credentials,
    req: IncomingMessage,
    known: Known,
  ): Promise<[Identified<unknown>, LoginAttempt]> {
    const credentials = this.#credentials();
    return this.parts.revocations.watch(() => credentials.check(given, req, known));
  }

  /** Throws if `revokeAll` has overtaken the check of credentials. Says whether `refreshAll` has. */
  async #checkOvertaking(begun: LoginAttempt, { sub }: Claims): Promise<boolean> {
    if (typeof sub !== 'string') return false;
    const overtaking = await this.parts.revocations.findOvertaking(begun, sub);
    if (overtaking !== 'revoked') return overtaking === 'outdated';
    const detail =
      'revokeAll ran for this user while `auth` was checking the password, so the password may be ' +
      'the old one. The user can log in again. If `auth` calls revokeAll itself, await the call ' +
      "directly in `auth`, outside any driver's callback or queue.";
    throw new JwtError('credentials_invalid', { detail });
  }

  async #finish(
    pair: TokenPair,
    { identity }: Known,
    emit: Emit | undefined,
    exchange: Exchange,
    cookies: Delivery,
  ): Promise<SessionResponse> {
    const [{ login }, req] = [pair, exchange.request];
    if (cookies) await this.parts.logout.endOverwrittenBy(login, exchange);
    const fields = sendTokens(pair, exchange.outgoing, cookies);
    emit?.({ type: 'login', sub: login.subject, sid: login.id, identity, req });
    return fields;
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
