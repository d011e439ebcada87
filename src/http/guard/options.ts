import { callback, checkedWhenRead, expecting, isFunction, oneOf } from '../../base/option-checks';
import type { Check, OptionChecks } from '../../base/option-checks';
import { quote } from '../../base/text';
import { warn } from '../../base/warnings';
import type { Claims } from '../../token/types';
import { VERIFIER_CHECKS, type VerifierOptions } from '../../token/verify/options';
import { isText, type OneOrMany } from '../../base/values';
import { realmCheck } from './challenge';
import type { DebugOption } from './debug';
import type { LoadUser } from './load-user';
import type { PublicRoute } from './public-routes';
import { extractorCheck } from './extractors';
import { certificateCheck, dpopCheck, resourceCheck } from '../oauth/options';
import type { CertificateOptions, DpopOptions, ResourceOptions } from '../oauth/options';
import type { ErrorHandler, Extractor } from '../types';

/** Options of {@link jwtMiddleware}. */
export interface MiddlewareOptions<T = Claims, User = unknown> extends VerifierOptions<T> {
  /** Where the token is. A list is tried in order. Default: `fromAuthHeader()`. */
  extractor?: OneOrMany<Extractor>;
  /** Runs last. Its result goes on `req.user`; nothing is a 401, and a throw goes to `next`. */
  loadUser?: LoadUser<T, User>;
  /** Where the claims, or the loaded user, go on `req`. Default: `'user'`. */
  userProperty?: string;
  /** `true`: no token passes as anonymous. `'ignoreInvalid'`: so does a bad one. */
  credentialsOptional?: boolean | 'ignoreInvalid';
  /** Public routes, relative to where the guard is mounted. */
  except?: OneOrMany<PublicRoute>;
  /** What to do with OPTIONS. Default: `'respond'`, with 204. */
  onOptions?: 'respond' | 'next' | 'authenticate';
  /** Takes tokens that are bound to a key, each with its proof. `false`: none is checked. */
  dpop?: DpopOptions | false;
  /** Takes tokens that are bound to a client certificate. `false`: none is checked. */
  certificate?: CertificateOptions | boolean;
  /** Describes this API to clients, in challenges and through `guard.metadata`. */
  resource?: ResourceOptions;
  errorHandler?: ErrorHandler;
  realm?: string;
  /** Says why each request passed or failed: on standard error, or to a function. */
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
