import { createClock } from '../clock';
import { createAccessTokens } from './access-tokens';
import { SessionCookies } from './cookies';
import { Delivery } from './delivery';
import { Grants } from './grants';
import { Logins } from './logins';
import { memoryStore } from './memory-store';
import type { SessionOptions } from './session-options';

/** What the routes and the guards of one `createSessions` share. */
export interface SessionParts {
  options: SessionOptions<unknown>;
  logins: Logins;
  grants: Grants;
  delivery: Delivery;
  cookies: SessionCookies | undefined;
}

export function assemble(options: SessionOptions<unknown>): SessionParts {
  const clock = createClock(options.now);
  const logins = new Logins(options.store ?? memoryStore(), clock);
  const cookies = options.cookies
    ? new SessionCookies(options.cookies === true ? {} : options.cookies)
    : undefined;
  const accessTokens = createAccessTokens(options, (token) => cookies?.checkFits(token));
  const grants = new Grants(options, logins, accessTokens, clock);
  return { options, logins, grants, cookies, delivery: new Delivery(grants, cookies) };
}
