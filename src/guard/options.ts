import type { IncomingMessage } from 'node:http';
import type { Callback } from '../base/maybe-async';
import { callback, checkedWhenRead, expecting, isFunction, oneOf } from '../base/option-checks';
import { warningIfUnset, type Check, type OptionChecks } from '../base/option-checks';
import { quote } from '../base/text';
import { isText, type OneOrMany } from '../base/values';
import { warn } from '../base/warnings';
import { certificateCheck, dpopCheck } from '../binding/options';
import type { CertificateOptions, DpopOptions } from '../binding/options';
import type { ErrorHandler, Extractor } from '../http/callbacks';
import { realmCheck } from '../http/challenge';
import type { Claims } from '../token/types';
import type { OpaqueLookup } from '../token/verify/opaque';
import { VERIFIER_CHECKS, type VerifierOptions } from '../token/verify/options';
import type { DebugOption } from './debug';
import { extractorCheck } from './extractors';
import { resourceCheck, type ResourceOptions } from './metadata';
import type { PublicRoute } from './public-routes';

/**
 * Finds the user of a token that has passed every check. A falsy result means that there is none.
 */
type LoadUser<T, User> = Callback<
  [claims: T, req: IncomingMessage],
  User | false | null | undefined
>;

/** Options of {@link jwtMiddleware}. */
export interface MiddlewareOptions<T = Claims, User = unknown> extends VerifierOptions<T> {
  /**
   * Where the guard looks for the token: a function `(req) => token`, or a list of such functions.
   * The guard tries a list in order, and verifies only the first token that it finds.
   * @defaultValue `fromAuthHeader()`
   * @see docs/reference/extractors.md
   */
  extractor?: OneOrMany<Extractor>;
  /**
   * A function `(token, req)` that finds the claims of a token that is not a JWT, such as an API
   * key. It returns a plain object of claims to accept the token, and `null` to refuse it. To ask
   * an OAuth provider, use {@link introspect}. A guard with `opaque` and no `key` sends every token
   * to the function.
   * @defaultValue none
   * @see docs/reference/opaque-tokens.md
   */
  opaque?: OpaqueLookup;
  /**
   * A function `(claims)` that returns the list of scopes that a token grants. The guard calls it
   * for each token that passes, with the output of any `customClaims`. `requireScopes`,
   * `requireAnyScope` and `mcpAuth` then use that list in place of the token's `scope` or `scp`
   * claim.
   * @defaultValue the `scope` claim, or else `scp`
   * @see docs/guides/scopes-and-roles.md#change-what-a-token-grants
   */
  scopesOf?: Callback<[claims: T], readonly string[] | undefined>;
  /**
   * A function `(claims, req)` that finds the user, called on each request whose token has passed
   * every other check. The guard puts the user on `req.user` in place of the claims. If the
   * function returns a falsy value, such as `null`, the guard answers 401 `user_unknown`.
   * @defaultValue none
   * @see docs/reference/jwt-middleware.md#loading-the-user
   */
  loadUser?: LoadUser<T, User>;
  /**
   * The property of `req` on which the guard puts the claims, or the user that `loadUser` returned.
   * For example, `'auth'` sets `req.auth`. A dot does not nest: `'a.b'` sets `req['a.b']`.
   * @defaultValue `'user'`
   */
  userProperty?: string;
  /**
   * With `true`, a request that has no token reaches the route as anonymous, with no claims. With
   * `'ignoreInvalid'`, a request with an invalid token, such as an expired one, is anonymous too.
   * With either value, the client still gets any 400, 403 or 503, the 401 `nonce_required` of
   * `dpop`, and the refusals of route rules.
   * @defaultValue `false`
   * @see docs/reference/jwt-middleware.md#optional-credentials
   */
  credentialsOptional?: boolean | 'ignoreInvalid';
  /**
   * The public routes, such as `['/health', 'POST /login', '/docs/**']`, relative to where the
   * guard is mounted. The guard reads no token on a public route, so even a logged-in user is
   * anonymous there.
   * @defaultValue none
   * @see docs/reference/jwt-middleware.md#public-routes
   */
  except?: OneOrMany<PublicRoute>;
  /**
   * What the guard does with an OPTIONS request, such as a CORS preflight. `'respond'` answers 204
   * with no CORS headers, so mount your CORS middleware before the guard. `'next'` passes the
   * request on as anonymous, and `'authenticate'` checks it like any other request.
   * @defaultValue `'respond'`
   */
  onOptions?: 'respond' | 'next' | 'authenticate';
  /**
   * Turns on DPoP, a defence against stolen tokens: a token that names a client's key (a bound
   * token) passes only with a `DPoP` header, the proof, signed by that key. If neither `dpop` nor
   * `certificate` is set, the middleware accepts a bound token without proof and raises the warning
   * `binding_unchecked`. `dpop: false` silences the warning.
   * @defaultValue not checked
   * @see docs/reference/bound-tokens.md#dpop
   */
  dpop?: DpopOptions | false;
  /**
   * With `true` or an object, a token that names a TLS client certificate (mTLS) passes only if the
   * request came with that certificate. With `false` and no `dpop`, the guard accepts that token
   * from any client, without the warning `binding_unchecked`.
   * @defaultValue not checked
   * @see docs/reference/bound-tokens.md#certificates
   */
  certificate?: CertificateOptions | boolean;
  /**
   * Publishes your API's metadata document (RFC 9728): JSON that tells OAuth clients where to get a
   * token for this API. The guard serves the document without asking for a token, and puts the
   * document's URL in its `WWW-Authenticate` headers.
   * @defaultValue none
   * @see docs/guides/resource-metadata.md
   */
  resource?: ResourceOptions;
  /**
   * A function `(error, req, res, next)` that sends the response when the guard, or a route rule
   * behind the guard, refuses a request. `error` is always a `JwtError`. Other errors, such as a
   * database error in `loadUser`, skip this function and go to `next(error)`.
   * @defaultValue a JSON response with the error's status and headers
   * @see docs/guides/handle-errors.md
   */
  errorHandler?: ErrorHandler;
  /**
   * A label for your API, which a 401 sends as `WWW-Authenticate: Bearer realm="api"`. A double
   * quote, a backslash or anything but printable ASCII throws a `ConfigError`.
   * @defaultValue `'api'`
   */
  realm?: string;
  /**
   * With `true`, the guard prints to standard error why each request passed or was refused. Give a
   * function to receive each report as a {@link DebugEvent} instead.
   * @defaultValue `false`
   * @see docs/guides/debug-a-401.md
   */
  debug?: DebugOption;
}

