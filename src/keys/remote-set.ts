import type { JwtError } from '../errors';
import { attempt, type MaybePromise } from '../maybe-async';
import { OutageMonitor, reasonOf, warn } from '../outage';
import { isNamed } from './choose';
import type { Key, KeyHints } from './types';

/** Keys that an identity provider publishes, from {@link remoteKeys} or {@link discoverKeys}. */
export interface RemoteKeys {
  /** Fetches the keys now, so that a wrong address shows at start-up. Rejects if that fails. */
  preload(): Promise<void>;
}

export interface RemoteSetSettings {
  /** Where the keys come from, for messages. */
  origin: string;
  /** The only issuer whose tokens the keys may verify, if they were found by discovery. */
  issuer: string | undefined;
  download: () => Promise<Key[]>;
  maxAgeMs: number;
  maxStaleMs: number;
  cooldownMs: number;
  onError: ((error: JwtError) => unknown) | undefined;
}

const FIRST_RETRY_MS = 250;
const MIN_LONGEST_RETRY_MS = 1000;

/** Decides when to fetch. It acts only when asked for a key, so it needs no timer. */
export class RemoteKeySet implements RemoteKeys {
  readonly issuer: string | undefined;
  readonly #settings: RemoteSetSettings;
  readonly #monitor = new OutageMonitor('keys_unavailable');
  #keys: readonly Key[] = [];
  #fetchedAt = -Infinity;
  #triedAt = -Infinity;
  #failure: { detail: string; cause: unknown; retryMs: number } | undefined;
  #fetching: Promise<void> | undefined;

  constructor(settings: RemoteSetSettings) {
    this.issuer = settings.issuer;
    this.#settings = settings;
  }

  async preload(): Promise<void> {
    await this.#fetch();
    this.#throwIfFailing();
  }

  find(hints: KeyHints, choose: (keys: readonly Key[]) => Key[]): MaybePromise<Key[]> {
    const { maxAgeMs, maxStaleMs, cooldownMs } = this.#settings;
    const now = Date.now();
    // If the clock was set back, the distance still counts as time gone by.
    const age = Math.abs(now - this.#fetchedAt);
    const sinceTry = Math.abs(now - this.#triedAt);
    const isUsable = age < Math.max(maxAgeMs, maxStaleMs);
    const chosen = isUsable ? choose(this.#keys) : [];

    const mayHaveRotated = !chosen[0] || !isNamed(chosen[0], hints);
    const isDue = age >= maxAgeMs || (mayHaveRotated && sinceTry >= cooldownMs);
    if (isDue && sinceTry >= (this.#failure?.retryMs ?? 0)) void this.#fetch();
    if (chosen.length > 0) return chosen;

    // While fetches fail, an unknown key may be a new one: that is our outage, not a bad token.
    const afterFetch = (): Key[] => {
      this.#throwIfFailing();
      return choose(this.#keys);
    };
    return this.#fetching ? this.#fetching.then(afterFetch) : afterFetch();
  }

  #throwIfFailing(): void {
    if (this.#failure) throw this.#monitor.failed(this.#failure.detail, this.#failure.cause);
  }

  /** Joins the fetch under way, or starts one. Never rejects. */
  #fetch(): Promise<void> {
    this.#fetching ??= this.#settings.download().then(
      (keys) => {
        this.#finishFetch();
        this.#keys = keys;
        this.#fetchedAt = this.#triedAt;
        this.#failure = undefined;
        this.#monitor.succeeded();
      },
      (cause: unknown) => {
        this.#finishFetch();
        this.#recordFailure(cause);
      },
    );
    return this.#fetching;
  }

  #finishFetch(): void {
    this.#fetching = undefined;
    this.#triedAt = Date.now();
  }

  #recordFailure(cause: unknown): void {
    const { origin, cooldownMs, onError } = this.#settings;
    const detail = `Could not get the keys of ${origin}: ${reasonOf(cause)}.`;
    const doubled = this.#failure ? this.#failure.retryMs * 2 : FIRST_RETRY_MS;
    const retryMs = Math.min(doubled, Math.max(cooldownMs, MIN_LONGEST_RETRY_MS));
    this.#failure = { detail, cause, retryMs };
    const error = this.#monitor.failed(detail, cause);
    void attempt(
      () => onError?.(error),
      () => undefined,
      (thrown) => warn('callback_failed', `onError failed: ${reasonOf(thrown)}`),
    );
  }
}
