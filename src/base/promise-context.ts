import { AsyncLocalStorage } from 'node:async_hooks';

/** A value that follows some work through its asynchronous steps. */
export type AsyncContext<T> = Pick<AsyncLocalStorage<T>, 'getStore' | 'disable'> & {
  run<Result>(value: T, work: () => Result): Result;
};

/**
 * Follows `await` and `then`, and nothing else. `AsyncLocalStorage` also follows sockets and timers,
 * so a connection that the work opens would carry its value into the callbacks of other requests.
 */
class PromiseContext<T> implements AsyncContext<T> {
  readonly #values = new WeakMap<Promise<unknown>, T>();
  #current: T | undefined;
  #stop: (() => void) | undefined;

  getStore(): T | undefined {
    return this.#current;
  }

  run<Result>(value: T, work: () => Result): Result {
    this.#stop ??= process.getBuiltinModule('node:v8').promiseHooks.createHook({
      init: (promise) => {
        if (this.#current) this.#values.set(promise, this.#current);
      },
      before: (promise) => (this.#current = this.#values.get(promise)),
      after: () => (this.#current = undefined),
    }) as () => void;
    const outer = this.#current;
    this.#current = value;
    try {
      return work();
    } finally {
      this.#current = outer;
    }
  }

  disable(): void {
    this.#stop?.();
    this.#stop = this.#current = undefined;
  }
}

export function createPromiseContext<T>(): AsyncContext<T> {
  // Bun has no promise hooks.
  return process.versions.bun ? new AsyncLocalStorage<T>() : new PromiseContext<T>();
}
