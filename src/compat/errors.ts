import { toError } from '../base/errors';

interface ErrorClasses {
  JsonWebTokenError: new (message: string) => Error;
  TokenExpiredError: new (message: string, expiredAt: Date) => Error;
  NotBeforeError: new (message: string, date: Date) => Error;
}

class JsonWebTokenError extends Error {
  override name = 'JsonWebTokenError';

  constructor(message: string) {
    super();
    // Assigning `message` makes it enumerable, for apps that send these errors as JSON.
    this.message = message;
  }
}

class TokenExpiredError extends JsonWebTokenError {
  override name = 'TokenExpiredError';

  constructor(
    message: string,
    readonly expiredAt: Date,
  ) {
    super(message);
  }
}

class NotBeforeError extends JsonWebTokenError {
  override name = 'NotBeforeError';

  constructor(
    message: string,
    readonly date: Date,
  ) {
    super(message);
  }
}

/** Uses jsonwebtoken's own error classes if it is installed, since apps test with `instanceof`. */
function findClasses(): ErrorClasses {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    const theirs = require('jsonwebtoken') as Partial<ErrorClasses>;
    // The local classes fill any gaps, because an app's tests may have mocked jsonwebtoken.
    return { JsonWebTokenError, TokenExpiredError, NotBeforeError, ...theirs };
  } catch {
    return { JsonWebTokenError, TokenExpiredError, NotBeforeError };
  }
}

const classes = findClasses();

/** Makes a JsonWebTokenError. Its `cause` is for logs, and is not enumerable, so JSON omits it. */
export function invalid(message: string, cause?: unknown): Error {
  const error = new classes.JsonWebTokenError(message);
  return cause ? Object.defineProperty(error, 'cause', { value: cause, writable: true }) : error;
}

export function expired(message: string, seconds: number): Error {
  return new classes.TokenExpiredError(message, new Date(seconds * 1000));
}

export function notActive(seconds: number): Error {
  return new classes.NotBeforeError('jwt not active', new Date(seconds * 1000));
}

export function isExpiry(error: Error): boolean {
  return error instanceof classes.TokenExpiredError;
}

/**
 * Prepares what an app's callback threw for `next`. Most values stay as they are. A falsy value,
 * 'route' or 'router' becomes an Error, because Express would let the request go on.
 */
export function asFailure(thrown: unknown): unknown {
  return !thrown || thrown === 'route' || thrown === 'router' ? toError(thrown) : thrown;
}
