import { JwtError, toError } from './errors';
import { attempt } from './maybe-async';
import { printable, withoutTokens } from './text';

const MAX_WARNINGS_A_MINUTE = 10;

export function warn(code: string, message: string): void {
  process.emitWarning(printable(withoutTokens(message)), { type: 'JwtgateWarning', code });
}

/**
 * Makes a function that warns only at its first call, for a mistake that each request would repeat.
 */
export function warningOnce(code: string): (message: string) => void {
  let hasWarned = false;
  return (message) => {
    if (!hasWarned) warn(code, message);
    hasWarned = true;
  };
}

/** Calls one of the app's listeners. Nothing waits for it, and its failure is only a warning. */
export function notify(name: string, call: () => unknown): void {
  void attempt(
    call,
    () => undefined,
    (thrown) => warn('callback_failed', `${name} failed: ${reasonOf(thrown)}`),
  );
}

/** Names what went wrong, down to the network error that `fetch` hides in `cause`. */
export function reasonOf(thrown: unknown): string {
  const { message, cause } = toError(thrown);
  const inner = (cause as { code?: unknown } | null | undefined)?.code;
  return printable(typeof inner === 'string' ? `${message} (${inner})` : message);
}

/**
 * Watches a store, a source of keys or a lookup, and raises one process warning for each outage.
 */
export class OutageMonitor {
  #isDown = false;
  #warnedAt: number[] = [];

  constructor(
    private readonly code: 'keys_unavailable' | 'store_unavailable' | 'lookup_unavailable',
    private readonly message?: string,
  ) {}

  succeeded(): void {
    this.#isDown = false;
  }

  failed(detail: string, cause?: unknown): JwtError {
    // Limit the rate of warnings: a source that fails for only some requests would flood the log.
    this.#warnedAt = this.#warnedAt.filter((time) => Date.now() - time < 60_000);
    if (!this.#isDown && this.#warnedAt.length < MAX_WARNINGS_A_MINUTE) {
      this.#isDown = true;
      this.#warnedAt.push(Date.now());
      warn(this.code, detail);
    }
    return new JwtError(this.code, { message: this.message, detail, cause });
  }
}
