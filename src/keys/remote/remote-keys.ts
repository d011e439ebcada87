import { duration, lifetime, timeout, toMilliseconds, type Duration } from '../../base/duration';
import { ConfigError, type JwtError } from '../../base/errors';
import { callback, checkOptions, flag, text, type OptionChecks } from '../../base/option-checks';
import { discoverJwksUrl } from './discovery';
import { fetchJson, globalFetch, parseConfiguredUrl, showUrl } from './fetch-json';
import type { Fetch, FetchSettings } from './fetch-json';
import { readPublishedKeys } from './published-keys';
import { RemoteKeySet } from './remote-key-set';
import type { RemoteKeys } from './types';
import type { Key } from '../types';

/** Options of {@link remoteKeys} and {@link discoverKeys}. */
export interface RemoteKeysOptions {
  /**
   * How long jwtgate trusts a fetched key set, counted from the start of the fetch. A request that
   * arrives shortly before the end of this time starts the next fetch in the background. jwtgate
   * ignores the provider's `Cache-Control` header.
   * @defaultValue `'10m'`
   * @see docs/reference/remote-keys.md#when-jwtgate-fetches
   */
  maxAge?: Duration | undefined;
  /**
   * If a token's `kid` header names none of the fetched keys, jwtgate fetches the keys again, but
   * only if the last fetch was at least this long ago. The wait stops made-up tokens from flooding
   * the provider with requests.
   * @defaultValue `'30s'`
   */
  cooldown?: Duration | undefined;
  /**
   * How long one fetch of the key set may take, including discovery and redirects. A fetch that
   * takes longer has failed.
   * @defaultValue `'5s'`
   * @see docs/reference/limits.md#times
   */
  timeout?: Duration | undefined;
  /**
   * How long jwtgate keeps using the last good key set while new fetches fail, counted from the
   * last successful fetch. After both `maxStale` and `maxAge` have passed, requests get a 503 until
   * a fetch succeeds.
   * @defaultValue `'24h'`
   * @see docs/reference/remote-keys.md#outages
   */
  maxStale?: Duration | undefined;
  /**
   * A function that jwtgate calls in place of the global `fetch`, for example to use a proxy, to
   * add credentials or to fake the provider in a test. Your function must pass `init` to the real
   * `fetch`, because `init` carries the timeout and turns off caching and automatic redirects.
   * @defaultValue the global `fetch`
   * @see docs/reference/remote-keys.md#proxies-and-caches
   */
  fetch?: Fetch | undefined;
  /**
   * Accepts an `http://` URL. Set it only on a network that you trust, because whoever can change
   * the keys in transit can forge tokens. `localhost`, `127.x.x.x` and `[::1]` work without it.
   * @defaultValue `false`
   */
  allowHttp?: boolean | undefined;
  /**
   * Called with a `JwtError` when a fetch fails, even in the background. The error's `detail` says
   * why. If your own process was paused for most of the fetch, as on AWS Lambda, jwtgate calls
   * `onError` only if a request has waited too long for jwtgate to try again.
   * @defaultValue none
   * @see docs/internals/frozen-processes.md#remote-keys
   */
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
    fetch: options.fetch ?? globalFetch,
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
 * Makes a remote key set: a value for the `key` option that fetches public keys from a JWKS URL and
 * keeps them up to date. The URL may also serve Firebase's format: `{ "<kid>": "<certificate>" }`.
 * A guard or verifier with this `key` also needs the options `issuer` and `audience`, or it throws
 * a `ConfigError` at start-up.
 * @example
 * ```ts
 * import { jwtMiddleware, remoteKeys } from 'jwtgate';
 *
 * app.use(jwtMiddleware({
 *   key: remoteKeys('https://login.example.com/.well-known/jwks.json'),
 *   algorithm: 'RS256',
 *   issuer: 'https://login.example.com/',
 *   audience: 'my-api',
 * }));
 * ```
 */
export function remoteKeys(
  url: string | URL | undefined,
  options: RemoteKeysOptions = {},
): RemoteKeys {
  checkOptions('remoteKeys', options, CHECKS);
  return createSet(parseConfiguredUrl(url, 'url', options.allowHttp ?? false), undefined, options);
}

/**
 * Makes a remote key set from a provider's issuer URL. jwtgate reads the URL of the keys from the
 * provider's discovery document, such as `<issuer>/.well-known/openid-configuration`. The keys
 * verify only tokens whose `iss` claim is exactly `issuer`. The guard or verifier that uses the
 * keys must set `audience`.
 * @example
 * ```ts
 * import { discoverKeys, jwtMiddleware } from 'jwtgate';
 *
 * const key = discoverKeys('https://login.example.com/');
 * app.use(jwtMiddleware({ key, algorithm: 'RS256', audience: 'my-api' }));
 * ```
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
