import { channel } from 'node:diagnostics_channel';
import { performance } from 'node:perf_hooks';

/** Publishes the outcome of one piece of work, together with the milliseconds since it began. */
export type Publish<Message> = (facts: Omit<Message, 'duration'>) => void;

/** One of jwtgate's diagnostics channels. */
export class Channel<Message extends { duration: number }> {
  readonly #channel: ReturnType<typeof channel>;

  constructor(name: `jwtgate:${string}`) {
    this.#channel = channel(name);
  }

  get hasSubscribers(): boolean {
    return this.#channel.hasSubscribers;
  }

  /** Call it as the work begins. With no subscriber it reads no clock, and gives nothing. */
  begin(): Publish<Message> | undefined {
    return this.#channel.hasSubscribers ? this.#timing() : undefined;
  }

  #timing(): Publish<Message> {
    const startedAt = performance.now();
    return (facts) => this.#channel.publish({ ...facts, duration: performance.now() - startedAt });
  }
}
