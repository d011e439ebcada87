import { IncomingMessage } from 'node:http';
import { callback, checkedWhenRead, expecting, isFunction, oneOf } from '../options';
import type { OptionChecks } from '../options';
import type { Claims } from '../token/types';
import { VERIFIER_CHECKS, type VerifierOptions } from '../token/verifier-options';
import { isText, type OneOrMany } from '../values';
import { realmCheck } from './challenge';
import type { DebugOption } from './debug';
import type { PublicRoute } from './except';
import { extractorCheck } from './extractors';
import type { ErrorHandler, Extractor } from './types';

/** Options of {@link jwtMiddleware}. */
export interface MiddlewareOptions<T = Claims> extends VerifierOptions<T> {
  /** Where the token is. A list is tried in order. Default: `fromAuthHeader()`. */
  extractor?: OneOrMany<Extractor>;
  /** Where the claims go on `req`. Default: `'user'`. */
  userProperty?: string;
  /** `true`: no token passes as anonymous. `'ignoreInvalid'`: so does a bad one. */
  credentialsOptional?: boolean | 'ignoreInvalid';
  /** Public routes, relative to where the guard is mounted. */
  except?: OneOrMany<PublicRoute>;
  /** What to do with OPTIONS. Default: `'respond'`, with 204. */
  onOptions?: 'respond' | 'next' | 'authenticate';
  errorHandler?: ErrorHandler;
  realm?: string;
  /** Says why each request passed or failed: on standard error, or to a function. */
  debug?: DebugOption;
}

const REQUEST_PROPERTIES = ['url', 'method', 'socket', 'query', 'params', 'body'];

function isFreeProperty(name: unknown): boolean {
  return isText(name) && !(name in IncomingMessage.prototype) && !REQUEST_PROPERTIES.includes(name);
}

export const MIDDLEWARE_CHECKS: OptionChecks<MiddlewareOptions> = {
  ...VERIFIER_CHECKS,
  extractor: extractorCheck,
  userProperty: expecting("a name that a request does not use yet, such as 'auth'", isFreeProperty),
  credentialsOptional: oneOf(true, false, 'ignoreInvalid'),
  except: checkedWhenRead,
  onOptions: oneOf('respond', 'next', 'authenticate'),
  errorHandler: callback,
  realm: realmCheck,
  debug: expecting('true, false or a function', (value) => isFunction(value) || value === !!value),
};
