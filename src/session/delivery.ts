import type { IncomingMessage, ServerResponse } from 'node:http';
import { forbidCaching } from '../http/respond';
import { beforeHeaders } from './before-headers';
import type { SessionCookies } from './cookies';
import type { Grant, Grants } from './grants';

/** The answer to a login or a refresh. With cookies, it holds neither token. */
export interface SessionResponse {
  access_token?: string;
  token_type?: 'Bearer';
  expires_in: number;
  refresh_token?: string;
}

/** Hands grants to the client: in cookies if there are any, and otherwise in the body. */
export class Delivery {
  readonly #renewals = new WeakMap<IncomingMessage, { token: string; grant: Grant }>();

  constructor(
    private readonly grants: Grants,
    private readonly cookies: SessionCookies | undefined,
  ) {}

  hand(grant: Grant, res: ServerResponse): SessionResponse {
    const expires_in = grant.access.expiresIn as number;
    if (this.cookies) {
      this.cookies.set(res, grant);
      return { expires_in };
    }
    forbidCaching(res);
    const access_token = grant.access.token;
    return { access_token, token_type: 'Bearer', expires_in, refresh_token: grant.refreshToken };
  }

  /** For the refresh route, which answers at once. */
  async refresh(
    token: string,
    req: IncomingMessage,
    res: ServerResponse,
  ): Promise<SessionResponse> {
    const grant = this.#earlierGrant(token, req) ?? (await this.grants.refresh(token, req));
    if (!res.destroyed) await this.grants.markSent(grant);
    return this.hand(grant, res);
  }

  /** For the guard. The route may take long, and until it answers the client has the old token. */
  async renewInPassing(token: string, req: IncomingMessage, res: ServerResponse): Promise<Grant> {
    const earlier = this.#earlierGrant(token, req);
    if (earlier) return earlier;
    const grant = await this.grants.refresh(token, req);
    this.#renewals.set(req, { token, grant });
    this.hand(grant, res);
    beforeHeaders(res, () => {
      if (!res.destroyed) void this.grants.markSent(grant);
    });
    return grant;
  }

  /** A request that passes two guards has still used its token only once. */
  #earlierGrant(token: string, req: IncomingMessage): Grant | undefined {
    const renewal = this.#renewals.get(req);
    return renewal?.token === token ? renewal.grant : undefined;
  }
}
