import type { IncomingMessage, ServerResponse } from 'node:http';
import { JwtError, toError } from '../errors';
import { attempt } from '../maybe-async';
import { reasonOf, warn } from '../outage';
import type { ErrorHandler, Next } from './types';

export function send(res: ServerResponse, status: number, type: string, body: string): void {
  res.statusCode = status;
  res.setHeader('Content-Type', `${type}; charset=utf-8`);
  res.setHeader('Content-Length', Buffer.byteLength(body));
  res.setHeader('X-Content-Type-Options', 'nosniff');
  res.end(body);
}

export function sendJson(res: ServerResponse, status: number, body: unknown): void {
  send(res, status, 'application/json', JSON.stringify(body));
}

export function sendNoContent(res: ServerResponse): void {
  res.statusCode = 204;
  res.end();
}

export function forbidCaching(res: ServerResponse): void {
  res.setHeader('Cache-Control', 'no-store');
  res.setHeader('Pragma', 'no-cache');
}

export function requireMethod(req: IncomingMessage, ...allowed: string[]): void {
  if (allowed.includes(req.method as string)) return;
  const list = allowed.join(', ');
  throw new JwtError('method_not_allowed', { message: `Use ${list}.`, headers: { Allow: list } });
}

function sendError(error: JwtError, _req: IncomingMessage, res: ServerResponse): void {
  // Something before us, such as a timeout, may have answered already.
  if (res.headersSent) return;
  for (const [name, value] of Object.entries(error.headers)) res.setHeader(name, value);
  forbidCaching(res);
  sendJson(res, error.status, error);
}

/** Stands in for Express's last handler on bare `node:http`. */
export function answerUnhandled(req: IncomingMessage, res: ServerResponse, error: unknown): void {
  if (error instanceof JwtError) return sendError(error, req, res);
  warn('callback_failed', `A request failed: ${reasonOf(error)}`);
  if (res.headersSent) res.destroy();
  else send(res, 500, 'text/plain', 'Internal Server Error');
}

/** Gives a `JwtError` to the error handler, and anything else to `next` as an `Error`. */
export function answerFailure(
  thrown: unknown,
  req: IncomingMessage,
  res: ServerResponse,
  next: Next = (error) => answerUnhandled(req, res, error),
  errorHandler: ErrorHandler = sendError,
): void {
  if (!(thrown instanceof JwtError)) return next(toError(thrown));

  let hasGoneOn = false;
  const nextOnce: Next = (error) => {
    if (hasGoneOn) return;
    hasGoneOn = true;
    next(error);
  };
  void attempt(
    () => errorHandler(thrown, req, res, nextOnce),
    () => undefined,
    (failure) => {
      if (hasGoneOn) warn('callback_failed', `An error after next(): ${reasonOf(failure)}`);
      nextOnce(toError(failure));
    },
  );
}
