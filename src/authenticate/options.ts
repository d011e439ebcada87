import type { IncomingMessage } from 'node:http';
import type { MaybePromise } from '../base/maybe-async';
import { callback, text, type OptionChecks } from '../base/option-checks';
import type { ErrorHandler } from '../http/callbacks';
import type { LoginEvent } from '../logins/events';
import { SIGNER_CHECKS, type SignerOptions } from '../token/sign/options';
import type { Claims } from '../token/types';

/** Options of {@link authenticate}. */
export interface AuthenticateOptions<User> extends SignerOptions {
  /**
   * Checks the identity (such as an e-mail address) and the password that the client posted. Return
   * the user, or a falsy value to refuse the login with 401 `credentials_invalid`. Returning an
   * array or an `Error` fails the login with a `ConfigError`, because both are truthy: an empty
   * query result, `[]`, would otherwise log someone in.
   */
  auth(
    identity: string,
    password: string,
    req: IncomingMessage,
  ): MaybePromise<User | false | null | undefined>;
  /**
   * Returns the claims of the access token, given the user that `auth` returned. Include the user's
   * id as a string, as in `(user) => ({ sub: String(user.id) })`.
   * @defaultValue `{ sub: identity }`, with the identity as the client typed it
   */
  claims?(user: User, req: IncomingMessage): MaybePromise<object>;
  /**
   * The name of the field in the login request's body that says who is logging in. `auth` gets the
   * field's value as its first argument.
   * @defaultValue `'email'`
   */
  identityField?: string;
  /**
   * The name of the field in the login request's body that has the password. `auth` gets the
   * field's value as its second argument.
   * @defaultValue `'password'`
   */
  verifyField?: string;
  /**
   * Returns extra fields for the JSON response to a successful login, given the user and the new
   * token's claims. The extra fields cannot replace those that jwtgate sends, such as `expires_in`.
   * @defaultValue no extra fields
   */
  render?(user: User, claims: Claims): MaybePromise<object | undefined>;
  /**
   * Called with a {@link LoginEvent} for each login and failed login, so that you can keep an audit
   * log. jwtgate does not wait for `onEvent`, and an error in `onEvent` only raises a warning.
   * @defaultValue none
   * @see docs/reference/authenticate.md#events
   */
  onEvent?(event: LoginEvent): unknown;
  /**
   * A function `(error, req, res, next)` that sends the response when jwtgate refuses a request,
   * such as one with a wrong password. `error` is always a `JwtError`: any other error goes
   * straight to `next`.
   * @defaultValue a JSON response with the error's status and headers
   * @see docs/guides/handle-errors.md
   */
  errorHandler?: ErrorHandler;
}

export const AUTHENTICATE_CHECKS: OptionChecks<AuthenticateOptions<unknown>> = {
  ...SIGNER_CHECKS,
  auth: callback,
  claims: callback,
  identityField: text,
  verifyField: text,
  render: callback,
  onEvent: callback,
  errorHandler: callback,
};
