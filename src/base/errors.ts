import { types } from 'node:util';
import { shareClass } from './copies';
import { fetchGlobal } from './fetch-globals';
import { isList, isObject, typeName } from './values';

const CODES = {
  request_malformed: [400, 'The request is malformed.'],
  token_missing: [401, 'This request needs a token.'],
  token_malformed: [401, 'The token is not a well-formed JWT.'],
  token_too_large: [401, 'The token is too large.'],
  algorithm_not_allowed: [401, 'The token is signed with an algorithm that is not accepted.'],
  key_not_found: [401, 'The token is signed with an unknown key.'],
  signature_invalid: [401, 'The signature of the token is invalid.'],
  decryption_failed: [401, 'The token could not be decrypted.'],
  token_expired: [401, 'The token has expired.'],
  token_not_active: [401, 'The token is not valid yet.'],
  claim_invalid: [401, 'A claim of the token is missing or not accepted.'],
  token_revoked: [401, 'The token has been revoked.'],
  user_unknown: [401, 'The user of the token is not known.'],
  proof_invalid: [401, 'The request does not prove that the token belongs to its sender.'],
  nonce_required: [401, 'Send a new DPoP proof, with the nonce from the DPoP-Nonce header.'],
  authentication_insufficient: [401, 'This request needs a more recent or a stronger login.'],
  credentials_invalid: [401, 'The credentials are wrong.'],
  refresh_invalid: [401, 'The refresh token is not valid. Log in again.'],
  one_time_token_invalid: [401, 'This link or code is not valid, or was already used.'],
  insufficient_scope: [403, 'The token lacks a scope that this request needs.'],
  forbidden: [403, 'The token does not permit this request.'],
  cross_origin: [403, 'Cookies are not accepted on this cross-origin request.'],
  method_not_allowed: [405, 'This method is not allowed here.'],
  body_too_large: [413, 'The request body is too large.'],
  media_type_unsupported: [415, 'Send the body as JSON or as a form, in UTF-8 and uncompressed.'],
  keys_unavailable: [503, 'The keys for tokens are unavailable. Try again shortly.'],
  store_unavailable: [503, 'The session store is unavailable. Try again shortly.'],
} as const;

/** The stable name of a reason to refuse a request. */
export type JwtErrorCode = keyof typeof CODES;

/** One claim check that failed. */
export interface ClaimFailure {
  claim: string;
  code: JwtErrorCode;
}

/** What a {@link JwtError} may carry beside its code. */
export interface JwtErrorOptions {
  message?: string;
  detail?: string;
  cause?: unknown;
  failures?: readonly ClaimFailure[];
  headers?: Record<string, string>;
}

function findWrongOption(options: unknown): string | undefined {
  if (!isObject(options)) return `its options are ${typeName(options)}`;
  const { message = '', detail = '', headers = {}, failures = [] } = options;
  if (typeof message !== 'string') return `\`message\` is ${typeName(message)}`;
  if (typeof detail !== 'string') return `\`detail\` is ${typeName(detail)}`;
  if (!isObject(headers)) return `\`headers\` is ${typeName(headers)}`;
  return isList(failures) ? undefined : `\`failures\` is ${typeName(failures)}`;
}

let hasWarnedOfOptions = false;

/** Only a warning where the error can still be made: a refusal must stay a refusal. */
function checkErrorOptions(options: unknown): void {
  const wrong = findWrongOption(options);
  if (wrong === undefined) return;
  const advice = `A JwtError takes (code, { message, detail, cause, headers }), but ${wrong}.`;
  if (options === null) throw new ConfigError(advice);
  if (hasWarnedOfOptions) return;
  hasWarnedOfOptions = true;
  process.emitWarning(advice, { type: 'JwtgateWarning', code: 'argument_wrong' });
}

/**
 * A refusal. `message` is for the client and `detail` for the operator.
 * @example throw new JwtError('forbidden', { detail: 'the account is suspended' });
 */
export class JwtError extends Error {
  readonly code: JwtErrorCode;
  readonly status: number;
  /** The same as `status`, under the name that Fastify and NestJS read. */
  readonly statusCode: number;
  readonly headers: Record<string, string>;
  readonly detail: string;
  readonly failures: readonly ClaimFailure[];

  constructor(code: JwtErrorCode, options: JwtErrorOptions = {}) {
    if (!Object.hasOwn(CODES, code)) {
      throw new ConfigError(
        `A JwtError needs one of these codes: ${Object.keys(CODES).join(', ')}.`,
      );
    }
    checkErrorOptions(options);
    const [status, message] = CODES[code];
    // Anyone can cause a refusal, and a stack trace would cost more than the checks before it.
    const { stackTraceLimit } = Error;
    Reflect.set(Error, 'stackTraceLimit', 0);
    super(options.message ?? message, options.cause === undefined ? {} : { cause: options.cause });
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    this.code = code;
    this.status = status;
    this.statusCode = status;
    this.headers = { ...options.headers };
    this.detail = options.detail ?? this.message;
    this.failures = options.failures ?? [];
  }

  /** Only what a client may see, so that `res.json(error)` is safe. */
  toJSON(): { error: JwtErrorCode; message: string } {
    return { error: this.code, message: this.message };
  }

  /** The default answer, as a Fetch `Response`. */
  toResponse(): Response {
    const headers = new (fetchGlobal('Headers'))(this.headers);
    headers.set('Content-Type', 'application/json; charset=utf-8');
    headers.set('X-Content-Type-Options', 'nosniff');
    headers.set('Cache-Control', 'no-store');
    headers.set('Pragma', 'no-cache');
    return new (fetchGlobal('Response'))(JSON.stringify(this), { status: this.status, headers });
  }
}
JwtError.prototype.name = 'JwtError';
shareClass('JwtError', JwtError);

export function isRefusal(thrown: unknown, status: number): thrown is JwtError {
  return thrown instanceof JwtError && thrown.status === status;
}

/** A mistake in the app's own options or calls. The message names the fix. */
export class ConfigError extends Error {}
ConfigError.prototype.name = 'ConfigError';
shareClass('ConfigError', ConfigError);

/** Errors from Node itself fail `instanceof` inside a test runner's sandbox. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** Express reads `next(undefined)` and `next('route')` as success, so only errors may reach it. */
export function toError(thrown: unknown): Error {
  return isError(thrown)
    ? thrown
    : new Error('A callback threw a value that is not an Error.', { cause: thrown });
}
