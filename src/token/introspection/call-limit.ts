import { fetchGlobal } from '../../base/fetch-globals';
import { withTimeout } from '../../base/timeout';
import { IS_WORKERD } from '../../keys/runtime';

const MAX_IN_FLIGHT = 64;
const MAX_WAITING = 1000;

function overloaded(): Error {
  return new Error(`it got no turn, since ${MAX_IN_FLIGHT} other calls were in flight`);
}

/** Limits the calls to a provider. A call's timeout includes its wait for a turn. */
export class CallLimit {
  /** When each running call started. */
  readonly #running = new Map<object, number>();
  /** The newest goes first. Under overload, the oldest would have no time left for its call. */
  readonly #waiting: (() => void)[] = [];

  constructor(private readonly timeoutMs: number) {}

  async run<T>(call: (signal: AbortSignal) => Promise<T>): Promise<T> {
    if (IS_WORKERD) this.#forgetDeadCalls();
    const hasRoom = this.#running.size < MAX_IN_FLIGHT;
    // On workerd, a request cannot be woken by another request.
    if (!hasRoom && (IS_WORKERD || this.#waiting.length >= MAX_WAITING)) throw overloaded();
    const controller = new (fetchGlobal('AbortController'))();
    let start!: () => void;
    const turn = new Promise<void>((resolve) => {
      start = (): void => {
        this.#running.set(start, Date.now());
        resolve();
      };
    });
    if (hasRoom) start();
    else this.#waiting.push(start);
    try {
      return await withTimeout(this.timeoutMs, () => turn.then(() => call(controller.signal)));
    } catch (thrown) {
      throw this.#waiting.includes(start) ? overloaded() : thrown;
    } finally {
      controller.abort();
      this.#leave(start);
    }
  }

  #leave(start: () => void): void {
    const place = this.#waiting.indexOf(start);
    if (place !== -1) this.#waiting.splice(place, 1);
    else if (this.#running.delete(start)) this.#waiting.pop()?.();
  }

  /**
   * workerd drops a request's promises when the request ends, so its call never leaves by itself.
   */
  #forgetDeadCalls(): void {
    for (const [call, startedAt] of this.#running) {
      if (Date.now() - startedAt > this.timeoutMs) this.#running.delete(call);
    }
  }
}
