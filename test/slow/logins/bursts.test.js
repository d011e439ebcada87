const { AsyncLocalStorage } = require('node:async_hooks');
const { setTimeout: sleep } = require('node:timers/promises');
const { createOneTimeTokens, createSessions, memoryStore } = require('jwtgate');
const { eventually } = require('../../support/http');
const { captureWarnings, jwt } = require('../../support/tokens');

const burst = (count, call) => Array.from({ length: count }, (_, index) => call(`user ${index}`));

/** A memory store that answers in a later turn of the event loop, and counts the calls in flight. */
function distantStore() {
  const store = { mostAtOnce: 0 };
  let inFlight = 0;
  for (const [name, method] of Object.entries(memoryStore())) {
    store[name] = async (...parameters) => {
      store.mostAtOnce = Math.max(store.mostAtOnce, ++inFlight);
      await new Promise(setImmediate);
      inFlight--;
      return method(...parameters);
    };
  }
  return store;
}

/** Revokes once, and gives the record that counts revocations. */
async function counterIn(store) {
  const replace = jest.spyOn(store, 'replace');
  await createSessions({ ...jwt, store }).revokeAll('first');
  return replace.mock.calls[0][0];
}

describe('a burst of calls', () => {
  test.each([
    ['revokeAll', ({ sessions }, sub) => sessions.revokeAll(sub)],
    ['revoke', ({ sessions }, sub) => sessions.revoke(sub.replace(' ', '').padEnd(32, 'x'))],
    ['issue', ({ links }, sub) => links.issue({ sub })],
    ['revokeAll of one-time tokens', ({ links }, sub) => links.revokeAll(sub)],
  ])('of %s has 16 at the store at once', async (_, call) => {
    const store = distantStore();
    const sessions = createSessions({ ...jwt, store });
    const links = createOneTimeTokens({ purpose: 'reset', store });
    await Promise.all(burst(200, (sub) => call({ sessions, links }, sub)));
    expect(store.mostAtOnce).toBe(16);
  });

  test('over many tenants shares writes of the counter, and leaves no rival', async () => {
    const [{ owner }, store] = [await counterIn(memoryStore()), distantStore()];
    const replace = jest.spyOn(store, 'replace');
    await Promise.all(
      burst(160, (issuer) => createSessions({ ...jwt, issuer, store }).revokeAll('a')),
    );
    expect(replace.mock.calls.length).toBeLessThan(40);
    expect(await store.list(owner)).toHaveLength(1);
  });

  test('is not starved by later calls', async () => {
    const store = distantStore();
    const sessions = createSessions({ ...jwt, store });
    const links = createOneTimeTokens({ purpose: 'reset', store });
    let [isOver, issued] = [false, 0];
    const calls = Promise.all(burst(200, sessions.revokeAll)).then(() => (isOver = true));
    await Promise.all(
      burst(32, async (sub) => {
        for (; !isOver && issued < 2000; issued++) await links.issue({ sub });
      }),
    );
    await calls;
    expect(issued).toBeLessThan(2000);
  });

  test("keeps the order of one subject's calls", async () => {
    const links = createOneTimeTokens({ purpose: 'reset', store: memoryStore() });
    const issue = (sub) => links.issue({ sub });
    const calls = burst(200, (sub) => Promise.all([issue(sub), links.revokeAll(sub), issue(sub)]));
    for (const [before, , after] of await Promise.all(calls)) {
      await expect(links.peek(before)).rejects.toMatchObject({ code: 'one_time_token_invalid' });
      expect(await links.peek(after)).toHaveProperty('sub');
    }
  });

  test.each([
    ['once', 'mockRejectedValueOnce', (failed) => failed > 0 && failed <= 16],
    ['always, as when it is full', 'mockRejectedValue', (failed) => failed === 300],
  ])('keeps its pace and removes all if the counter fails %s', async (_, fail, isExpected) => {
    captureWarnings();
    const store = distantStore();
    jest.spyOn(store, 'replace')[fail](new Error('lost'));
    const removeAll = jest.spyOn(store, 'removeAll');
    const outcomes = await Promise.allSettled(
      burst(300, createSessions({ ...jwt, store }).revokeAll),
    );
    expect(isExpected(outcomes.filter(({ reason }) => reason).length)).toBe(true);
    expect([store.mostAtOnce, removeAll.mock.calls.length]).toEqual([16, 300]);
  });

  test.each([
    ['the counter', 'replace', () => true],
    ['a third of the subjects', 'removeAll', (count) => count % 3 === 0],
  ])('is not held up by a dead shard that has %s', async (_, method, isDead) => {
    captureWarnings();
    const store = distantStore();
    const original = store[method];
    let [count, rounds, timeout] = [0, 0, undefined];
    store[method] = async (...parameters) => {
      if (!isDead(++count)) return original(...parameters);
      await (timeout ??= sleep(300).then(() => (rounds++, (timeout = undefined))));
      throw new Error('no answer');
    };
    await Promise.allSettled(burst(1000, createSessions({ ...jwt, store }).revokeAll));
    expect(rounds).toBeGreaterThan(1);
    expect(rounds).toBeLessThan(10);
  });

  test('on a store and on its copy raises both counters', async () => {
    const stores = [distantStore(), distantStore()];
    const counter = await counterIn(stores[0]);
    await stores[1].add(counter, 1);
    await Promise.all(stores.map((store) => createSessions({ ...jwt, store }).revokeAll('ada')));
    for (const { list } of stores)
      expect(await list(counter.owner)).toMatchObject([{ revision: 2 }]);
  });

  test('lets a later call go first', async () => {
    const sessions = createSessions({ ...jwt, store: distantStore() });
    let done = 0;
    const calls = burst(2000, (sub) => sessions.revokeAll(sub).then(() => done++));
    await calls[0];
    await sessions.revokeAll('ada');
    expect(done).toBeLessThan(200);
    await Promise.all(calls);
  });

  test('fails within a few timeouts in an outage, and the next burst is paced again', async () => {
    captureWarnings();
    const store = distantStore();
    const links = createOneTimeTokens({ purpose: 'reset', store });
    const hung = [];
    const hang = jest.spyOn(store, 'removeAll');
    hang.mockImplementation(() => new Promise((_, fail) => hung.push(fail)));
    const outcomes = Promise.allSettled(burst(1000, (sub) => links.revokeAll(sub)));
    for (const count of [16, 176, 808]) {
      await eventually(() => expect(hung).toHaveLength(count));
      await sleep(300);
      for (const fail of hung.splice(0)) fail(new Error('no answer'));
    }
    expect(new Set((await outcomes).map(({ reason }) => reason.status))).toEqual(new Set([503]));
    hang.mockRestore();
    await Promise.all(burst(200, (sub) => links.revokeAll(sub)));
    expect(store.mostAtOnce).toBe(16);
  });
});

