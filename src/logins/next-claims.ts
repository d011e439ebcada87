import type { IncomingMessage } from 'node:http';
import { ConfigError } from '../base/errors';
import type { Callback } from '../base/maybe-async';
import { omit, pick, withoutUndefined } from '../base/values';
import { checkPlainClaims } from '../token/sign/payload';
import type { Claims } from '../token/types';
import type { LifecycleParts, LoginClaims, LoginLifecycle } from './lifecycle';
import type { Login, SessionClaims } from './record';
import { refreshInvalid } from './refresh-token';

/**
 * Claims that are kept if `onRefresh` leaves them out. Without them a login would have more
 * audiences, look more recent, or lose its binding.
 */
const KEPT_CLAIMS = ['aud', 'auth_time', 'cnf'];

export type OnRefresh = Callback<[claims: SessionClaims, req: IncomingMessage], object | false>;

export interface NextClaimsParts extends LifecycleParts {
  lifecycle: LoginLifecycle;
  onRefresh: OnRefresh | undefined;
}

/**
 * Marks the other person's claims as an impersonation (RFC 8693). That person has not
 * authenticated, and the token stays bound to the real user's key.
 */
export function asActing(claims: Claims, { sub, act, cnf }: Claims): Claims {
  const marks = { cnf, act: withoutUndefined({ sub, act }) };
  return { ...omit(claims, ['auth_time', 'acr']), ...marks };
}

/** Asks `onRefresh` for the claims of a login's next access token. */
export class NextClaims {
  constructor(private readonly parts: NextClaimsParts) {}

  async of(login: Login, req: IncomingMessage): Promise<LoginClaims> {
    const { accessTokens, schema, lifecycle } = this.parts;
    const own = await this.ofRealUser(login, req);
    if (!login.acting) return { own };
    const returned = await this.#ask(login, () => accessTokens.unpack(login), req);
    const aud = lifecycle.audiences.withinRealUser(returned.aud, own.aud);
    const checked = await schema.checkRefreshed({ ...omit(returned, ['act']), aud });
    return { own, acting: asActing(checked, own) };
  }

  async ofRealUser(login: Login, req: IncomingMessage): Promise<Claims> {
    const { accessTokens, schema } = this.parts;
    return schema.checkRefreshed(await this.#ask(login, () => accessTokens.unpackOwn(login), req));
  }

  /** `read` gives a new copy each time, since `onRefresh` may change what it is given. */
  async #ask(login: Login, read: () => SessionClaims, req: IncomingMessage): Promise<Claims> {
    const { onRefresh, lifecycle } = this.parts;
    const carried = read();
    const returned = onRefresh ? await onRefresh(read(), req) : carried;
    if (returned === false) {
      await lifecycle.end(login, 'revoked', req);
      throw refreshInvalid('onRefresh ended the login.');
    }
    const given = checkPlainClaims(returned, 'What `onRefresh` returns, if not false,');
    if (given.sub !== carried.sub) {
      throw new ConfigError(
        'The claims that `onRefresh` returns must keep the "sub" of the login.',
      );
    }
    const claims: Claims = { ...pick(carried, KEPT_CLAIMS), ...withoutUndefined(given) };
    const aud = lifecycle.audiences.atRefresh(claims.aud, carried.aud, login.audiences);
    return { ...claims, aud };
  }
}
