import type { IncomingMessage } from 'node:http';
import { JwtError } from '../base/errors';
import type { Callback } from '../base/maybe-async';
import { typeName } from '../base/values';
import { refuseNonUser } from '../http/user';

/**
 * Finds the user of a token that has passed every check. A falsy result means that there is none.
 */
export type LoadUser<T, User> = Callback<
  [claims: T, req: IncomingMessage],
  User | false | null | undefined
>;

export function requireUser(loaded: unknown): unknown {
  refuseNonUser('loadUser', loaded);
  if (loaded) return loaded;
  throw new JwtError('user_unknown', {
    detail: `loadUser returned no user, but ${typeName(loaded)}.`,
  });
}
