import type { IncomingMessage, OutgoingHttpHeader } from 'node:http';
import type { JwtError } from '../base/errors';
import type { MaybePromise } from '../base/maybe-async';
import type { ErrorHandler } from './callbacks';

// The core writes to no response. It reads a request, returns its answer as a value, and tells
// `Outgoing` what the response needs if the app is the one to answer. An adapter does the writing.

/** One request, and the response that it will get. */
export interface Exchange {
  /** What callbacks get. On Node it is `req` itself. */
  readonly request: IncomingMessage;
  readonly outgoing: Outgoing;
  /** A token that came beside the request. With this property, the guard runs no extractor. */
  readonly token?: unknown;
}

/** What the core asks of a response, whoever writes its status and its body. */
export interface Outgoing {
  /** The framework's own response, which tells two responses apart. */
  readonly target: object;
  canSetHeaders(): boolean;
  canCarryCookies(): boolean;
  /** Whether nobody is left to read the response. */
  isClientGone(): boolean;
  getHeader(name: string): OutgoingHttpHeader | undefined;
  setHeader(name: string, value: string): void;
  /** Sets Cache-Control unless the app has. */
  cacheByDefault(directives: string): void;
  /** Sets `private, no-store` unless the app sets Cache-Control before the response is sent. */
  keepOutOfCaches(): void;
  /** Forbids every cache to keep the response, replacing the caching headers that the app has set. */
  forbidCaching(): void;
  /** Marks the response as one with tokens, which no cache may keep, and sets these cookies. */
  sendTokens(cookies: readonly string[]): void;
  /**
   * Like `sendTokens`, for a response that the app may send much later. `confirm` runs just before
   * the headers leave, and gives the cookies to send instead. It does not run if the client is gone.
   */
  offerTokens(cookies: readonly string[], confirm: () => Promise<readonly string[]>): void;
}

/** A whole response of jwtgate's own. */
export interface Reply {
  status: number;
  headers: Record<string, string>;
  body?: string;
}

/** A request that is turned down. Each adapter hands it to its framework's error handling. */
export interface Refusal {
  error: JwtError;
  /** The app's option, which only the Node adapter calls. */
  errorHandler: ErrorHandler | undefined;
}

export type Answer = Reply | Refusal;

/**
 * A guard, a route rule or a route. With no answer, the request goes on. A failure that is no
 * `JwtError` is thrown, as an `Error`.
 */
export type Handler = (exchange: Exchange) => MaybePromise<Answer | undefined>;

function ignore(): undefined {}

/** Stands in where the app has given a request but no response, as to `verifyRequest`. */
export const NO_RESPONSE: Outgoing = {
  target: {},
  canSetHeaders: () => false,
  canCarryCookies: () => false,
  isClientGone: () => false,
  getHeader: ignore,
  setHeader: ignore,
  cacheByDefault: ignore,
  keepOutOfCaches: ignore,
  forbidCaching: ignore,
  sendTokens: ignore,
  offerTokens: ignore,
};
