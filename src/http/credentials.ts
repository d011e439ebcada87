import type { IncomingMessage } from 'node:http';
import { ConfigError, isError, JwtError } from '../errors';
import type { MaybePromise } from '../maybe-async';
import { callback, text, type OptionChecks } from '../options';
import { checkPlainClaims } from '../token/payload';
import { SIGNER_CHECKS, type SignerOptions } from '../token/signer-options';
import type { Claims } from '../token/types';
import { isList } from '../values';
import { readFields, requireText } from './body';
import type { ErrorHandler } from './types';

/** Options of {@link authenticate}. */
export interface AuthenticateOptions<User> extends SignerOptions {
  /** Checks the credentials. Returns the user, or something falsy to refuse. */
  auth(
    identity: string,
    password: string,
    req: IncomingMessage,
  ): MaybePromise<User | false | null | undefined>;
  /** The token's claims. Default: `{ sub: identity }`. */
  claims?(user: User, req: IncomingMessage): MaybePromise<object>;
  /** Default: `'email'`. */
  identityField?: string;
  /** Default: `'password'`. */
  verifyField?: string;
  /** More fields for the response. */
  render?(user: User, claims: Claims): MaybePromise<object | undefined>;
  errorHandler?: ErrorHandler;
}

export const AUTHENTICATE_CHECKS: OptionChecks<AuthenticateOptions<unknown>> = {
  ...SIGNER_CHECKS,
  auth: callback,
  claims: callback,
  identityField: text,
  verifyField: text,
  render: callback,
  errorHandler: callback,
};

/** Someone whose credentials were right. */
export interface Identified {
  claims: Claims;
  /** The app's extra fields for the response, given the claims as they were signed. */
  render: (signed: Claims) => Promise<Record<string, unknown>>;
}

export function createCredentialCheck<User>(
  options: AuthenticateOptions<User>,
): (req: IncomingMessage) => Promise<Identified> {
  const { identityField = 'email', verifyField = 'password' } = options;
  if (identityField === verifyField) {
    throw new ConfigError('`identityField` and `verifyField` must differ.');
  }
  return async (req) => {
    const fields = await readFields(req);
    const identity = requireText(fields, identityField);
    const user = await options.auth(identity, requireText(fields, verifyField), req);
    if (!user) throw new JwtError('credentials_invalid', { detail: 'auth returned no user.' });
    if (isError(user) || isList(user)) {
      throw new ConfigError(
        `\`auth\` returned ${isList(user) ? 'a list' : 'an Error'}, which is never a user. ` +
          'Return one user, or null to refuse; throw an error.',
      );
    }
    const claims = options.claims ? await options.claims(user, req) : { sub: identity };
    return {
      claims: checkPlainClaims(claims, 'What `claims` returns'),
      render: async (signed) =>
        checkPlainClaims((await options.render?.(user, signed)) ?? {}, 'What `render` returns'),
    };
  };
}
