import { shareClass } from '../../base/copies';

type ErrorCode =
  | 'credentials_bad_scheme'
  | 'credentials_bad_format'
  | 'credentials_required'
  | 'invalid_token'
  | 'revoked_token';

type ErrorLike = Error | { message: string };

/** A refusal, as express-jwt passes it to `next`. */
export class UnauthorizedError extends Error {
  readonly code: string;
  readonly status: number = 401;
  override name = 'UnauthorizedError';
  readonly inner: ErrorLike;

  constructor(code: ErrorCode, error: ErrorLike) {
    super(error.message);
    this.code = code;
    this.inner = error;
  }
}
shareClass('UnauthorizedError', UnauthorizedError);
