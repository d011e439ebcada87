const { setTimeout: sleep } = require('node:timers/promises');
const { createSessions } = require('jwtgate');
const { serveSessions } = require('../../support/sessions');
const { jwt } = require('../../support/tokens');
const { countFailures, newRecord } = require('../support/records');
const { describeEachStore, MAIN_STORES, STORES } = require('../support/stores');

const DRIVERS = ['ioredis 6', 'node-redis 6 on a Cluster', 'postgres 4'];
const stores = [...MAIN_STORES, ...STORES.filter(({ name }) => DRIVERS.includes(name))];
const res = { setHeader() {} };

describeEachStore(
  'with the default timeout',
  ({ kind, open }) => {
    // On these, a call takes several statements more, so that fewer calls outlast the timeout.
    const calls = kind === 'mongodb' || kind === 'mysql' ? 2000 : 10_000;

    test(`${calls} calls of revokeAll at once succeed, while another user is served`, async () => {
      const [store] = await open(1, {});
      const [api, sessions] = [await serveSessions({ store }), createSessions({ ...jwt, store })];
      const subjects = Array.from(
        { length: 100 },
        (_, index) => `user ${index * (calls / 100) + (index % 20)}`,
      );
      for (const sub of subjects) await sessions.start({ sub }, {}, res);
      let failures;
      void countFailures(calls, (index) => sessions.revokeAll(`user ${index}`)).then(
        (count) => (failures = count),
      );
      expect(await api.use(await api.refreshed(await api.tokens()))).toBe('ok');
      expect(failures).toBeUndefined();
      while (failures === undefined) expect(await api.use(await api.tokens())).toBe('ok');
      expect(failures).toBe(0);
      for (const sub of subjects) expect(await sessions.list(sub)).toEqual([]);
    }, 180_000);
  },
  stores,
);

describeEachStore(
  'a stall of the event loop that outlasts the timeout',
  ({ open }) => {
    test.each([
      ['before the call is sent', async () => {}],
      ['in a timer', () => sleep(0)],
      ['just before the timers run', () => new Promise(setImmediate)],
    ])('fails no call: %s', async (_, wait) => {
      const [[store], record] = [await open(1, { timeout: '1s' }), newRecord()];
      await store.add(record, 9);
      const calls = Promise.all([1, 2, 3].map(() => store.get(record.owner, record.id)));
      await wait();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1200);
      expect(await calls).toMatchObject([record, record, record]);
    });
  },
  stores.filter(({ kind }) => kind !== 'memory' && kind !== 'sqlite'),
);
