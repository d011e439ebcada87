import type { IncomingMessage } from 'node:http';
import { JwtError } from '../base/errors';
import type { MaybePromise } from '../base/maybe-async';
import { isObject } from '../base/values';
import { reasonOf, warn } from '../base/warnings';
import { readCookies } from '../http/cookies';
import type { Exchange, Offer, Outgoing } from '../http/exchange';
import { RequestNote } from '../http/request-state';
import { COUNTER_CLAIM } from '../logins/access-tokens';
import type { TokenPair } from '../logins/lifecycle';
import type { LoginState } from '../logins/login-cache';
import type { Presenter, Refreshed, Refresher } from '../logins/refresh';
import { currentToken, unsentMark } from '../logins/refresh-token';
import type { Claims } from '../token/types';
import type { SessionCookies } from './cookies';
import { whyLate } from './late-requests';

/**
 * The response body of a login or a refresh. A token that is sent in a cookie is left out of the
 * body.
 */
export interface SessionResponse {
  /**
   * The access token, which the client sends as `Authorization: Bearer <token>`. The field is
   * absent if the access token is in a cookie.
   */
  access_token?: string;
  /** Always `'Bearer'`. The field is present only together with `access_token`. */
  token_type?: 'Bearer';
  /** The number of seconds until the access token expires. The login itself can last longer. */
  expires_in: number;
  /**
   * The refresh token, which the client posts to the refresh route to get new tokens. The field is
   * absent if the `cookies` option is set.
   */
  refresh_token?: string;
  /**
   * The path to redirect the browser to: the request's `next` field or query parameter if that is a
   * valid path, or else `pages.home`. Only `sessions.start` gives this field, and only if the
   * `pages` option is set.
   */
  next?: string;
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

/** Sends tokens to the client: in cookies if there are any, and otherwise in the body. */
export class TokenSender {
  readonly #uses = new RequestNote<Use>();
  /** The latest renewal, for the next to wait for. In GraphQL, several guards of one request run at once. */
  readonly #renewing = new RequestNote<Promise<unknown>>();

  constructor(
    private readonly refresher: Refresher,
    private readonly cookies: SessionCookies | undefined,
  ) {}

  send(pair: TokenPair, outgoing: Outgoing): SessionResponse {
    const { cookies } = this;
    outgoing.sendTokens(cookies?.linesFor(pair) ?? []);
    return {
      ...(!cookies?.accessName && { access_token: pair.access.token, token_type: 'Bearer' }),
      expires_in: pair.access.expiresIn as number,
      ...(!cookies && { refresh_token: currentToken(pair.login, pair.secret) }),
    };
  }

  /** Refreshes for the refresh route, which sends the new tokens at once. */
  async refresh(token: string, exchange: Exchange): Promise<SessionResponse> {
    const { request, outgoing } = exchange;
    const use = this.#earlierUse(token, request) ?? (await this.#use(token, exchange, true));
    return this.send(outgoing.isClientGone() ? use.refreshed : await this.#confirm(use), outgoing);
  }

  /**
   * Renews for a guard, and gives the new access token. The grace starts only when the response is
   * sent, since the route may be slow and the client has the old refresh token until then.
   */
  renew(token: string, exchange: Exchange): Promise<string> {
    const start = (): Promise<string> => this.#renewInTurn(token, exchange);
    const renewal = this.#renewing.get(exchange.request)?.then(start, start) ?? start();
    this.#renewing.set(exchange.request, renewal);
    return renewal;
  }

  async #renewInTurn(token: string, exchange: Exchange): Promise<string> {
    const { request, outgoing } = exchange;
    const earlier = this.#earlierUse(token, request);
    if (earlier) return earlier.refreshed.access.token;
    const use = await this.#use(token, exchange, outgoing.canCarryCookies());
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
    const [{ refreshed, presenter }, lines] = [use, cookies.linesFor(use.refreshed)];
    return {
      cookies: lines,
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
        const isCounted = COUNTER_CLAIM in refreshed.access.claims;
        const mark = isCounted ? [`${UNSENT_COOKIE}=${unsentMark(refreshed.login)}`] : [];
        return cookies.headerWith(presenter.req, [...lines, ...mark]);
      },
    };
  }

  async #use(token: string, exchange: Exchange, takesNewToken: boolean): Promise<Use> {
    const req = exchange.request;
    const presenter: Presenter = { req, takesNewToken, whyLate: () => whyLate(exchange) };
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
