const { memoryStore } = require('jwtgate');
const { storeContract } = require('jwtgate/testing');
const { mistake } = require('../support/tokens');

describe('memoryStore', () => {
  for (const { name, run } of storeContract(memoryStore)) test(name, run);

  test('frees what has expired, with a timer that holds no process and ends with the last record', () => {
    const timers = [];
    const now = jest.spyOn(Date, 'now').mockReturnValue(0);
    jest
      .spyOn(global, 'setTimeout')
      .mockImplementation((run) => ({ unref: () => timers.push(run) }));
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
});

describe('storeContract', () => {
  const fold = (record) => ({ ...record, owner: record.owner.toLowerCase() });

  test.each([
    [
      'gives back',
      (store) => ({
        add: (record, limit) => store.add({ ...record, data: record.data.slice(0, 255) }, limit),
      }),
    ],
    ['gives back', (store) => ({ list: (owner) => store.list(owner).reverse() })],
    [
      'gives back',
      (store) => ({ get: (owner, id) => store.get(owner, id) ?? store.list(owner)[0] }),
    ],
    ['gives back', () => ({ get() {} })],
    ['keeps owners apart', (store) => ({ add: (record, limit) => store.add(fold(record), limit) })],
    ['replaces a record only', (store) => ({ replace: (record) => (store.add(record, 99), true) })],
    [
      'lets exactly one',
      (store) => ({
        async replace(record) {
          const isNext =
            (await store.get(record.owner, record.id)).revision === record.revision - 1;
          return isNext && (store.add(record, 99), true);
        },
      }),
    ],
    ['tells exactly one', (store) => ({ remove: (owner, id) => (store.remove(owner, id), true) })],
    ['never brings', () => ({ removeAll() {} })],
    ['removes the oldest', (store) => ({ add: (record) => store.add(record, 99) })],
    ['holds the limit', (store) => ({ add: (record, limit) => store.add(record, limit + 1) })],
    [
      'treats an expired',
      (store) => ({ add: (record, limit) => store.add({ ...record, expiresAt: null }, limit) }),
    ],
  ])('"%s …" fails a store with that fault (%#)', async (start, makeFault) => {
    const store = memoryStore();
    const checks = storeContract(async () => ({ ...store, ...makeFault(store) }));
    const { run } = checks.find(({ name }) => name.startsWith(start));
    await expect(run()).rejects.toMatchObject({ code: 'ERR_ASSERTION' });
  });

  test('takes a function', () => {
    expect(mistake(() => storeContract(memoryStore()))).toMatch(/`makeStore` must be a function/);
  });
});
