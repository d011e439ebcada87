import { performance } from 'node:perf_hooks';
import { isError } from '../base/errors';
import { fetchGlobal } from '../base/fetch-globals';
import { withTimeout } from '../base/timeout';

const MAX_OVERDUE = 100;

/**
 * One call to a server. `signal` aborts before a failure is reported, to cancel an unsent command.
 */
export type Work<T> = (call: { readonly signal: AbortSignal }) => PromiseLike<T>;

/** The calls to one server that have timed out, and that the driver still has in its queue. */
interface Overdue {
  count: number;
  since: number;
  lastTriedAt: number;
}

/** With its own `commandTimeout`, ioredis rejects a command and yet keeps it queued. */
function isKeptQueued(error: unknown): boolean {
  return isError(error) && error.message === 'Command timed out';
}

async function waitForTurn(turn: Promise<unknown>, maxWaitMs: number | undefined): Promise<void> {
  try {
    await (maxWaitMs === undefined ? turn : withTimeout(maxWaitMs, () => turn));
  } catch {
    // Fails only at its turn, so that the next call does not start early.
    await turn;
    throw new Error('earlier writes for the same user took too long, so this write was not sent');
  }
}

/** Gives each call a time limit, and fails new calls at once while too many are overdue. */
export class Backlog {
  readonly #overdue = new Map<unknown, Overdue>();
  readonly #lastInQueue = new Map<string, Promise<unknown>>();

  constructor(
    private readonly timeoutMs: number,
    private readonly maxOverdue = MAX_OVERDUE,
  ) {}

  /** `server` tells the nodes of a cluster apart, so that one that hangs does not stop the rest. */
  async run<T>(work: Work<T>, server?: unknown): Promise<T> {
    this.#admit(server);
    const call = new (fetchGlobal('AbortController'))();
    const answer = (async () => await work(call))();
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

  /**
   * Like `run`, but the work waits for earlier calls of the same queue. The wait counts as its time.
   * After a wait of more than `maxWaitMs`, the work is not begun.
   */
  async runInTurn<T>(queue: string, work: Work<T>, maxWaitMs?: number): Promise<T> {
    const earlier = this.#lastInQueue.get(queue);
    const own = this.run(async (call) => {
      if (earlier) await waitForTurn(Promise.allSettled([earlier]), maxWaitMs);
      return work(call);
    });
    this.#lastInQueue.set(queue, own);
    try {
      return await own;
    } finally {
      if (this.#lastInQueue.get(queue) === own) this.#lastInQueue.delete(queue);
    }
  }

  // Throws while too many calls are overdue, but lets a trial call through now and then, since a
  // driver may lose calls without settling them. Trials grow rarer: about a hundred in a day-long
  // outage.
  #admit(server: unknown): void {
    const overdue = this.#overdue.get(server);
    if (!overdue || overdue.count < this.maxOverdue) return;
    const now = performance.now();
    if (now - overdue.lastTriedAt < Math.max(this.timeoutMs, (now - overdue.since) / 10)) {
      throw new Error(
        `${overdue.count} earlier calls have had no answer from the server, so this call was not sent`,
      );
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
