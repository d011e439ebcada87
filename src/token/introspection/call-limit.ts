import { fetchGlobal } from '../../base/fetch-globals';
import { withTimeout } from '../../base/timeout';
import { IS_WORKERD } from '../../keys/runtime';

const MAX_IN_FLIGHT = 64;
const MAX_WAITING = 1000;

/** Limits the calls to a provider. A call's timeout includes its wait for a turn. */
export class CallLimit {
  /** When each running call started. */
  readonly #running = new Map<object, number>();
  readonly #waiting = new Set<() => void>();

  constructor(private readonly timeoutMs: number) {}

  async run<T>(call: (signal: AbortSignal) => Promise<T>): Promise<T> {
    if (IS_WORKERD) this.#forgetDeadCalls();
    const hasRoom = this.#running.size < MAX_IN_FLIGHT;
    // On workerd, a request cannot be woken by another request.
    if (!hasRoom && (IS_WORKERD || this.#waiting.size >= MAX_WAITING)) {
      throw new Error(`${this.#running.size + this.#waiting.size} other calls are under way`);
    }
    const controller = new (fetchGlobal('AbortController'))();
    let start!: () => void;
    const turn = new Promise<void>((resolve) => {
      start = (): void => {
        this.#waiting.delete(start);
        this.#running.set(start, Date.now());
        resolve();
      };
    });
    if (hasRoom) start();
    else this.#waiting.add(start);
    try {
      return await withTimeout(this.timeoutMs, () => turn.then(() => call(controller.signal)));
    } finally {
      controller.abort();
      this.#waiting.delete(start);
      if (this.#running.delete(start)) this.#waiting.values().next().value?.();
    }
  }

  /** workerd drops a request's promises when the request ends, so its call never leaves by itself. */
  #forgetDeadCalls(): void {
    for (const [call, startedAt] of this.#running) {
      if (Date.now() - startedAt > this.timeoutMs) this.#running.delete(call);
    }
  }
}
