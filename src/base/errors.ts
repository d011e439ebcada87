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
  lookup_unavailable: [503, 'The token could not be looked up. Try again shortly.'],
} as const;

/**
 * The stable name of a reason to refuse a request, such as `'token_expired'`.
 * @see docs/reference/errors.md
 */
export type JwtErrorCode = keyof typeof CODES;

/** One claim check that failed, as listed in the `failures` of a {@link JwtError}. */
export interface ClaimFailure {
  /** The name of the claim or header that failed the check, such as `'aud'`. */
  claim: string;
  /** The error code for this one check, such as `'token_expired'` for `exp`. */
  code: JwtErrorCode;
}

/** The second argument of the {@link JwtError} constructor. */
export interface JwtErrorOptions {
  /**
   * The sentence that the client gets in the response body. Put nothing secret in it.
   * @defaultValue the standard message of the code
   */
  message?: string;
  /**
   * The exact reason for the refusal, for your logs. jwtgate never sends it to the client.
   * @defaultValue the same text as `message`
   */
  detail?: string;
  /**
   * Your own word for the reason, such as `'email_unverified'`, which the client gets beside the
   * code. It may have up to 40 lower-case letters, digits and underscores. Any other value is left
   * out, with the warning `argument_wrong`.
   * @defaultValue none
   * @see docs/reference/errors.md#subcodes
   */
  subcode?: string | undefined;
  /**
   * The error that led to the refusal. It becomes `error.cause`, and is not sent to the client.
   * @defaultValue none
   */
  cause?: unknown;
  /**
   * The claim checks that failed, each as `{ claim, code }`.
   * @defaultValue `[]`
   */
  failures?: readonly ClaimFailure[];
  /**
   * Headers to send with the error response, such as `Retry-After`.
   * @defaultValue `{}`
   */
  headers?: Record<string, string>;
}

function isSubcode(value: unknown): value is string {
  return typeof value === 'string' && /^[a-z0-9_]{1,40}$/.test(value);
}

function findWrongOption(options: unknown): string | undefined {
  if (!isObject(options)) return `its options are ${typeName(options)}`;
  const { message = '', detail = '', headers = {}, failures = [], subcode } = options;
  if (typeof message !== 'string') return `\`message\` is ${typeName(message)}`;
  if (typeof detail !== 'string') return `\`detail\` is ${typeName(detail)}`;
  if (!isObject(headers)) return `\`headers\` is ${typeName(headers)}`;
  if (subcode !== undefined && !isSubcode(subcode)) {
    return '`subcode` is left out, since it is not 1 to 40 of a-z, 0-9 and _';
  }
  return isList(failures) ? undefined : `\`failures\` is ${typeName(failures)}`;
}

let hasWarnedOfOptions = false;

/**
 * Warns of wrong options. It throws only for `null`, since a throw would turn a refusal into a 500.
 */
function checkErrorOptions(options: unknown): void {
  const wrong = findWrongOption(options);
  if (wrong === undefined) return;
  const advice = `A JwtError takes (code, { message, detail, subcode, cause, headers }), but ${wrong}.`;
  if (options === null) throw new ConfigError(advice);
  if (hasWarnedOfOptions) return;
  hasWarnedOfOptions = true;
  process.emitWarning(advice, { type: 'JwtgateWarning', code: 'argument_wrong' });
}

/**
 * The error with which jwtgate refuses a request or a token. The client gets its `code` and
 * `message`, while its `detail` is for your logs. Throw a `JwtError` from a callback to refuse a
 * request yourself.
 * @example
 * ```ts
 * import { JwtError } from 'jwtgate';
 *
 * function refuseSuspended(user: { isSuspended: boolean }): void {
 *   if (user.isSuspended) throw new JwtError('forbidden', { detail: 'The account is suspended.' });
 * }
 * ```
 */
export class JwtError extends Error {
  /** The stable name of the reason, such as `'token_expired'`. The client gets it as `error`. */
  readonly code: JwtErrorCode;
  /** Your own word for the reason, if you gave one to the constructor. The client gets it too. */
  declare readonly subcode?: string;
  /** The HTTP status that belongs to the error's `code`, such as 401. */
  readonly status: number;
  /** The same as `status`, under the name that Fastify and NestJS read. */
  readonly statusCode: number;
  /**
   * The headers that belong on the error response, such as `WWW-Authenticate`. If you write the
   * response yourself, send these headers with it.
   */
  readonly headers: Record<string, string>;
  /**
   * The exact reason for the refusal, for your logs. Do not send it to the client, because it can
   * show your settings.
   */
  readonly detail: string;
  /**
   * The claim checks that failed, each as `{ claim, code }`. If several failed, the error's `code`
   * is the code of the first. The list is empty for other refusals, such as a wrong signature.
   */
  readonly failures: readonly ClaimFailure[];

  constructor(code: JwtErrorCode, options: JwtErrorOptions = {}) {
    if (!Object.hasOwn(CODES, code)) {
      throw new ConfigError(
        `A JwtError needs one of these codes: ${Object.keys(CODES).join(', ')}.`,
      );
    }
    checkErrorOptions(options);
    const [status, message] = CODES[code];
    // Capture no stack trace: anyone can cause a refusal, and a trace costs more than the checks.
    const { stackTraceLimit } = Error;
    Reflect.set(Error, 'stackTraceLimit', 0);
    super(options.message ?? message, options.cause === undefined ? {} : { cause: options.cause });
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    this.code = code;
    if (isSubcode(options.subcode)) this.subcode = options.subcode;
    this.status = status;
    this.statusCode = status;
    this.headers = { ...options.headers };
    this.detail = options.detail ?? this.message;
    this.failures = options.failures ?? [];
  }

  /**
   * Returns only the code, as `error`, the `message` and any `subcode`. So `res.json(error)` never
   * shows `detail`.
   */
  toJSON(): { error: JwtErrorCode; message: string; subcode?: string } {
    const { code: error, message, subcode } = this;
    return isSubcode(subcode) ? { error, message, subcode } : { error, message };
  }

  /** Returns the error response as a Fetch `Response`, with its status, headers and JSON body. */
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

/**
 * The error that jwtgate throws for a mistake in your own options or calls. Its message says how to
 * fix the mistake.
 */
export class ConfigError extends Error {}
ConfigError.prototype.name = 'ConfigError';
shareClass('ConfigError', ConfigError);

/** Like `instanceof Error`, which alone would miss Node's own errors in a test runner's sandbox. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/**
 * Wraps a thrown non-error, since Express reads `next(undefined)` and `next('route')` as success.
 */
export function toError(thrown: unknown): Error {
  return isError(thrown)
    ? thrown
    : new Error('A callback threw a value that is not an Error.', { cause: thrown });
}
