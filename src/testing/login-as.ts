import { ConfigError } from '../base/errors';
import { typeName } from '../base/values';
import type { Sessions } from '../factories/session-members';
import { emptyRequest } from '../http/requests';
import type { ClaimsToSet } from '../sessions/claim-types';
import { coreOf } from '../sessions/sessions';
import { checkPlainClaims } from '../token/sign/payload';

/**
 * Starts a real login with these claims, and resolves to request headers that pass the guards of
 * these sessions. The headers are `authorization`, and also `cookie` if the sessions use cookies.
 * `loginAs` needs no password, and calls neither `auth` nor `onEvent`.
 * @example
 * ```ts
 * import { loginAs } from 'jwtgate/testing';
 *
 * const headers = await loginAs(sessions, { sub: '42', role: 'admin' });
 * ```
 * @see docs/guides/test-logged-in-routes.md
 */
export async function loginAs<User, T>(
  sessions: Sessions<User, T>,
  claims: ClaimsToSet<T>,
): Promise<Record<string, string>> {
  const [core, req] = [coreOf(sessions), emptyRequest()];
  if (!core) {
    throw new ConfigError(
      `loginAs first takes what createSessions has returned, but got ${typeName(sessions)}.`,
    );
  }
  const { lifecycle, cookies } = core;
  const pair = await lifecycle.start(checkPlainClaims(claims, 'The claims'), {}, req);
  const authorization = `Bearer ${pair.access.token}`;
  return cookies
    ? { authorization, cookie: cookies.headerWith(req, cookies.linesFor(pair)) }
    : { authorization };
}
