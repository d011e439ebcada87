import type { IncomingMessage } from 'node:http';
import { URL } from 'node:url';
import { quote, withoutTokens } from '../base/text';
import { toList } from '../base/values';
import { wholePathOf } from '../http/requests';
import type { DpopOptions } from './options';
import { badProof } from './refusals';

/** Throws unless a proof's `htu` is the URL of this request. */
export type UrlCheck = (htu: string, req: IncomingMessage) => void;

/** Normalises escapes by RFC 3986 §6.2.2: "%7e" becomes "~", but "%2f" becomes "%2F", not "/". */
function withPlainEscapes(url: string): string {
  return url.replace(/%[\da-f]{2}/gi, (escape) => {
    const character = String.fromCharCode(parseInt(escape.slice(1), 16));
    return /[\w.~-]/.test(character) ? character : escape.toUpperCase();
  });
}

/** The URL parser normalises the case of scheme and host, a default port, and dot segments. */
function normalise(url: string): string | undefined {
  return URL.canParse(url) ? withPlainEscapes(new URL(url).href) : undefined;
}

function show(url: string): string {
  return quote(withoutTokens(url));
}

export function createUrlCheck(baseUrl: DpopOptions['baseUrl']): UrlCheck {
  const bases = toList(baseUrl).map((base) => new URL(base as string).href.replace(/\/+$/, ''));

  return (htu, req) => {
    const [claimed] = htu.split(/[?#]/, 1) as [string];
    const path = wholePathOf(req);
    // A target must begin with "/". Any other text would become part of the base URL's host.
    if (!path.startsWith('/')) throw badProof("The request's target is not a path.");
    const urls = bases.map((base) => base + path);
    // The bare base URL matches the path "/", which is what a proxy leaves when it strips a prefix.
    if (urls.includes(claimed) || (path === '/' && bases.includes(claimed))) return;
    // Dot segments in the request's path stay, since a router does not treat /admin/../me as /me.
    if (urls.map(withPlainEscapes).includes(normalise(claimed) as string)) return;
    throw badProof(
      `The proof's "htu" is ${show(claimed)}, but the request is for ` +
        `${urls.map(show).join(' or ')}. If the proof is right, correct \`dpop.baseUrl\`.`,
    );
  };
}
