import { duration, lifetime, timeout, toMilliseconds, type Duration } from '../../base/duration';
import { ConfigError, type JwtError } from '../../base/errors';
import { fetchGlobal } from '../../base/fetch-globals';
import { callback, checkOptions, flag, text, type OptionChecks } from '../../base/option-checks';
import { discoverJwksUrl } from './discovery';
import { fetchJson, parseConfiguredUrl, showUrl } from './fetch-json';
import type { Fetch, FetchSettings } from './fetch-json';
import { readPublishedKeys } from './published-keys';
import { RemoteKeySet, type RemoteKeys } from './remote-key-set';
import type { Key } from '../types';

/** Options of {@link remoteKeys} and {@link discoverKeys}. */
export interface RemoteKeysOptions {
  /** How long a set is trusted. It is fetched again shortly before. Default: 10 minutes. */
  maxAge?: Duration | undefined;
  /** The least time between fetches for an unknown `kid`. Default: 30 seconds. */
  cooldown?: Duration | undefined;
  /** For one whole fetch, discovery included. Default: 5 seconds. */
  timeout?: Duration | undefined;
  /** How long the last good set serves while fetches fail. Default: 24 hours. */
  maxStale?: Duration | undefined;
  fetch?: Fetch | undefined;
  /** Permits plain HTTP to a host other than loopback. */
  allowHttp?: boolean | undefined;
  /** Called for each fetch that fails. */
  onError?: ((error: JwtError) => unknown) | undefined;
}

const CHECKS: OptionChecks<RemoteKeysOptions> = {
  maxAge: lifetime,
  cooldown: duration,
  timeout,
  maxStale: duration,
  fetch: callback,
  allowHttp: flag,
  onError: callback,
};

function createSet(
  address: URL,
  issuer: string | undefined,
  options: RemoteKeysOptions,
): RemoteKeys {
  const settings: FetchSettings = {
    fetch: options.fetch ?? ((url, init) => fetchGlobal('fetch')(url, init)),
    allowHttp: options.allowHttp ?? false,
  };

  const download = async (signal: AbortSignal): Promise<Key[]> => {
    const jwksUrl = issuer ? await discoverJwksUrl(issuer, settings, signal) : address;
    const { data, url } = await fetchJson(jwksUrl, settings, signal);
    return readPublishedKeys(data, url, signal);
  };
  return new RemoteKeySet({
    origin: showUrl(address),
    issuer,
    download,
    timeoutMs: toMilliseconds(options.timeout ?? '5s'),
    maxAgeMs: toMilliseconds(options.maxAge ?? '10m'),
    maxStaleMs: toMilliseconds(options.maxStale ?? '24h'),
    cooldownMs: toMilliseconds(options.cooldown ?? '30s'),
    onError: options.onError,
  });
}

/**
 * The keys published at a JWKS URL, kept fresh.
 * @example jwtMiddleware({ key: remoteKeys(jwksUrl), algorithm: 'RS256', issuer, audience })
 */
export function remoteKeys(
  url: string | URL | undefined,
  options: RemoteKeysOptions = {},
): RemoteKeys {
  checkOptions('remoteKeys', options, CHECKS);
  return createSet(parseConfiguredUrl(url, 'url', options.allowHttp ?? false), undefined, options);
}

/**
 * An issuer's keys, found by OpenID or RFC 8414 discovery, and good for its tokens alone.
 * @example jwtMiddleware({ key: discoverKeys(issuer), algorithm: 'RS256', audience })
 */
export function discoverKeys(
  issuer: string | undefined,
  options: RemoteKeysOptions = {},
): RemoteKeys {
  checkOptions('discoverKeys', options, CHECKS);
  text(issuer, 'issuer');
  const url = parseConfiguredUrl(issuer, 'issuer', options.allowHttp ?? false);
  if (url.search || url.hash || url.pathname.includes('/.well-known/')) {
    throw new ConfigError(
      '`issuer` must be the "iss" of the tokens: no query, fragment or /.well-known/ path.',
    );
  }
  return createSet(url, issuer, options);
}
