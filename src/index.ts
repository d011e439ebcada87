export { ConfigError, JwtError } from './base/errors';
export {
  fromAuthHeader,
  fromCookie,
  fromFirst,
  fromHeader,
  fromQuery,
} from './http/guard/extractors';
export { jwtMiddleware } from './http/guard/guard';
export { requireAnyScope, requireClaims, requireScopes } from './http/guard/route-rules';
export { jwksEndpoint } from './http/jwks-endpoint';
export { authenticate } from './http/login/authenticate';
export { requireAuthentication } from './http/oauth/step-up';
export { loadKey } from './keys/read/load-key';
export { discoverKeys, remoteKeys } from './keys/remote/remote-keys';
export { createSessions } from './session/http/sessions';
export { createOneTimeTokens } from './session/logins/one-time-tokens';
export { memoryStore } from './stores/memory';
export { decodeUnverified } from './token/compact';
export { allOf, anyOf, claimEquals, claimIncludes } from './token/claim-rules';
export { createSigner } from './token/sign/signer';
export { unsafeNoSignature } from './token/signing-method';
export { createVerifier } from './token/verify/verifier';

export type { Duration } from './base/duration';
export type { ClaimFailure, JwtErrorCode, JwtErrorOptions } from './base/errors';
export type { LoginEvent } from './http/login/events';
export type { AuthenticateOptions } from './http/login/options';
export type { DebugEvent } from './http/guard/debug';
export type { PublicRoute } from './http/guard/public-routes';
export type { RouteRule } from './http/guard/route-rules';
export type { TrustedOrigin } from './http/cross-origin';
export type { CookieExtractorOptions } from './http/guard/extractors';
export type { Guard, VerifiedUser } from './http/guard/guard';
export type { MiddlewareOptions } from './http/guard/options';
export type { JwksEndpointOptions } from './http/jwks-endpoint';
export type { CertificateOptions, DpopOptions, ResourceOptions } from './http/oauth/options';
export type { AuthenticationOptions } from './http/oauth/step-up';
export type { ErrorHandler, Extractor, Middleware, Next, RouteHandler } from './http/types';
export type { AlgorithmName } from './keys/algorithms/signing';
export type { LoadKeyOptions } from './keys/read/load-key';
export type { RemoteKeysOptions } from './keys/remote/remote-keys';
export type { RemoteKeys } from './keys/remote/remote-key-set';
export type { Jwk, KeyDescription, KeyInput, KeyMaterial } from './keys/types';
export type { CookieOptions } from './session/http/cookie-options';
export type { PageOptions } from './session/http/pages';
export type { StartOptions } from './session/logins/lifecycle';
export type { OneTimeTokenOptions, OneTimeTokens } from './session/logins/one-time-tokens';
export type { SessionResponse } from './session/http/token-sender';
export type { SessionGuardOptions } from './session/http/session-guard';
export type { SessionOptions } from './session/http/options';
export type { SessionClaims } from './session/logins/record';
export type { LoginInfo, Sessions } from './session/http/sessions';
export type { LoginRecord, SessionStore } from './stores/store';
export type { CustomClaims, StandardSchema } from './token/verify/custom-claims';
export type { Decrypter, Encrypter } from './token/jwe/options';
export type { SignerOptions, SignOverrides } from './token/sign/options';
export type { SigningMethod } from './token/signing-method';
export type { Claims, JsonCodec, JwtHeader, Rule } from './token/types';
export type { UnverifiedToken, VerifiedToken } from './token/types';
export type { KeyGetter, TokenRules, VerifierOptions } from './token/verify/options';
