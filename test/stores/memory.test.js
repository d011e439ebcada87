const { memoryStore } = require('jwtgate');
const { storeContract } = require('jwtgate/testing');
const { mistake } = require('../support/tokens');

/** Holds the clock at 0. A timer joins `timers` only once it is unreferenced. */
function stopTime() {
  const timers = [];
  const now = jest.spyOn(Date, 'now').mockReturnValue(0);
  jest.spyOn(global, 'setTimeout').mockImplementation((run) => ({ unref: () => timers.push(run) }));
  return { now, timers };
}

describe('memoryStore', () => {
  for (const { name, run } of storeContract(memoryStore)) test(name, run);

  test('frees what has expired, with a timer that holds no process and ends with the last record', () => {
    const { now, timers } = stopTime();
    const store = memoryStore();
    for (const expiresAt of [1, 2])
      store.add({ owner: `o${expiresAt}`, id: 'a', revision: 0, expiresAt }, 9);
    const sweepAt = (time) => {
      now.mockReturnValue(time);
      timers.shift()();
      // With the clock set back, only a record that was really freed is gone.
      now.mockReturnValue(0);
      return [store.list('o1').length, store.list('o2').length, timers.length];
    };
    expect([sweepAt(1), sweepAt(2)]).toEqual([
      [0, 1, 1],
      [0, 0, 0],
    ]);
  });

  test('frees 2,000 records in each turn of the event loop, and misses none', () => {
    const { now, timers } = stopTime();
    const [store, owners] = [memoryStore(), Array.from({ length: 5000 }, (_, at) => `o${at}`)];
    for (const owner of owners) store.add({ owner, id: 'a', revision: 0, expiresAt: 1 }, 9);
    const left = [];
    while (timers.length > 0) {
      now.mockReturnValue(1);
      timers.shift()();
      now.mockReturnValue(0);
      left.push(owners.filter((owner) => store.get(owner, 'a')).length);
    }
    expect(left).toEqual([3000, 1000, 0]);
  });

  test('frees an id of once with the same timer', () => {
    const { now, timers } = stopTime();
    memoryStore().once('a', 2);
    const timersAfter = (time) => (now.mockReturnValue(time), timers.shift()(), timers.length);
    expect([timersAfter(1), timersAfter(2)]).toEqual([1, 0]);
  });

  test('gives no id away if its time passes while the store is asked', () => {
    jest.spyOn(Date, 'now').mockReturnValueOnce(9).mockReturnValue(10);
    expect(memoryStore().once('a', 10)).toBe(false);
  });

  test.each([
    [[], /`id` must be a non-empty string, but is undefined/],
    [[7, 1], /`id` must be a non-empty string, but is a number/],
    ...[undefined, null, '1', NaN, Infinity, new Date()].map((time) => [
      ['a', time],
      /`expiresAt` must be a time in milliseconds/,
    ]),
  ])('once names the mistake in %p', (parameters, cause) => {
    expect(mistake(() => memoryStore().once(...parameters))).toMatch(cause);
  });
});
