import type { IncomingMessage, OutgoingHttpHeader, ServerResponse } from 'node:http';
import { isFunction } from '../../base/option-checks';
import { isObject } from '../../base/values';
import { whenClosed } from '../../http/connections';
import type { SocketIoRequest } from '../../http/cross-origin';
import type { Offer, Outgoing, Reply } from '../../http/exchange';
import { beforeHeaders } from './before-headers';
import { holdResponse } from './hold-response';
import {
  canEditHeaders,
  checkIsResponse,
  forbidCaching,
  isClientGone,
  isResponse,
} from './response';
import { TokenResponse } from './token-response';

function isFromServer({ req }: Partial<ServerResponse>): boolean {
  return Boolean((req?.socket as { server?: unknown } | undefined)?.server);
}

/** Node's response. It may be partial, as in a socket's handshake, or missing. */
export class NodeOutgoing implements Outgoing {
  constructor(
    private readonly req: IncomingMessage,
    readonly target: ServerResponse,
  ) {}

  canSetHeaders(): boolean {
    return isResponse(this.target) && !this.target.headersSent;
  }

  /**
   * An upgrade's response cannot: another library writes its headers, and Engine.IO, for example,
   * joins the cookies into one header.
   */
  canCarryCookies(): boolean {
    return (this.req as { upgrade?: boolean }).upgrade !== true && canEditHeaders(this.target);
  }

  isClientGone(): boolean {
    return isObject(this.target) && isClientGone(this.target);
  }

  getHeader(name: string): OutgoingHttpHeader | undefined {
    const res = this.target as Partial<ServerResponse> | undefined;
    return isFunction(res?.getHeader) ? res.getHeader(name) : undefined;
  }

  setHeader(name: string, value: string): void {
    checkIsResponse(this.target);
    this.target.setHeader(name, value);
  }

  cacheByDefault(directives: string): void {
    if (canEditHeaders(this.target) && this.getHeader('Cache-Control') === undefined) {
      this.target.setHeader('Cache-Control', directives);
    }
  }

  /** Waits until the headers are sent, since `express.static` sets its own only if there is none. */
  keepOutOfCaches(): void {
    if (!canEditHeaders(this.target)) return;
    beforeHeaders(this.target, (send) => {
      this.cacheByDefault('private, no-store');
      return send();
    });
  }

  forbidCaching(): void {
    forbidCaching(this.target);
  }

  sendTokens(cookies: readonly string[]): void {
    const response = TokenResponse.on(this.target);
    if (cookies.length === 0) return;
    response.setCookies(cookies);
    // Shows the cookies at once on a response with no socket, such as a mock: it never sends headers.
    if (!this.target.socket) response.showCookies();
  }

  offerTokens(offer: Offer): void {
    const [res, { cookies }] = [this.target, offer];
    const response = TokenResponse.on(res);
    response.setCookies(cookies);
    // Shows the cookies at once on a stand-in response, which may be read while it is still held. A
    // real pipelined response has no socket either, but its request comes from a server.
    if (!res.socket && !isFromServer(res)) response.showCookies();
    holdResponse(res, async () => {
      if (!isClientGone(res)) response.reviseCookies(cookies, await offer.confirm());
    });
  }

  onClose(listener: () => void): void {
    const { upgrade, socket, _query } = this.req as Partial<SocketIoRequest> & {
      upgrade?: boolean;
    };
    // A polling session of Socket.IO goes on after its first request, and after that request's socket.
    if (_query?.transport === 'polling') return;
    const res = this.target as ServerResponse | undefined;
    const hasResponse = !upgrade && isFunction((res as Partial<ServerResponse> | undefined)?.once);
    if (hasResponse && this.isClientGone()) return listener();
    if (hasResponse) whenClosed(this.target, listener);
    // A pipelined response has no socket yet, and hears nothing of a hang-up.
    if (socket && !(hasResponse && res?.socket)) whenClosed(socket, listener);
  }

  send({ status, headers, body }: Reply): void {
    const res = this.target;
    for (const [name, value] of Object.entries(headers)) this.setHeader(name, value);
    res.statusCode = status;
    if (body === undefined) return void res.end();
    res.setHeader('Content-Length', Buffer.byteLength(body));
    res.end(body);
  }
}
