/**
 * A timeout runs in slices, so that a stall, in which no reply can be read, uses up only one slice.
 */
const SLICES = 4;

/** Rejects when time is up. The work itself goes on, and its late result is dropped. */
export function withTimeout<T>(milliseconds: number, work: () => PromiseLike<T>): Promise<T> {
  // Each store call comes through here, so it makes no promise but this one.
  return new Promise((resolve, reject) => {
    let timer: NodeJS.Timeout;
    const giveUp = (): void => reject(new Error(`no answer within ${milliseconds} ms`));
    const wait = (slicesLeft: number): void => {
      // Node runs timers before it reads sockets. One more timer lets it read what has arrived.
      if (slicesLeft === 0) timer = setTimeout(giveUp, 0);
      else timer = setTimeout(wait, milliseconds / SLICES, slicesLeft - 1);
    };
    const settleBy =
      <Value>(settle: (value: Value) => void) =>
      (value: Value): void => {
        clearTimeout(timer);
        settle(value);
      };
    Promise.resolve(work()).then(settleBy(resolve), settleBy(reject));
    wait(SLICES);
  });
}
