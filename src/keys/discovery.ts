import { reasonOf } from '../outage';
import { quote } from '../text';
import { isText, own } from '../values';
import { fetchJson, followUrl, showUrl, type FetchSettings } from './fetch-json';

/** OpenID Connect appends its path to the issuer's; RFC 8414 inserts its own before it. */
export function discoveryUrls(issuer: string): [openId: URL, oauth: URL] {
  const { origin, pathname } = new URL(issuer);
  const path = pathname.replace(/\/$/, '');
  return [
    new URL(`${origin}${path}/.well-known/openid-configuration`),
    new URL(`${origin}/.well-known/oauth-authorization-server${path}`),
  ];
}

export async function discoverJwksUrl(
  issuer: string,
  settings: FetchSettings,
  signal: AbortSignal,
): Promise<URL> {
  const [openId, oauth] = discoveryUrls(issuer);
  const { data, url } = await fetchJson(openId, settings, signal).catch((first: unknown) =>
    fetchJson(oauth, settings, signal).catch((second: unknown) => {
      throw new Error([...new Set([reasonOf(first), reasonOf(second)])].join(', and '));
    }),
  );
  const [named, jwksUri] = [own(data, 'issuer'), own(data, 'jwks_uri')];
  if (named !== issuer) {
    const actual = isText(named) ? `the issuer ${quote(named)}` : 'no issuer';
    throw new Error(`${showUrl(url)} names ${actual}, but must name exactly ${quote(issuer)}`);
  }
  if (!isText(jwksUri)) throw new Error(`${showUrl(url)} has no jwks_uri`);
  return followUrl(jwksUri, url, settings.allowHttp);
}