const REQUEST_PROPERTIES = ['url', 'method', 'socket', 'query', 'params', 'body'];

function isFreeProperty(name: unknown): boolean {
  // Not an import: loading node:http is slow, and few guards set this option.
  const { prototype } = process.getBuiltinModule('node:http').IncomingMessage;
  return isText(name) && !(name in prototype) && !REQUEST_PROPERTIES.includes(name);
}

const userPropertyCheck: Check = (value, name) => {
  expecting("a name that a request does not use yet, such as 'auth'", isFreeProperty)(value, name);
  if (!/[.[]/.test(value as string)) return;
  warn(
    'user_property_is_path',
    `\`userProperty\` is one name, never a path: this sets req[${quote(value as string)}]. ` +
      "Use a plain name, such as 'auth'.",
  );
};

export const MIDDLEWARE_CHECKS: OptionChecks<MiddlewareOptions> = {
  ...VERIFIER_CHECKS,
  extractor: extractorCheck,
  opaque: callback,
  scopesOf: warningIfUnset(callback),
  loadUser: callback,
  userProperty: userPropertyCheck,
  credentialsOptional: oneOf(true, false, 'ignoreInvalid'),
  except: checkedWhenRead,
  onOptions: oneOf('respond', 'next', 'authenticate'),
  dpop: dpopCheck,
  certificate: certificateCheck,
  resource: resourceCheck,
  errorHandler: callback,
  realm: realmCheck,
  debug: expecting('true, false or a function', (value) => isFunction(value) || value === !!value),
};
