import { performance } from 'node:perf_hooks';
import { isError } from '../base/errors';
import { fetchGlobal } from '../base/fetch-globals';
import { withTimeout } from '../base/timeout';

const MAX_OVERDUE = 100;

/** `signal` aborts before a failure is reported, so that what is not yet sent can be held back. */
export type Work<T> = (call: { readonly signal: AbortSignal }) => PromiseLike<T>;

/** The calls to one server that we gave up on, and that its client still holds. */
interface Overdue {
  count: number;
  since: number;
  lastTriedAt: number;
}

/** With its own `commandTimeout`, ioredis rejects a command and yet keeps it queued. */
function isKeptQueued(error: unknown): boolean {
  return isError(error) && error.message === 'Command timed out';
}

/** Gives each call a time limit, and stops handing calls to a client that only piles them up. */
export class Backlog {
  readonly #overdue = new Map<unknown, Overdue>();

  constructor(private readonly timeoutMs: number) {}

  /** `server` tells the nodes of a cluster apart, so that one that hangs does not stop the rest. */
  async run<T>(work: Work<T>, server?: unknown): Promise<T> {
    this.#admit(server);
    const call = new (fetchGlobal('AbortController'))();
    const answer = (async () => work(call))();
    try {
      const result = await withTimeout(this.timeoutMs, () => answer);
      this.#overdue.delete(server);
      return result;
    } catch (error) {
      call.abort();
      this.#countUntilSettled(answer, server);
      throw error;
    }
  }

  // A client may drop calls without a word, so one is let through now and then: ever more rarely,
  // which keeps them to about a hundred in a day.
  #admit(server: unknown): void {
    const overdue = this.#overdue.get(server);
    if (!overdue || overdue.count < MAX_OVERDUE) return;
    const now = performance.now();
    if (now - overdue.lastTriedAt < Math.max(this.timeoutMs, (now - overdue.since) / 10)) {
      throw new Error(`${overdue.count} earlier calls have had no answer`);
    }
    overdue.lastTriedAt = now;
  }

  #countUntilSettled(answer: Promise<unknown>, server: unknown): void {
    const now = performance.now();
    const overdue = this.#overdue.get(server) ?? { count: 0, since: now, lastTriedAt: now };
    this.#overdue.set(server, overdue);
    overdue.count++;
    const release = (): void => {
      if (--overdue.count === 0 && this.#overdue.get(server) === overdue) {
        this.#overdue.delete(server);
      }
    };
    answer.then(release, (error: unknown) => isKeptQueued(error) || release());
  }
}
