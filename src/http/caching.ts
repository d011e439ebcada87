import type { ServerResponse } from 'node:http';
import { isFunction } from '../base/option-checks';
import { canSetHeaders, checkIsResponse } from './arguments';
import { beforeHeaders } from './before-headers';

/** What some cache obeys in place of Cache-Control: RFC 9213's targeted fields, and older ones. */
const OVERRIDING = /^(.+-cache-control|surrogate-control|edge-control|x-accel-expires|expires)$/i;

export function isCachingHeader(name: string): boolean {
  return name.toLowerCase() === 'cache-control' || OVERRIDING.test(name);
}

/** For an answer that no cache may keep, whatever the app has said so far. */
export function forbidCaching(res: ServerResponse): void {
  checkIsResponse(res);
  const names = isFunction((res as Partial<ServerResponse>).getHeaderNames)
    ? res.getHeaderNames()
    : [];
  for (const name of names) if (OVERRIDING.test(name)) res.removeHeader(name);
  res.setHeader('Cache-Control', 'no-store');
  res.setHeader('Pragma', 'no-cache');
}

/** Sets Cache-Control unless the app has. */
export function cacheByDefault(res: ServerResponse, directives: string): void {
  if (canSetHeaders(res) && res.getHeader('Cache-Control') === undefined) {
    res.setHeader('Cache-Control', directives);
  }
}

/** As late as can be, since `express.static` sets its header only if there is none yet. */
export function keepOutOfCaches(res: ServerResponse): void {
  if (!canSetHeaders(res)) return;
  beforeHeaders(res, (send) => {
    cacheByDefault(res, 'private, no-store');
    return send();
  });
}
