import { ConfigError } from '../base/errors';
import { isObject } from '../base/values';
import { isOneTimeToken } from '../logins/one-time-tokens';
import { parseRefreshToken } from '../logins/refresh-token';
import { checkSize, malformed } from '../token/compact';
import { createOpaqueVerifier, type VerifyOpaque } from '../token/verify/opaque';
import type { InternalRules } from '../token/verify/options';
import { opaqueTokenOf } from './debug';
import type { MiddlewareOptions } from './options';

/** With none of these options, a guard verifies no JWT. */
const KEY_OPTIONS = ['key', 'algorithm', 'issuers', 'decrypt'];
const HEADER_OPTIONS = ['type', 'requiredHeaders'];

/** What the option `opaque` adds to a guard. */
export interface OpaqueTokens {
  /** Whether a token is for the JWT verifier. If that refuses it, the token gets no second try. */
  isJwt: (token: string) => boolean;
  verify: VerifyOpaque;
}

/** Whether every token goes to `opaque`. A key from an unset variable still counts as given. */
export function hasOnlyOpaque(options: MiddlewareOptions<unknown>): boolean {
  if (!options.opaque || KEY_OPTIONS.some((name) => name in options)) return false;
  const idle = HEADER_OPTIONS.find((name) => name in options);
  if (idle === undefined) return true;
  throw new ConfigError(
    `\`${idle}\` checks the header of a JWT, but a guard with only \`opaque\` reads no header. ` +
      `Remove \`${idle}\`, or give \`key\` and \`algorithm\`.`,
  );
}

/** Reads more loosely than the verifier, so that a damaged JWT is still taken for a JWT. */
function isJoseHeader(part: string): boolean {
  const text = Buffer.from(part, 'base64url').toString();
  if (!text.trimStart().startsWith('{')) return false;
  try {
    const header: unknown = JSON.parse(text);
    return isObject(header) && 'alg' in header;
  } catch {
    return false;
  }
}

function createJwtTest(): (token: string) => boolean {
  // Keeps the last header, because an issuer writes the same header on every token.
  let last: string | undefined;
  return (token) => {
    const [part] = token.split('.', 1) as [string];
    if (part === last) return true;
    if (!isJoseHeader(part)) return false;
    // Copies the text, because a slice would keep the whole token in memory.
    last = Buffer.from(part).toString();
    return true;
  };
}

/** `opaque` may send a token to another party, which must never get one of jwtgate's secrets. */
function refuseOwnTokens(token: string): void {
  const words = token.split(/[^\w-]+/);
  if (!words.some((word) => parseRefreshToken(word) ?? isOneTimeToken(word))) return;
  throw malformed('The token is a refresh token or a one-time token, which no guard accepts.');
}

export function createOpaqueTokens(
  options: MiddlewareOptions<unknown> & InternalRules,
): OpaqueTokens | undefined {
  const { opaque, maxTokenLength, debug } = options;
  if (!opaque) return undefined;
  const [verify, hasJoseHeader] = [createOpaqueVerifier(opaque, options), createJwtTest()];
  return {
    isJwt(token) {
      checkSize(token, maxTokenLength);
      return hasJoseHeader(token);
    },
    verify(token, req) {
      checkSize(token, maxTokenLength);
      refuseOwnTokens(token);
      if (debug) opaqueTokenOf.set(req, token);
      return verify(token, req);
    },
  };
}
