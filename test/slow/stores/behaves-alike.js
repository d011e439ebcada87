const { createSessions } = require('jwtgate');
const { storeContract } = require('jwtgate/testing');
const { idsIn, newRecord } = require('../support/records');
const { claimsOf, serveSessions } = require('../../support/sessions');
const { jwt } = require('../../support/tokens');

const inAMinute = () => Date.now() + 60_000;
const all = (times, call) => Promise.all(Array.from({ length: times }, (_, index) => call(index)));

/** The tests that every store must pass, for `describeEachStore`. */
function behavesAlike({ kind, open }) {
  test('keeps the contract', async () => {
    const [store] = await open();
    await store.list(newRecord().owner);
    expect(store.once).toEqual(expect.any(Function));
    // The checks that wait for an expiry do so side by side, after the others.
    const checks = storeContract(() => store);
    const waits = ({ name }) => /expired|until/.test(name);
    for (const { run } of checks.filter((check) => !waits(check))) await run();
    await Promise.all(checks.filter(waits).map(({ run }) => run()));
  });

  test('comes up in eight instances at once, where 160 logins of one subject leave exactly the limit', async () => {
    const instances = (await open(8)).map((store) => createSessions({ ...jwt, store }));
    const res = { setHeader() {} };
    await all(160, (index) => instances[index % 8].start({ sub: 'ada' }, {}, res));
    expect(await instances[0].list('ada')).toHaveLength(100);
  });

  test('loses none of the parallel refreshes of one subject, in two instances', async () => {
    const apis = await Promise.all((await open(2)).map((store) => serveSessions({ store })));
    const first = await all(6, () => apis[0].tokens());
    const second = await all(12, (index) => apis[index % 2].refreshed(first[index >> 1]));
    expect(new Set(second.map(({ refresh_token }) => refresh_token)).size).toBe(6);
    for (const { clock } of apis) clock.advance(60);
    await all(6, (index) => apis[1].refreshed(second[index * 2]));
    // Only a rotation that was stored makes the first token a reused one.
    await all(6, (index) => apis[0].refresh(first[index]).expect(401));
    expect(await apis[1].sessions.list('ada')).toEqual([]);
  });

  test('lets one of eight instances replace a record', async () => {
    const [instances, record] = [await open(8), newRecord()];
    await instances[0].add(record, 9);
    await all(8, (index) => instances[index].list(record.owner));
    const answers = await all(8, (index) => instances[index].replace({ ...record, revision: 1 }));
    expect(answers.filter(Boolean)).toHaveLength(1);
  });

  if (kind !== 'memory' && kind !== 'sqlite') {
    test('a refresh overwrites no other write that has its revision, as after a failover', async () => {
      const [store] = await open();
      async function onRefresh(claims) {
        const record = await store.get(claims.sid.slice(0, 16), claims.sid);
        const data = JSON.stringify({ ...JSON.parse(record.data), details: { é: '🔑' } });
        await store.add({ ...record, data }, 100);
        return claims;
      }
      const api = await serveSessions({ store, onRefresh });
      await api.refreshed(await api.tokens());
      expect(await api.sessions.list('ada')).toMatchObject([{ details: { é: '🔑' } }]);
    });
  }

  test('refreshes through a wrapper that encodes each record in place', async () => {
    const [inner] = await open();
    const reverse = (record) =>
      record && Object.assign(record, { data: [...record.data].reverse().join('') });
    const store = {
      ...inner,
      add: (record, limit) => inner.add(reverse(record), limit),
      replace: (record) => inner.replace(reverse(record)),
      get: async (owner, id) => reverse(structuredClone(await inner.get(owner, id))),
      list: async (owner) => structuredClone(await inner.list(owner)).map(reverse),
    };
    const api = await serveSessions({ store });
    await api.refresh(await api.refreshed(await api.tokens())).expect(200);
  });

  test('gives back any subject and claims', async () => {
    const [store] = await open();
    const awkward = `\0 \ud800 \\u0000 '); DROP TABLE x; -- $1 ? "🔑" \u2028`;
    const claims = { sub: awkward, [awkward]: [awkward, 1e21, 0.1, null] };
    const api = await serveSessions({ store, claims: () => claims });
    expect(claimsOf(await api.refreshed(await api.tokens()))).toMatchObject(claims);
    expect(await api.sessions.list(awkward)).toHaveLength(1);
  });

  test('keeps one id under two owners apart', async () => {
    const [store] = await open();
    const first = newRecord({ data: '1' });
    const second = newRecord({ id: first.id, data: '2' });
    for (const record of [first, second]) await store.add(record, 1);
    expect(await store.replace({ ...first, revision: 1 })).toBe(true);
    expect(await store.remove(first.owner, first.id)).toBe(true);
    expect(await store.list(second.owner)).toMatchObject([second]);
  });

  test('goes by the limit of each call, and keeps the place of an id that is added again', async () => {
    const [store] = await open();
    const { owner } = newRecord();
    const records = Array.from({ length: 12 }, () => newRecord({ owner }));
    const ids = records.map(({ id }) => id);
    for (const record of records) await store.add(record, Infinity);
    await store.add({ ...records[1], data: 'again' }, 12);
    expect(await idsIn(store, owner)).toEqual(ids);
    expect(await store.get(owner, ids[1])).toMatchObject({ data: 'again' });
    await store.add(records[11], 3);
    expect(await idsIn(store, owner)).toEqual(ids.slice(9));
  });

  test('lets one instance win an id, which may be any text', async () => {
    const stores = await open(2);
    for (const id of ['\0', '\ud800', '\ud801', "'{é}", 'x'.repeat(10_000)]) {
      const answers = await all(4, (index) => stores[index % 2].once(id, inAMinute() + 0.5));
      expect(answers.sort()).toEqual([false, false, false, true]);
    }
  });

  test('lets nobody win an id whose time is past', async () => {
    const [store] = await open();
    expect(await store.once('a', Date.now())).toBe(false);
    expect(await store.once('a', inAMinute())).toBe(true);
  });
}

module.exports = { behavesAlike };
