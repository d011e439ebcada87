import type { ServerResponse } from 'node:http';
import { setImmediate } from 'node:timers';
import { types } from 'node:util';
import { toError } from '../../base/errors';
import { isFunction } from '../../base/option-checks';
import { reasonOf, warn } from '../../base/warnings';
import { applyHeadersIn, override } from './before-headers';
import { http2StreamOf } from './response';

type Method = (...parameters: unknown[]) => unknown;

/** The methods that send a response. The compression middleware adds `flush`. */
const SENDING = ['writeHead', 'flushHeaders', 'write', 'flush', 'end'];
const CHANGING = ['setHeader', 'appendHeader', 'removeHeader'];

/**
 * The size at which a held `write` returns `false`. It is at least any stream's high-water mark, so
 * the stream underneath will emit 'drain' once the writes are released.
 */
const MAX_HELD_BYTES = 64 * 1024;

/**
 * Whether Node would throw on this call. Such a call is not held, so that the app can catch the
 * error.
 */
function isInvalid({ statusCode }: ServerResponse, name: string, [first]: unknown[]): boolean {
  const status = Number(name === 'writeHead' ? first : statusCode);
  const isChunk = typeof first === 'string' || types.isUint8Array(first);
  const isEmptyEnd = name === 'end' && (!first || isFunction(first));
  const hasBadChunk = (name === 'write' || name === 'end') && !isChunk && !isEmptyEnd;
  return hasBadChunk || !(status >= 100 && status <= 999);
}

function refuseChange(): never {
  const error = new Error('Cannot change headers after they are sent to the client');
  throw Object.assign(error, { code: 'ERR_HTTP_HEADERS_SENT' });
}

/**
 * Runs `work` when the app begins to respond, and holds the response back until `work` is done.
 * Later would be too late: the headers would be sent, and a serverless process may be frozen. To
 * the app, the response looks sent at once.
 */
export function holdResponse(res: ServerResponse, work: () => Promise<void>): void {
  const held = new HeldResponse(res, work);
  const methods = res as unknown as Record<string, Method | undefined>;
  function wrap(name: string, around: (parameters: unknown[], original: Method) => unknown): void {
    const original = methods[name]?.bind(res);
    // Named first: V8 takes a function that is written straight into a property for long-lived.
    const wrapped: Method = (...parameters) => around(parameters, original as Method);
    if (original) methods[name] = wrapped;
  }
  for (const name of SENDING) {
    wrap(name, (parameters, original) => held.send(name, parameters, original));
  }
  for (const name of CHANGING) {
    wrap(name, (parameters, original) =>
      held.state === 'held' ? refuseChange() : original(...parameters),
    );
  }
}

class HeldResponse {
  state: 'open' | 'announcing' | 'held' | 'released' = 'open';
  readonly #calls: (() => unknown)[] = [];
  readonly #undo: (() => unknown)[] = [];
  #bytes = 0;

  constructor(
    private readonly res: ServerResponse,
    private readonly work: () => Promise<void>,
  ) {}

  send(name: string, given: unknown[], original: Method): unknown {
    const { res, state } = this;
    let parameters = given;
    // Ignores a repeated `writeHead`, from middleware that cannot see that the headers were sent.
    if (name === 'writeHead' && (state === 'announcing' || state === 'held')) return res;
    if (state === 'released') return original(...parameters);
    if (state === 'open') {
      if (name === 'flush' || isInvalid(res, name, parameters)) return original(...parameters);
      if (name === 'writeHead') parameters = this.#takeHead(parameters);
      else this.#announce();
      this.#hold();
    }
    this.#calls.push(() => original(...parameters));
    if (name === 'end') this.#pretend(res, 'writableEnded', true);
    if (name !== 'write') return res;
    this.#bytes += (parameters[0] as { length: number }).length;
    return this.#bytes < MAX_HELD_BYTES;
  }

  /** Applies the status and headers of a `writeHead` call to the response, without sending them. */
  #takeHead(parameters: unknown[]): unknown[] {
    const { res } = this;
    const rest = applyHeadersIn(res, parameters);
    res.statusCode = Number(rest[0]);
    if (typeof rest[1] === 'string') res.statusMessage = rest[1];
    return rest;
  }

  /**
   * Calls `writeHead` on the first write, as Node does, since later middleware hooks it to add
   * headers.
   */
  #announce(): void {
    this.state = 'announcing';
    try {
      this.res.writeHead(this.res.statusCode);
    } finally {
      this.state = 'open';
    }
  }

  #hold(): void {
    const { res } = this;
    const { statusCode } = res;
    this.state = 'held';
    this.#undo.push(() => (res.statusCode = statusCode));
    this.#pretend(res, 'headersSent', true);
    // Older middleware such as express-session reads `_header` in place of `headersSent`.
    if ('_header' in res) this.#pretend(res, '_header', `HTTP/1.1 ${statusCode}\r\n\r\n`);
    // Delays `destroy` until the response is sent: Express closes the connection when a route fails
    // after it has responded.
    const socket = http2StreamOf(res) ? undefined : res.socket;
    if (socket) {
      const destroy = (error?: Error): unknown =>
        this.#calls.push(() => setImmediate(() => socket.destroy(error)));
      this.#pretend(socket, 'destroy', destroy);
    }
    void this.work().finally(() => this.#release());
  }

  #pretend(target: object, name: string, value: unknown): void {
    this.#undo.unshift(override(target, name, value));
  }

  #release(): void {
    const { res } = this;
    this.state = 'released';
    for (const undo of this.#undo.splice(0)) undo();
    try {
      const results = this.#calls.splice(0).map((call) => call());
      const isAwaitingUs = this.#bytes >= MAX_HELD_BYTES && !results.includes(false);
      if (isAwaitingUs && !res.writableEnded) res.emit('drain');
    } catch (thrown) {
      warn('callback_failed', `A response could not be sent: ${reasonOf(thrown)}`);
      res.destroy(toError(thrown));
    }
  }
}
