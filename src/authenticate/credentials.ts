import type { IncomingMessage } from 'node:http';
import { ConfigError, JwtError } from '../base/errors';
import { isText } from '../base/values';
import { readFields, requireText } from '../http/body';
import { refuseNonUser } from '../http/callbacks';
import type { Known } from '../logins/events';
import { checkPlainClaims } from '../token/sign/payload';
import type { Claims } from '../token/types';
import type { AuthenticateOptions } from './options';

export interface Credentials {
  identity: string;
  password: string;
}

/** Someone whose credentials were right. */
export interface Identified<User> {
  user: User;
  claims: Claims;
  /** The app's extra fields for the response, given the claims as they were signed. */
  render: (signed: Claims) => Promise<Record<string, unknown>>;
}

/** Reads and checks credentials. Both methods note in `known` who is logging in, for events. */
export interface CredentialCheck<User> {
  read(req: IncomingMessage, known: Known): Promise<Credentials>;
  check(given: Credentials, req: IncomingMessage, known: Known): Promise<Identified<User>>;
}

export function createCredentialCheck<User>(
  options: Pick<
    AuthenticateOptions<User>,
    'auth' | 'claims' | 'render' | 'identityField' | 'verifyField'
  >,
): CredentialCheck<User> {
  const { identityField = 'email', verifyField = 'password' } = options;
  if (identityField === verifyField) {
    throw new ConfigError('`identityField` and `verifyField` must differ.');
  }
  return {
    async read(req, known) {
      const fields = await readFields(req);
      const identity = (known.identity = requireText(fields, identityField));
      return { identity, password: requireText(fields, verifyField) };
    },

    async check({ identity, password }, req, known) {
      const user = await options.auth(identity, password, req);
      if (!user) throw new JwtError('credentials_invalid', { detail: 'auth returned no user.' });
      refuseNonUser('auth', user);
      const returned = options.claims ? await options.claims(user, req) : { sub: identity };
      const claims = checkPlainClaims(returned, 'What `claims` returns');
      if (isText(claims.sub)) known.sub = claims.sub;
      return {
        user,
        claims,
        render: async (signed) =>
          checkPlainClaims((await options.render?.(user, signed)) ?? {}, 'What `render` returns'),
      };
    },
  };
}
