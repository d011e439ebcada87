import type { JwtError } from '../../base/errors';

/**
 * A remote key set, as {@link remoteKeys} and {@link discoverKeys} return it. Pass it as the `key`
 * option of a guard or verifier. A remote key set cannot sign tokens.
 */
export interface RemoteKeys {
  /**
   * Fetches the keys now, and rejects with the `JwtError` `keys_unavailable` if the fetch fails.
   * Await `preload()` at start-up to find a wrong URL early. Without `preload()`, the first token
   * that needs the keys causes the first fetch.
   */
  preload(): Promise<void>;
  /**
   * Says whether the set can verify tokens now, as for a readiness route. It fetches nothing.
   * @see docs/reference/remote-keys.md#the-status
   */
  status(): RemoteKeysStatus;
}

/** What `status()` of a remote key set returns. */
export interface RemoteKeysStatus {
  /**
   * Whether the set has keys with which it would verify tokens even if the provider were down. This
   * is `false` before the first successful fetch, and after both `maxAge` and `maxStale` have
   * passed.
   */
  usable: boolean;
  /** When the last successful fetch started, or `undefined` if no fetch has succeeded. */
  fetchedAt: Date | undefined;
  /** The error of the last fetch, or `undefined` if that fetch succeeded. Its `detail` says why. */
  lastError: JwtError | undefined;
}

/** A message of the diagnostics channel `jwtgate:keys`: one fetch of a remote key set. */
export interface KeysMessage {
  /** The URL that you gave to `remoteKeys` or `discoverKeys`, without its query. */
  url: string;
  /** `'succeeded'` means that the fetch gave a key set. */
  outcome: 'succeeded' | 'failed';
  /** `'keys_unavailable'` if the fetch failed. */
  code: 'keys_unavailable' | undefined;
  /** How long the fetch took in milliseconds, including discovery and redirects. */
  duration: number;
}
