import type { ServerResponse } from 'node:http';
import { ConfigError } from '../../base/errors';
import { isFunction } from '../../base/option-checks';
import { isObject, typeName } from '../../base/values';
import { noCaching, overridesCaching } from '../../http/answers';

// Mocks and adapters make partial responses, so each check asks only for what is used.

export function isResponse(res: unknown): res is ServerResponse {
  return isObject(res) && isFunction(res.setHeader);
}

/** Whether headers can be read and set. A socket's handshake may bring a partial response, or none. */
export function canEditHeaders(res: unknown): boolean {
  return (
    isObject(res) && isFunction(res.setHeader) && isFunction(res.getHeader) && !res.headersSent
  );
}

export function checkIsResponse(res: unknown): void {
  if (isResponse(res)) return;
  const actual = isObject(res) ? 'an object with no `setHeader`' : typeName(res);
  throw new ConfigError(
    `A handler takes (req, res, next), but \`res\` is ${actual}. ` +
      'Mount it on a route: it is not a rule or a callback. To call it without a response, ' +
      'pass `next` as the third argument.',
  );
}

export function http2StreamOf(
  res: ServerResponse,
): { destroyed: boolean; closed: boolean } | undefined {
  return (res as { stream?: { destroyed: boolean; closed: boolean } }).stream;
}

/** Whether nobody is left to read the response. */
export function isClientGone(res: ServerResponse): boolean {
  const stream = http2StreamOf(res);
  if (stream) return stream.destroyed || stream.closed;
  // The socket knows of a hang-up first, and the response only a turn later.
  const socket = res.socket ?? (res as Partial<ServerResponse>).req?.socket;
  return res.destroyed || socket?.destroyed === true || socket?.writableEnded === true;
}

export function forbidCaching(res: ServerResponse): void {
  checkIsResponse(res);
  const names = isFunction((res as Partial<ServerResponse>).getHeaderNames)
    ? res.getHeaderNames()
    : [];
  for (const name of names) if (overridesCaching(name)) res.removeHeader(name);
  const earlier = canEditHeaders(res) && res.getHeader('Cache-Control');
  for (const [name, value] of noCaching(earlier)) res.setHeader(name, value);
}
