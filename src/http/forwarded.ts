import type { IncomingMessage } from 'node:http';
import { fetchRequestOf } from './requests';

// What the client asked for, before any proxy. These headers need no `trust proxy`: a page of another
// origin cannot set them without a preflight, and a client that forges them misleads only itself.

/** The first entry of a forwarding header. It is the client's, since each proxy adds to the end. */
function firstOf(header: string | string[] | undefined): string | undefined {
  return header?.toString().split(',', 1)[0]?.trim() || undefined;
}

/** Patterns for the parameters of RFC 7239's `Forwarded` header. */
const PARAMETERS = { proto: /(?:^|;) *proto="?([^";]+)/i, host: /(?:^|;) *host="?([^";]+)/i };

function forwarded({ headers }: IncomingMessage, name: 'proto' | 'host'): string | undefined {
  const standard = firstOf(headers.forwarded) ?? '';
  return firstOf(headers[`x-forwarded-${name}`]) ?? PARAMETERS[name].exec(standard)?.[1];
}

/** Whether a scheme or URL uses TLS. That includes `wss`, which Traefik sends for a WebSocket. */
export function isTlsScheme(schemeOrUrl: string): boolean {
  return /^(https|wss)(:|$)/i.test(schemeOrUrl);
}

/**
 * Whether the client is known to have used TLS. `false` does not prove plain HTTP: a proxy may end
 * TLS and say nothing, and a second proxy may overwrite "https" with "http".
 */
export function isOverTls(req: IncomingMessage): boolean {
  const scheme = forwarded(req, 'proto');
  if (scheme !== undefined) return isTlsScheme(scheme);
  // Behind a proxy, the socket says nothing about the client's own connection.
  if (req.headers['x-forwarded-for'] ?? req.headers.forwarded) return false;
  const original = fetchRequestOf(req);
  if (original) return isTlsScheme(original.url);
  return (req.socket as { encrypted?: boolean } | undefined)?.encrypted === true;
}

/** The host name that the client asked for, in lower case and without the port. */
export function hostnameOf(req: IncomingMessage): string | undefined {
  const host = forwarded(req, 'host') ?? firstOf(req.headers.host ?? req.headers[':authority']);
  return host?.toLowerCase().replace(/:\d*$/, '');
}
