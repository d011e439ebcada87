import { Channel } from '../../base/channels';
import { shareClass } from '../../base/copies';
import type { JwtError } from '../../base/errors';
import type { MaybePromise } from '../../base/maybe-async';
import { notify, OutageMonitor, reasonOf } from '../../base/warnings';
import { isNamed } from '../choose-keys';
import { IS_WORKERD } from '../runtime';
import { refuseWeakened } from './published-keys';
import { pollFetch, timedFetch, type FetchOutcome, type FetchProgress } from './timed-fetch';
import type { KeysMessage, RemoteKeys, RemoteKeysStatus } from './types';
import type { ChooseKeys, Key, KeyHints } from '../types';

export interface RemoteSetSettings {
  /** Where the keys come from, for messages. */
  origin: string;
  /** The only issuer whose tokens the keys may verify, if they were found by discovery. */
  issuer: string | undefined;
  download: (signal: AbortSignal) => Promise<Key[]>;
  timeoutMs: number;
  maxAgeMs: number;
  maxStaleMs: number;
  cooldownMs: number;
  onError: ((error: JwtError) => unknown) | undefined;
}

/** The keys that a remote set offers for one token. */
export interface Found {
  keys: readonly Key[];
  /** The 503 to throw if none of the keys verifies the token. */
  outage?: JwtError;
}

interface Fetching {
  ended: Promise<FetchOutcome>;
  progress: FetchProgress;
}

interface Failure {
  detail: string;
  error: JwtError;
  outcome: FetchOutcome;
  at: number;
  retryMs: number;
}

const FETCHES = new Channel<KeysMessage>('jwtgate:keys');

const FIRST_RETRY_MS = 250;
const MIN_LONGEST_RETRY_MS = 1000;
const MIN_OUTAGE_MS = 60_000;
/** After waiting this long, not counting the longest freeze, a caller starts no further fetch. */
const PATIENCE_MS = 1000;

/** The time since `time`. It is never negative, so keys still age if the clock is set back. */
function since(time: number): number {
  return Math.abs(Date.now() - time);
}

/**
 * Decides when to fetch, and how long to trust the fetched keys. It fetches only when asked for
 * keys.
 */
export class RemoteKeySet implements RemoteKeys {
  readonly issuer: string | undefined;
  /** Whether any verifier that uses the set has `allowWeakKey`. */
  allowWeakKey = false;
  readonly #settings: RemoteSetSettings;
  /** The age at which a background fetch starts, so that it ends before the keys reach `maxAge`. */
  readonly #refreshAfterMs: number;
  readonly #monitor = new OutageMonitor('keys_unavailable');
  #keys: readonly Key[] = [];
  /**
   * When the last good fetch started. Its end is no guide: a frozen process reads a response late.
   */
  #fetchedAt = -Infinity;
  #failure: Failure | undefined;
  #fetching: Fetching | undefined;

  constructor(settings: RemoteSetSettings) {
    const { issuer, maxAgeMs, timeoutMs } = settings;
    this.issuer = issuer;
    this.#settings = settings;
    this.#refreshAfterMs = Math.max(maxAgeMs / 2, maxAgeMs * 0.9 - timeoutMs);
  }

