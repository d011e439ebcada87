import type { IncomingMessage, ServerResponse } from 'node:http';
import { JwtError } from '../base/errors';
import { reasonOf, warn } from '../base/warnings';
import { canSetHeaders } from '../http/arguments';
import { TokenAnswer } from '../http/token-answer';
import type { TokenPair } from '../logins/lifecycle';
import type { Presenter, Refreshed, Refresher } from '../logins/refresh';
import { currentToken } from '../logins/refresh-token';
import type { SessionCookies } from './cookies';
import { holdResponse, isClientGone } from './hold-response';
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

/** One request's use of its refresh token. */
interface Use {
  token: string;
  presenter: Presenter;
  refreshed: Refreshed;
  confirmed?: Promise<Refreshed>;
}

/**
 * Whether the response can set cookies. An upgrade's cannot: another library writes its headers,
 * and Engine.IO, for example, joins the cookies into one header.
 */
function canCarryCookies(req: IncomingMessage, res: ServerResponse): boolean {
  return (req as { upgrade?: boolean }).upgrade !== true && canSetHeaders(res);
}

/** Sends tokens to the client: in cookies if there are any, and otherwise in the body. */
export class TokenSender {
  readonly #uses = new WeakMap<IncomingMessage, Use>();

  constructor(
    private readonly refresher: Refresher,
    private readonly cookies: SessionCookies | undefined,
  ) {}

  send(pair: TokenPair, res: ServerResponse): SessionResponse {
    const { cookies } = this;
    if (cookies) cookies.set(res, pair);
    else TokenAnswer.on(res);
    return {
      ...(!cookies?.accessName && { access_token: pair.access.token, token_type: 'Bearer' }),
      expires_in: pair.access.expiresIn as number,
      ...(!cookies && { refresh_token: currentToken(pair.login, pair.secret) }),
    };
  }

  /** Refreshes for the refresh route, which sends the new tokens at once. */
  async refresh(
    token: string,
    req: IncomingMessage,
    res: ServerResponse,
  ): Promise<SessionResponse> {
    const use = this.#earlierUse(token, req) ?? (await this.#use(token, req, res, true));
    return this.send(isClientGone(res) ? use.refreshed : await this.#confirm(use), res);
  }

  /**
   * Renews for a guard, and gives the new access token. The grace starts only when the response is
   * sent, since the route may be slow and the client has the old refresh token until then.
   */
  async renew(token: string, req: IncomingMessage, res: ServerResponse): Promise<string> {
    const earlier = this.#earlierUse(token, req);
    if (earlier) return earlier.refreshed.access.token;
    const use = await this.#use(token, req, res, canCarryCookies(req, res));
    if (canCarryCookies(req, res)) this.#sendWithAnswer(use, res);
    return use.refreshed.access.token;
  }

  /** Whether this request was renewed, so that its client has not seen its access token yet. */
  hasRenewed(req: IncomingMessage): boolean {
    return this.#uses.has(req);
  }

  #sendWithAnswer(use: Use, res: ServerResponse): void {
    const revise = (this.cookies as SessionCookies).setRevisable(res, use.refreshed);
    holdResponse(res, async () => {
      if (isClientGone(res)) return;
      try {
        revise(await this.#confirm(use));
      } catch (thrown) {
        // Sends no cookies: the login has ended, and they would overwrite those of a later login.
        revise(undefined);
        if (thrown instanceof JwtError) return;
        warn('callback_failed', `onReuse failed: ${reasonOf(thrown)}`);
      }
    });
  }

  async #use(
    token: string,
    req: IncomingMessage,
    res: ServerResponse,
    takesNewToken: boolean,
  ): Promise<Use> {
    const presenter: Presenter = { req, takesNewToken, whyLate: () => whyLate(req, res) };
    const refreshed = await this.refresher.refresh(token, presenter).catch((thrown: unknown) => {
      throw this.cookies ? this.cookies.explainRefusal(thrown, token, req) : thrown;
    });
    const use = { token, presenter, refreshed };
    this.#uses.set(req, use);
    return use;
  }

  /** Finds this request's earlier use of the token, so that two guards cause only one refresh. */
  #earlierUse(token: string, req: IncomingMessage): Use | undefined {
    const use = this.#uses.get(req);
    return use?.token === token ? use : undefined;
  }

  #confirm(use: Use): Promise<Refreshed> {
    return (use.confirmed ??= this.refresher.confirmSending(use.refreshed, use.presenter));
  }
}
