import type { IncomingMessage } from 'node:http';
import { JwtError } from '../base/errors';
import type { MaybePromise } from '../base/maybe-async';
import { isObject } from '../base/values';
import { reasonOf, warn } from '../base/warnings';
import { readCookies } from '../http/cookies';
import type { Exchange, Offer } from '../http/exchange';
import { RequestNote } from '../http/request-state';
import { COUNTER_CLAIM } from '../logins/access-tokens';
import type { LoginState } from '../logins/login-cache';
import type { Presenter, Refreshed, Refresher } from '../logins/refresh';
import { currentToken, unsentMark } from '../logins/refresh-token';
import type { Claims } from '../token/types';
import type { SessionCookies } from './cookies';
import { sendTokens, type Delivery, type SessionResponse } from './delivery';
import { msSincePass, whyLate } from './late-requests';

/** `refused` is the access token that a renewal replaces. */
export function presenterOf(
  exchange: Exchange,
  takesNewToken: boolean,
  refused?: string,
): Presenter {
  const req = exchange.request;
  return {
    req,
    takesNewToken,
    heldMs: msSincePass(req, refused),
    whyLate: () => whyLate(exchange),
  };
}

/**
 * Marks a request that a renewal has handed on with its new cookies, as Next.js's proxy does. The
 * client has not seen those cookies yet, and never gets the mark.
 */
const UNSENT_COOKIE = 'jwtgate_unsent';

/** One request's use of its refresh token. */
interface Use {
  token: string;
  presenter: Presenter;
  refreshed: Refreshed;
  confirmed?: Promise<Refreshed>;
}

/** Uses a request's refresh token, once, and sends the new tokens. */
export class TokenSender {
  readonly #uses = new RequestNote<Use>();
  /** The latest renewal, for the next to wait for. In GraphQL, several guards of one request run at once. */
  readonly #renewing = new RequestNote<Promise<unknown>>();

  constructor(
    private readonly refresher: Refresher,
    private readonly cookies: SessionCookies | undefined,
  ) {}

  /** Refreshes for the refresh route, which sends the new tokens at once. */
  async refresh(token: string, exchange: Exchange, cookies: Delivery): Promise<SessionResponse> {
    const { request, outgoing } = exchange;
    const use =
      this.#earlierUse(token, request) ?? (await this.#use(token, presenterOf(exchange, true)));
    const refreshed = outgoing.isClientGone() ? use.refreshed : await this.#confirm(use);
    return sendTokens(refreshed, outgoing, cookies);
  }

  /**
   * Renews for a guard, and gives the new access token. The grace starts only when the response is
   * sent, since the route may be slow and the client has the old refresh token until then.
   */
  renew(token: string, exchange: Exchange, refused: string | undefined): Promise<string> {
    const start = (): Promise<string> => this.#renewInTurn(token, exchange, refused);
    const renewal = this.#renewing.get(exchange.request)?.then(start, start) ?? start();
    this.#renewing.set(exchange.request, renewal);
    return renewal;
  }

  /** Replaces an outdated access token, if it is the one that this request's renewal has given. */
  reissue(outdated: string, req: IncomingMessage): Promise<string> | undefined {
    const use = this.#uses.get(req);
    if (use?.refreshed.access.token !== outdated) return undefined;
    return this.refresher.reissue(use.refreshed, req).then((refreshed) => {
      use.refreshed = refreshed;
      return refreshed.access.token;
    });
  }

  async #renewInTurn(
    token: string,
    exchange: Exchange,
    refused: string | undefined,
  ): Promise<string> {
    const { request, outgoing } = exchange;
    const earlier = this.#earlierUse(token, request);
    if (earlier) return earlier.refreshed.access.token;
    const use = await this.#use(token, presenterOf(exchange, outgoing.canCarryCookies(), refused));
    if (outgoing.canCarryCookies()) outgoing.offerTokens(this.#offer(use));
    return use.refreshed.access.token;
  }

  /** Notes that an access token was used, unless this very request has renewed it. */
  confirmArrival(login: LoginState, claims: Claims, req: IncomingMessage): MaybePromise<unknown> {
    if (this.#uses.get(req)) return;
    const marks = (): string[] => (isObject(req.headers) ? readCookies(req, UNSENT_COOKIE) : []);
    return this.refresher.confirmArrival(login, claims, marks);
  }

  #offer(use: Use): Offer {
    const cookies = this.cookies as SessionCookies;
    return {
      cookies: cookies.linesFor(use.refreshed),
      confirm: async () => {
        try {
          return cookies.linesFor(await this.#confirm(use));
        } catch (thrown) {
          const isOurs = thrown instanceof JwtError;
          if (!isOurs) warn('callback_failed', `onReuse failed: ${reasonOf(thrown)}`);
          // Sends no cookies: the login has ended, and they would overwrite those of a later login.
          return [];
        }
      },
      cookieHeader() {
        const { refreshed, presenter } = use;
        const isCounted = COUNTER_CLAIM in refreshed.access.claims;
        const mark = isCounted ? [`${UNSENT_COOKIE}=${unsentMark(refreshed.login)}`] : [];
        return cookies.headerWith(presenter.req, [...cookies.linesFor(refreshed), ...mark]);
      },
    };
  }

  async #use(token: string, presenter: Presenter): Promise<Use> {
    const { req } = presenter;
    const refreshed = await this.refresher.refresh(token, presenter).catch((thrown: unknown) => {
      throw this.cookies ? this.cookies.explainRefusal(thrown, token, req) : thrown;
    });
    const use = { token, presenter, refreshed };
    this.#uses.set(req, use);
    return use;
  }

  /**
   * Finds this request's earlier use of the token, so that two guards cause only one refresh. An
   * adapter may have replaced the request's cookie with the token that the use gave.
   */
  #earlierUse(token: string, req: IncomingMessage): Use | undefined {
    const use = this.#uses.get(req);
    if (!use || use.token === token) return use;
    return currentToken(use.refreshed.login, use.refreshed.secret) === token ? use : undefined;
  }

  #confirm(use: Use): Promise<Refreshed> {
    return (use.confirmed ??= this.refresher.confirmSending(use.refreshed, use.presenter));
  }
}
