import type { IncomingMessage } from 'node:http';
import { createClock } from '../base/clock';
import type { JwtErrorCode } from '../base/errors';
import type { MaybePromise } from '../base/maybe-async';
import { toList } from '../base/values';
import { createBindingCheck, createBindingWarning, type BindingCheck } from '../binding/binding';
import { createDpop, type Dpop } from '../binding/dpop';
import type { Extractor } from '../http/callbacks';
import { DEFAULT_REALM } from '../http/challenge';
import type { Exchange } from '../http/exchange';
import type { LoginEditor } from '../logins/login-editor';
import type { LoginWatch, OnLoginChange } from '../logins/login-watch';
import type { Claims } from '../token/types';
import type { Callbacks } from '../token/verify/callbacks';
import type { InternalRules } from '../token/verify/options';
import { createAudienceWarning, createTokenVerifier } from '../token/verify/verifier';
import type { AudienceWarning } from '../token/verify/verifier';
import type { VerifyToken } from '../token/verify/verify-token';
import type { RuleSettings } from './context';
import { createReport } from './debug';
import { fromAuthHeader } from './extractors';
import { createMetadata, type Metadata } from './metadata';
import { createOpaqueTokens, hasOnlyOpaque, type OpaqueTokens } from './opaque-tokens';
import type { MiddlewareOptions } from './options';
import { createPublicTest } from './public-routes';

/** A token that the verifier has refused. */
export interface RefusedToken {
  token: string;
  thrown: unknown;
}

/**
 * The codes with which a guard refuses a token that was made with a key the guard does not have.
 */
export const KEY_CODES: readonly JwtErrorCode[] = [
  'algorithm_not_allowed',
  'key_not_found',
  'signature_invalid',
  'decryption_failed',
];

/** What sessions with cookies add to the steps of a guard. */
export interface CookieSession {
  /** Renews the cookies if the access token is missing or stale, and returns the new token. */
  renew(exchange: Exchange, refused: RefusedToken | undefined): MaybePromise<string | undefined>;
  /**
   * Whether the token came from the access cookie. With no token: whether a session cookie came.
   */
  isFromCookies(token: string | undefined, req: IncomingMessage): boolean;
  /** Says why a request may have no session cookie, as a sentence for `detail`. */
  explainAbsence(req: IncomingMessage): string;
  /** Returns the error for a refused token. Its `detail` says what may be wrong with the cookie. */
  explainRefusal(refused: RefusedToken, req: IncomingMessage): unknown;
}

/** What sessions add to every guard of theirs. */
export interface GuardLogins {
  alwaysAsksStore: boolean;
  /** Throws unless the token's login is alive, and the token is not outdated. */
  check(claims: Claims, req: IncomingMessage): MaybePromise<unknown>;
  /** The app's option, which runs after `check`, and so sees only the tokens of live logins. */
  isRevoked: Callbacks['isRevoked'];
  /** What changes the logins of the guard's sessions, and tells those sessions from others. */
  editor: LoginEditor;
  watch(claims: Claims, req: IncomingMessage, onChange: OnLoginChange): LoginWatch | undefined;
}

/** A guard's options, resolved once. */
export interface GuardSettings extends RuleSettings {
  isPublic: ((req: IncomingMessage) => MaybePromise<boolean>) | undefined;
  onOptions: NonNullable<MiddlewareOptions['onOptions']>;
  extractors: readonly Extractor[];
  hasOwnExtractors: boolean;
  /** Unset if every token goes to `opaque`. */
  verifyJwt: VerifyToken | undefined;
  opaque: OpaqueTokens | undefined;
  scopesOf: MiddlewareOptions<unknown>['scopesOf'];
  warnOfAudience: AudienceWarning;
  logins?: GuardLogins;
  cookies?: CookieSession | undefined;
  checkBinding: BindingCheck | undefined;
  metadata: Metadata | undefined;
  loadUser: MiddlewareOptions<unknown>['loadUser'];
  credentialsOptional: boolean | 'ignoreInvalid';
}

/** Where a guard looks for a token, in order. */
export function extractorsOf(
  options: Pick<MiddlewareOptions, 'extractor' | 'dpop'>,
): readonly Extractor[] {
  const { extractor = fromAuthHeader(), dpop } = options;
  return [...(dpop ? [fromAuthHeader('DPoP')] : []), ...toList(extractor)];
}

function bindingCheckFor(
  { dpop: dpopOption, certificate }: Pick<MiddlewareOptions, 'dpop' | 'certificate'>,
  dpop: Dpop | undefined,
): BindingCheck | undefined {
  if (certificate) return createBindingCheck(dpop, certificate === true ? {} : { ...certificate });
  if (dpop) return createBindingCheck(dpop, undefined);
  return dpopOption === false || certificate === false ? undefined : createBindingWarning();
}

export function resolveGuardOptions(
  options: MiddlewareOptions<unknown> & InternalRules,
): GuardSettings {
  const {
    except,
    onOptions = 'respond',
    extractor,
    dpop: dpopOption,
    certificate,
    resource,
    loadUser,
    scopesOf,
    credentialsOptional = false,
    userProperty = 'user',
    realm = DEFAULT_REALM,
    errorHandler,
    debug,
    ...verifierOptions
  } = options;
  const clock = createClock(options.now);
  const extractors = extractorsOf({ extractor, dpop: dpopOption });
  const dpop = dpopOption ? createDpop(dpopOption, clock) : undefined;
  const accepted = { extractors, dpop, hasCertificates: Boolean(certificate) };
  const isOpaqueOnly = hasOnlyOpaque(options);
  return {
    verifyJwt: isOpaqueOnly ? undefined : createTokenVerifier(verifierOptions),
    opaque: createOpaqueTokens(options),
    scopesOf,
    warnOfAudience: createAudienceWarning(),
    isPublic: except === undefined ? undefined : createPublicTest(except),
    onOptions,
    extractors,
    hasOwnExtractors: extractor !== undefined,
    dpop,
    checkBinding: bindingCheckFor(options, dpop),
    metadata: resource && createMetadata(resource, accepted),
    clock,
    loadUser,
    credentialsOptional,
    userProperty,
    realm,
    errorHandler,
    report: createReport(debug),
  };
}
