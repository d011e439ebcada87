import type { IncomingMessage } from 'node:http';
import { fetchGlobal } from '../../base/fetch-globals';
import { noCaching, overridesCaching } from '../../http/answers';
import { EXPOSE_HEADERS } from '../../http/challenge';
import { whenAborted } from '../../http/connections';
import { mergeCookies, withoutNamesOf } from '../../http/cookies';
import { opensSocket } from '../../http/cross-origin';
import type { Offer, Outgoing } from '../../http/exchange';
import { confirmOffers } from '../../http/offers';
import { RequestNote } from '../../http/request-state';

/** The response that is open for each request. Adapters that run inside each other share it. */
const open = new RequestNote<FetchOutgoing>();

/** Gives a stream with the same bytes, and calls `onEnd` when it has ended, failed or is cancelled. */
function observed(body: ReadableStream, onEnd: () => void): ReadableStream {
  const { readable, writable } = new (fetchGlobal('TransformStream'))();
  body.pipeTo(writable).then(onEnd, onEnd);
  return readable;
}

/** A Fetch response that does not exist yet. It collects what to add once the app has made one. */
export class FetchOutgoing implements Outgoing {
  readonly #headers = new Map<string, string>();
  #caching: string | undefined;
  #isCachingForbidden = false;
  #cookies: readonly string[] = [];
  readonly #offers: Offer[] = [];
  readonly #closeListeners: (() => void)[] = [];
  #isClosed = false;
  #depth = 0;

  /** `target` is the request, or the `Headers` that the app has given for its response. */
  constructor(
    readonly target: Partial<Pick<Request, 'method' | 'signal'>>,
    private readonly kind: 'response' | 'none' | 'socket',
  ) {}

  /** Opens a request's response, or joins the open one. End each call with `finish` or `fail`. */
  static open(request: Request, view: IncomingMessage, hasResponse: boolean): FetchOutgoing {
    const outgoing = FetchOutgoing.of(request, view, hasResponse);
    // Some servers notice a hang-up only once `signal` has been read, which takes time. So it is read
    // early only if the request may use a refresh token.
    if (view.headers.cookie !== undefined || view.method === 'POST') outgoing.isClientGone();
    open.set(request, outgoing);
    outgoing.#depth++;
    return outgoing;
  }

  /** The open response of a request, or else a new one that is not open. */
  static of(request: Request, view: IncomingMessage, hasResponse: boolean): FetchOutgoing {
    // Only a GET opens a WebSocket. Any other request with the header gets a response as usual.
    const kind =
      view.method === 'GET' && opensSocket(view) ? 'socket' : hasResponse ? 'response' : 'none';
    return open.get(request) ?? new FetchOutgoing(request, kind);
  }

  /** The Cache-Control that the response will get if the app sets none. */
  get defaultCaching(): string | undefined {
    return this.#isCachingForbidden ? 'no-store' : this.#caching;
  }

  get isRenewal(): boolean {
    return this.#offers.length > 0;
  }

  canSetHeaders(): boolean {
    return true;
  }

  canCarryCookies(): boolean {
    return this.kind === 'response';
  }

  isClientGone(): boolean {
    return this.target.signal?.aborted === true;
  }

  getHeader(name: string): string | undefined {
    return this.#headers.get(name.toLowerCase());
  }

  setHeader(name: string, value: string): void {
    this.#headers.set(name.toLowerCase(), value);
  }

  cacheByDefault(directives: string): void {
    this.#caching ??= directives;
  }

  keepOutOfCaches(): void {
    this.cacheByDefault('private, no-store');
  }

  forbidCaching(): void {
    this.#isCachingForbidden = true;
  }

  sendTokens(cookies: readonly string[]): void {
    this.forbidCaching();
    this.#cookies = mergeCookies(this.#cookies, cookies);
  }

  offerTokens(offer: Offer): void {
    this.forbidCaching();
    this.#offers.push(offer);
  }

  /** The end of a socket's handshake, which may abort the request, is not the end of the socket. */
  onClose(listener: () => void): void {
    if (this.kind === 'socket') return;
    if (this.#isClosed) return listener();
    this.#closeListeners.push(listener);
    if (this.target.signal) whenAborted(this.target.signal, listener);
  }

  /** Gives a renewal's cookies to the request itself, for a handler that passes the request on. */
  forwardCookies({ headers }: Request): void {
    const offer = this.#offers.at(-1);
    try {
      if (offer) headers.set('Cookie', offer.cookieHeader());
    } catch {
      // On some runtimes a request's headers cannot change. The old cookies work during their grace.
    }
  }

  /** Adds everything to these headers. A cookie that the app has set wins over an offered one. */
  applyTo(headers: Headers, offered: readonly string[] = []): void {
    for (const [name, value] of this.#headers) {
      // Keeps the names that the app's CORS middleware has exposed.
      if (name === EXPOSE_HEADERS.toLowerCase()) headers.append(name, value);
      else headers.set(name, value);
    }
    if (this.#isCachingForbidden) {
      for (const name of [...headers.keys()].filter(overridesCaching)) headers.delete(name);
      for (const [name, value] of noCaching(headers.get('Cache-Control'))) headers.set(name, value);
    } else if (this.#caching && !headers.has('Cache-Control')) {
      headers.set('Cache-Control', this.#caching);
    }
    if (this.#cookies.length + offered.length === 0) return;
    const lines = mergeCookies(headers.getSetCookie(), this.#cookies);
    headers.delete('Set-Cookie');
    for (const line of [...lines, ...withoutNamesOf(lines, offered)])
      headers.append('Set-Cookie', line);
  }

  /** Gives the response to send. It is a copy, since an app may send one `Response` to everyone. */
  async finish(response: Response | undefined): Promise<Response | undefined> {
    // A socket's 101 cannot be copied, and with no response there is nothing to add to.
    if (!this.#leave() || !response || response.status < 200) return response;
    const isStream = response.headers.get('Content-Type')?.startsWith('text/event-stream');
    const isWatched = isStream || this.#closeListeners.length > 0;
    if (!isWatched && !this.defaultCaching && this.#headers.size === 0) return response;
    // Other middleware, such as a timeout, has sent this response already.
    if (response.bodyUsed || response.body?.locked) return response;
    const offered = await confirmOffers(this.#offers, this);
    const body =
      response.body && isWatched ? observed(response.body, () => this.#close()) : response.body;
    // Nobody reads or cancels the body of a response to HEAD.
    if (!body || this.target.method === 'HEAD') this.#close();
    const headers = new (fetchGlobal('Headers'))(response.headers);
    this.applyTo(headers, offered);
    const { status, statusText } = response;
    return new (fetchGlobal('Response'))(body, { status, statusText, headers });
  }

  /** Ends with an error. `headersOf` gives the headers of the framework's error response, if any. */
  async fail(headersOf?: () => Headers): Promise<void> {
    if (!this.#leave()) return;
    this.#close();
    if (headersOf) this.applyTo(headersOf(), await confirmOffers(this.#offers, this));
  }

  /** Says whether this was the outermost adapter, which is the one to complete the response. */
  #leave(): boolean {
    if (--this.#depth > 0) return false;
    open.set(this.target, undefined);
    return true;
  }

  #close(): void {
    this.#isClosed = true;
    for (const listener of this.#closeListeners.splice(0)) listener();
  }
}
