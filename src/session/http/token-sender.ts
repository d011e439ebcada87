import type { IncomingMessage, ServerResponse } from 'node:http';
import { JwtError } from '../../base/errors';
import { reasonOf, warn } from '../../base/warnings';
import { canSetHeaders } from '../../http/arguments';
import { TokenAnswer } from '../../http/token-answer';
import type { TokenPair } from '../logins/lifecycle';
import type { Presenter, Refreshed, Refresher } from '../logins/refresh';
import { currentToken } from '../logins/refresh-token';
import type { SessionCookies } from './cookies';
import { holdResponse, isClientGone } from './hold-response';
import { whyLate } from './late-requests';

/** The answer to a login or a refresh. It holds no token that is in a cookie. */
export interface SessionResponse {
  access_token?: string;
  token_type?: 'Bearer';
  expires_in: number;
  refresh_token?: string;
  /** From `start` with `pages`: the path of this site to redirect to. */
  next?: string;
}

/** One request's use of its refresh token. */
interface Use {
  token: string;
  presenter: Presenter;
  refreshed: Refreshed;
  confirmed?: Promise<Refreshed>;
}

/** An upgrade's headers are another library's to write, and Engine.IO for one joins the cookies. */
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

  /** For the refresh route, which answers at once. */
  async refresh(
    token: string,
    req: IncomingMessage,
    res: ServerResponse,
  ): Promise<SessionResponse> {
    const use = this.#earlierUse(token, req) ?? (await this.#use(token, req, res, true));
    return this.send(isClientGone(res) ? use.refreshed : await this.#confirm(use), res);
  }

  /** For the guard. The route may take long, and until it answers the client has the old token. */
  async renew(token: string, req: IncomingMessage, res: ServerResponse): Promise<string> {
    const earlier = this.#earlierUse(token, req);
    if (earlier) return earlier.refreshed.access.token;
    const use = await this.#use(token, req, res, canCarryCookies(req, res));
    if (canCarryCookies(req, res)) this.#sendWithAnswer(use, res);
    return use.refreshed.access.token;
  }

  /** Whether the request's access token is one that we have just made, and the client never saw. */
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
        // The login has ended, and its cookies would overwrite those of whoever logged in since.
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

  /** A request that passes two guards has still used its token only once. */
  #earlierUse(token: string, req: IncomingMessage): Use | undefined {
    const use = this.#uses.get(req);
    return use?.token === token ? use : undefined;
  }

  #confirm(use: Use): Promise<Refreshed> {
    return (use.confirmed ??= this.refresher.confirmSending(use.refreshed, use.presenter));
  }
}
