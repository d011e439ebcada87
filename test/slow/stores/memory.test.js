const { memoryStore } = require('jwtgate');

test('memoryStore refuses new ids when it is full, forgets none early, and has room once some expire', () => {
  const [store, start] = [memoryStore(), Date.now()];
  const [soon, late] = [start + 600_000, start + 900_000];
  store.once('short', soon);
  for (let id = 1; id < 500_000; id++) store.once(`${id}`, late);
  expect(() => store.once('new', late)).toThrow(/full, with 500000 ids/);
  expect(['short', '1', '499999'].some((id) => store.once(id, late))).toBe(false);
  jest.spyOn(Date, 'now').mockReturnValue(soon);
  expect([store.once('new', late), store.once('1', late)]).toEqual([true, false]);
});
