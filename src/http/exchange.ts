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
  /**
   * The part of the request that is being checked, such as one field of a GraphQL query. A guard
   * leaves its record on the part too, and a route rule reads only the part's records.
   */
  readonly part?: object;
  /** Whether only the request's headers are known. Its method and URL are then stand-ins. */
  readonly hasOnlyHeaders?: boolean;
  /** Whether the request is the handshake of a connection that may have been open for hours. */
  readonly isKept?: true;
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
  /** Like `sendTokens`, for a response that the app may send much later. */
  offerTokens(offer: Offer): void;
  /** Calls `listener` when the response or socket is known to have ended, at once if it has. */
  onClose(listener: () => void): void;
}

/** The cookies of a renewal, or of a change to a login. */
export interface Offer {
  cookies: readonly string[];
  /**
   * Runs just before the headers leave, and gives the cookies to send in place of `cookies`. It must
   * not run if the client is gone.
   */
  confirm(): Promise<readonly string[]>;
  /** A Cookie header with the new tokens, for a request that goes on to another handler. */
  cookieHeader(): string;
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
  onClose: ignore,
};
