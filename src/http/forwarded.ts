import type { IncomingMessage } from 'node:http';
import { identityOf } from './fetch-request';

// What the client asked for, before any proxy. These headers need no `trust proxy`: a page of another
// origin cannot set them without a preflight, and a client that forges them misleads only itself.

/** Each proxy adds to the end of such a list, so the first entry is the client's. */
function firstOf(header: string | string[] | undefined): string | undefined {
  return header?.toString().split(',', 1)[0]?.trim() || undefined;
}

/** In RFC 7239's `Forwarded`. */
const PARAMETERS = { proto: /(?:^|;) *proto="?([^";]+)/i, host: /(?:^|;) *host="?([^";]+)/i };

function forwarded({ headers }: IncomingMessage, name: 'proto' | 'host'): string | undefined {
  const standard = firstOf(headers.forwarded) ?? '';
  return firstOf(headers[`x-forwarded-${name}`]) ?? PARAMETERS[name].exec(standard)?.[1];
}

/** Traefik names a WebSocket's scheme `wss`. */
export function isTlsScheme(schemeOrUrl: string): boolean {
  return /^(https|wss)(:|$)/i.test(schemeOrUrl);
}

/**
 * Whether the client is known to have used TLS. Plain HTTP is never known: a proxy may end TLS and
 * say nothing, and a second proxy may overwrite "https" with "http".
 */
export function isOverTls(req: IncomingMessage): boolean {
  const scheme = forwarded(req, 'proto');
  if (scheme !== undefined) return isTlsScheme(scheme);
  // The connection is then the proxy's, and says nothing of the client's.
  if (req.headers['x-forwarded-for'] ?? req.headers.forwarded) return false;
  const original = identityOf(req);
  if (original !== req) return isTlsScheme((original as Request).url);
  return (req.socket as { encrypted?: boolean } | undefined)?.encrypted === true;
}

/** In lower case, and without the port. */
export function hostnameOf(req: IncomingMessage): string | undefined {
  const host = forwarded(req, 'host') ?? firstOf(req.headers.host ?? req.headers[':authority']);
  return host?.toLowerCase().replace(/:\d*$/, '');
}
