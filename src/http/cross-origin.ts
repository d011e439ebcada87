import type { IncomingMessage } from 'node:http';
import { ConfigError, JwtError } from '../errors';
import { textList, type Check } from '../options';
import { quote } from '../text';

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS'];

export const trustedOriginsCheck: Check = (value, name) => {
  textList(value, name);
  // Not `URL.origin`, which is "null" for schemes such as capacitor://.
  const wrong = (value as string[]).find((origin) => !/^[a-z-]+:\/\/[a-z\d.:[\]_-]+$/.test(origin));
  if (wrong === undefined) return;
  throw new ConfigError(
    `\`${name}\` has ${quote(wrong)}. Write each as a browser sends it, such as ` +
      "'https://app.example.com': in lower case, with no path, final slash or wildcard.",
  );
};

function isSameOrigin({ headers }: IncomingMessage): boolean {
  const { origin, 'sec-fetch-site': site } = headers;
  if (site) return site === 'same-origin' || site === 'none';
  // With neither header, the request is not a browser's.
  if (!origin) return true;
  const host = headers.host ?? headers[':authority'];
  return URL.canParse(origin) && new URL(origin).host === host;
}

/** A browser sends cookies whoever asks, so another origin may not use them to change anything. */
export function refuseCrossOrigin(req: IncomingMessage, trustedOrigins: readonly string[]): void {
  const { origin, upgrade } = req.headers;
  const isWebSocket = upgrade?.toLowerCase().includes('websocket') === true;
  if (SAFE_METHODS.includes(req.method as string) && !isWebSocket) return;
  if (trustedOrigins.includes(origin as string) || isSameOrigin(req)) return;
  throw new JwtError('cross_origin', {
    detail:
      `The request comes from ${origin ? quote(origin) : 'another origin'}. ` +
      'If that site is yours, add it to trustedOrigins.',
  });
}
