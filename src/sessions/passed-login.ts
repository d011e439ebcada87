import type { IncomingMessage } from 'node:http';
import { JwtError } from '../base/errors';
import { isObject } from '../base/values';
import { checkedOneOf, contextsOf, findCounting, impersonationsGivenFor } from '../guard/context';
import type { AuthContext } from '../guard/context';
import type { GuardSettings } from '../guard/settings';
import { messageOf } from '../http/requests';
import { mayBeImpersonation } from '../logins/access-tokens';
import type { LoginParts } from '../logins/parts';
import type { Claims } from '../token/types';

/** The record that a guard of these sessions has left on the request. */
export function findSessionContext(
  { editor }: Pick<LoginParts, 'editor'>,
  req: IncomingMessage,
): AuthContext | undefined {
  const isOurs = ({ guard }: AuthContext): boolean =>
    (guard as GuardSettings).logins?.editor === editor;
  return findCounting(checkedOneOf(req), isOurs);
}

/** The claims of every token that any guard has passed for the request. The app may use any of them. */
export function allPassedClaims(req: IncomingMessage): Claims[] {
  const passed = new Set([
    ...contextsOf(checkedOneOf(req)).flatMap((one) => [one.verified, one.firstPass?.verified]),
    ...[req, messageOf(req)].flatMap(impersonationsGivenFor),
  ]);
  return [...passed].flatMap((verified) => (verified ? [verified.parsed.claims] : []));
}

/**
 * Throws if an impersonation asks for a new login of the person whom it acts as, as a route that
 * changes a password would. That login would have no `act` and no time limit.
 */
export async function refuseLoginOfImpersonated(
  parts: LoginParts,
  { sub }: Claims,
  req: IncomingMessage,
): Promise<void> {
  for (const shown of isObject(req) ? allPassedClaims(req) : []) {
    if (!mayBeImpersonation(shown) || shown.sub !== sub) continue;
    // The impersonation may have been stopped, or its login ended, by now.
    const login = await parts.logins.find(shown.sid);
    if (login && login.subject === sub && !login.acting) continue;
    throw new JwtError('forbidden', {
      message: 'An impersonation cannot start a login for the person whom it acts as.',
    });
  }
}