test('a revocation removes the rival counters that 0.2.0 left, and still stops a login under way', async () => {
  const store = memoryStore();
  const counter = await counterIn(store);
  for (let index = 1; index < 1000; index++) {
    store.add({ ...counter, id: `${counter.owner}${index}`, revision: 0 }, 1000);
  }
  let answer;
  const auth = () => new Promise((resolve) => (answer = resolve));
  const sessions = createSessions({ ...jwt, store, auth, claims: () => ({ sub: 'ada' }) });
  const body = { email: 'ada', password: 'old' };
  const login = sessions.identify({ method: 'POST', headers: {}, body });
  await eventually(() => expect(answer).toBeDefined());
  await sessions.revokeAll('ada');
  expect(store.list(counter.owner).map(({ id }) => id)).toEqual([counter.id]);
  answer(true);
  await expect(login).rejects.toMatchObject({ code: 'credentials_invalid' });
});

test("a store that picks a tenant's data by async context stops that tenant's login", async () => {
  const [tenant, store] = [new AsyncLocalStorage(), {}];
  const [a, b] = [distantStore(), distantStore()];
  for (const name in memoryStore()) store[name] = (...call) => tenant.getStore()[name](...call);
  let answer;
  const auth = () => new Promise((resolve) => (answer = resolve));
  const sessions = createSessions({ ...jwt, store, auth, claims: () => ({ sub: 'bo' }) });
  const body = { email: 'bo', password: 'old' };
  const login = tenant.run(b, sessions.identify, { method: 'POST', headers: {}, body });
  await eventually(() => expect(answer).toBeDefined());
  await Promise.all([
    tenant.run(a, sessions.revokeAll, 'ada'),
    tenant.run(b, sessions.revokeAll, 'bo'),
  ]);
  answer(true);
  await expect(login).rejects.toMatchObject({ code: 'credentials_invalid' });
});