  async preload(): Promise<void> {
    const askedAt = Date.now();
    for (;;) {
      const outcome = await this.#waitFor(this.#fetch());
      if (outcome.keys) return;
      if (this.#isFinal(outcome, askedAt)) return this.#throwIfFailing();
    }
  }

  status(): RemoteKeysStatus {
    return {
      usable: this.#keys.length > 0 && this.#mayServeStale(),
      fetchedAt: Number.isFinite(this.#fetchedAt) ? new Date(this.#fetchedAt) : undefined,
      lastError: this.#failure?.error,
    };
  }

  /** The keys that may be used without waiting. Near `maxAge`, this starts a background fetch. */
  trustedKeys(): readonly Key[] {
    const age = since(this.#fetchedAt);
    if (age < this.#refreshAfterMs) return this.#keys;
    if (age >= this.#settings.maxAgeMs && !(this.#isInOutage() && this.#mayServeStale())) return [];
    this.#fetchUnlessBackingOff();
    return this.#keys;
  }

  /**
   * Finds keys for a token that no loaded key verifies. Waits for a fetch if one is due or running.
   */
  find(hints: KeyHints, choose: ChooseKeys, askedAt = Date.now()): MaybePromise<Found> {
    const { maxAgeMs, cooldownMs } = this.#settings;
    const chosen = choose(this.trustedKeys());
    if (chosen[0] && isNamed(chosen[0], hints)) return { keys: chosen };

    const triedAt = this.#failure?.at ?? this.#fetchedAt;
    if (since(this.#fetchedAt) >= maxAgeMs || since(triedAt) >= cooldownMs) {
      this.#fetchUnlessBackingOff();
    }
    if (!this.#fetching) return this.#conclude(hints, choose);
    return this.#waitFor(this.#fetching).then((outcome) =>
      this.#isFinal(outcome, askedAt)
        ? this.#conclude(hints, choose)
        : this.find(hints, choose, askedAt),
    );
  }

  /**
   * Whether a fetch failed recently. After an older failure the provider may be back, with new
   * keys.
   */
  #isInOutage(): boolean {
    if (!this.#failure) return false;
    const { at, retryMs } = this.#failure;
    return since(at) < Math.max(MIN_OUTAGE_MS, 2 * (retryMs + this.#settings.timeoutMs));
  }

  #mayServeStale(): boolean {
    const { maxAgeMs, maxStaleMs } = this.#settings;
    return since(this.#fetchedAt) < Math.max(maxAgeMs, maxStaleMs);
  }

  /**
   * Whether a waiting caller accepts this outcome. If a freeze spoilt the fetch, it may try again.
   */
  #isFinal(outcome: FetchOutcome, askedAt: number): boolean {
    if (!outcome.wasFrozen) return true;
    if (since(askedAt) - outcome.longestPauseMs < PATIENCE_MS) return false;
    if (!outcome.keys && this.#failure?.outcome !== outcome) this.#recordFailure(outcome);
    return true;
  }

  /**
   * Gives the keys to try. While fetches fail, it adds a 503 unless the token names a known key.
   */
  #conclude(hints: KeyHints, choose: ChooseKeys): Found {
    if (!this.#failure) return { keys: choose(this.#keys) };
    const keys = this.#mayServeStale() ? choose(this.#keys) : [];
    if (keys[0] && isNamed(keys[0], hints)) return { keys };
    return {
      keys,
      outage: this.#monitor.failed(this.#failure.detail, this.#failure.outcome.cause),
    };
  }

  #throwIfFailing(): void {
    if (this.#failure)
      throw this.#monitor.failed(this.#failure.detail, this.#failure.outcome.cause);
  }

  #fetchUnlessBackingOff(): void {
    if (!this.#failure || since(this.#failure.at) >= this.#failure.retryMs) this.#fetch();
  }

  #waitFor(fetching: Fetching): Promise<FetchOutcome> {
    if (!IS_WORKERD) return fetching.ended;
    return pollFetch(fetching.progress).then((outcome) => {
      if (this.#fetching === fetching) this.#fetching = undefined;
      return outcome;
    });
  }

  /** Gives the fetch under way, or starts one. Its promise never rejects. */
  #fetch(): Fetching {
    if (this.#fetching) return this.#fetching;
    const { download, timeoutMs, origin: url } = this.#settings;
    const downloadSuccessor = async (signal: AbortSignal): Promise<Key[]> => {
      const keys = await download(signal);
      if (!this.allowWeakKey) refuseWeakened(keys, this.#keys);
      return keys;
    };
    const progress: FetchProgress = { lastPulseAt: Date.now() };
    const publish = FETCHES.begin();
    const ended = timedFetch(downloadSuccessor, timeoutMs, progress).then((outcome) => {
      // A fetch that was given up for dead must not replace the keys of its successor.
      if (this.#fetching?.progress !== progress) return outcome;
      progress.outcome = outcome;
      this.#fetching = undefined;
      if (outcome.keys) {
        this.#keys = outcome.keys;
        this.#fetchedAt = outcome.startedAt;
        this.#failure = undefined;
        this.#monitor.succeeded();
      } else if (!outcome.wasFrozen) {
        this.#recordFailure(outcome);
      }
      const code = outcome.keys ? undefined : 'keys_unavailable';
      publish?.({ url, outcome: code ? 'failed' : 'succeeded', code });
      return outcome;
    });
    return (this.#fetching = { ended, progress });
  }

  #recordFailure(outcome: FetchOutcome): void {
    const { cause } = outcome;
    const { origin, cooldownMs, onError } = this.#settings;
    const detail = `Could not get the keys of ${origin}: ${reasonOf(cause)}.`;
    const doubled = this.#failure ? this.#failure.retryMs * 2 : FIRST_RETRY_MS;
    const retryMs = Math.min(doubled, Math.max(cooldownMs, MIN_LONGEST_RETRY_MS));
    const error = this.#monitor.failed(detail, cause);
    this.#failure = { detail, error, outcome, at: Date.now(), retryMs };
    notify('onError', () => onError?.(error));
  }
}
shareClass('RemoteKeySet', RemoteKeySet);
