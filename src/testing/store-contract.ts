import { deepEqual, equal } from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MaybePromise } from '../base/maybe-async';
import { callback } from '../base/option-checks';
import { newLoginId, ownerOfLogin } from '../logins/record';
import { hasOnce } from '../stores/once';
import { storeCheck, type LoginRecord, type SessionStore } from '../stores/store';

/** One of the checks that `storeContract` returns. */
export interface StoreCheck {
  /** What the check expects of the store. Use it as the name of the test. */
  name: string;
  /** Runs the check. The promise rejects if the store fails the check. */
  run: () => Promise<void>;
}

type MakeRecord = (changes?: Partial<LoginRecord>) => LoginRecord;

type StoreTest<Store = SessionStore> = (store: Store, record: MakeRecord) => Promise<void>;

const LIMIT = 100;
const SHORT_LIFE_MS = 500;
const LONG_LIFE_MS = 600_000;

// Turns a record into text to compare, since a store may add fields or build objects in another
// realm.
function show(record: LoginRecord | undefined): string {
  const { owner, id, revision, expiresAt, data } = record ?? {};
  return record ? JSON.stringify({ owner, id, revision, expiresAt, data }) : 'no record';
}

/** Both `list` and `get` must give the records kept, in order, and none of those gone. */
async function assertHolds(
  store: SessionStore,
  kept: LoginRecord[],
  gone: LoginRecord[] = [],
): Promise<void> {
  const { owner } = [...kept, ...gone][0] as LoginRecord;
  deepEqual([...(await store.list(owner))].map(show), kept.map(show));
  for (const record of kept) equal(show(await store.get(owner, record.id)), show(record));
  for (const { id } of gone) equal(show(await store.get(owner, id)), 'no record');
}

async function addAll(store: SessionStore, records: LoginRecord[], limit = LIMIT): Promise<void> {
  for (const record of records) await store.add(record, limit);
}

async function countTrue(times: number, call: () => MaybePromise<boolean>): Promise<number> {
  const answers = await Promise.all(Array.from({ length: times }, async () => call()));
  return answers.filter(Boolean).length;
}

/** `once` is optional, so a store without it passes. */
function ifHasOnce(check: StoreTest<Required<SessionStore>>): StoreTest {
  return async (store, record) => (hasOnce(store) ? check(store, record) : undefined);
}

const CHECKS: Record<string, StoreTest> = {
  async 'gives back what was added, in order, and nothing else'(store, record) {
    const data = `1 2 3 {"é":"密码 🔑\\n'"}${'x'.repeat(40_000)}`;
    const added = [record({ data }), record({ expiresAt: null }), record(), record()];
    await addAll(store, added);
    await assertHolds(store, added, [record()]);
  },

  async 'keeps owners apart, even those that differ only in case'(store, record) {
    const [lower, upper] = ['a', 'A'].map((first) => {
      const id = first + record().id.slice(1);
      return record({ id, owner: ownerOfLogin(id) });
    }) as [LoginRecord, LoginRecord];
    await addAll(store, [lower, upper], 1);
    await assertHolds(store, [lower], [upper]);
    await store.removeAll(lower.owner);
    await assertHolds(store, [upper]);
  },

  async 'replaces a record only with its next revision, keeping its place'(store, record) {
    const [first, second] = [record(), record()];
    await addAll(store, [first, second]);
    const next = { ...first, revision: 1, data: 'next', expiresAt: null };
    equal(await store.replace({ ...next, revision: 2 }), false);
    equal(await store.replace(next), true);
    equal(await store.replace({ ...next, data: 'stale' }), false);
    await assertHolds(store, [next, second]);
  },

  async 'lets exactly one of many parallel replacements win'(store, record) {
    const first = record();
    await store.add(first, LIMIT);
    equal(await countTrue(20, () => store.replace({ ...first, revision: 1 })), 1);
  },

  async 'tells exactly one of many parallel removals that it removed'(store, record) {
    const [first, second] = [record(), record()];
    await addAll(store, [first, second]);
    equal(await countTrue(20, () => store.remove(first.owner, first.id)), 1);
    await assertHolds(store, [second], [first]);
  },

  async 'never brings a removed record back'(store, record) {
    const [first, second] = [record(), record()];
    await addAll(store, [first, second]);
    await store.remove(first.owner, first.id);
    equal(await store.replace({ ...first, revision: 1 }), false);
    await store.removeAll(first.owner);
    equal(await store.replace({ ...second, revision: 1 }), false);
    await assertHolds(store, [], [first, second]);
  },

  async 'removes the oldest records past the limit'(store, record) {
    const added = Array.from({ length: 5 }, () => record());
    await addAll(store, added, 3);
    await assertHolds(store, added.slice(2), added.slice(0, 2));
  },

  async 'holds the limit under parallel additions'(store, record) {
    await Promise.all(Array.from({ length: 20 }, async () => store.add(record(), 3)));
    equal((await store.list(record().owner)).length, 3);
  },

  async 'treats an expired record as gone, and an extended one as there'(store, record) {
    const expiresAt = Date.now() + SHORT_LIFE_MS;
    const [extended, expiring] = [record({ expiresAt }), record({ expiresAt })];
    const next = record({ id: extended.id, revision: 1 });
    await store.add(extended, LIMIT);
    equal(await store.replace(next), true);
    await store.add(expiring, LIMIT);
    await sleep(SHORT_LIFE_MS + 50);
    await assertHolds(store, [next], [expiring]);
    equal(await store.replace(record({ id: expiring.id, revision: 1 })), false);
    const newest = record();
    await store.add(newest, 2);
    await assertHolds(store, [next, newest], [expiring]);
  },

  'once, if there, is true for exactly one of many parallel callers': ifHasOnce(
    async (store, record) => {
      const [{ id }, expiresAt] = [record(), Date.now() + LONG_LIFE_MS];
      equal(await countTrue(20, () => store.once(id, expiresAt)), 1);
      equal(await store.once(id, expiresAt), false);
    },
  ),

  'once, if there, keeps ids apart from each other and from records': ifHasOnce(
    async (store, record) => {
      const [kept, expiresAt] = [record(), Date.now() + LONG_LIFE_MS];
      const ids = [kept.id, kept.owner, `${kept.id}a`, `${kept.id}A`];
      await store.add(kept, LIMIT);
      for (const id of ids) equal(await store.once(id, expiresAt), true);
      await assertHolds(store, [kept]);
      await store.removeAll(kept.owner);
      for (const id of ids) equal(await store.once(id, expiresAt), false);
    },
  ),

  "once, if there, holds an id until its first caller's time, and no longer": ifHasOnce(
    async (store, record) => {
      const [long, short, later] = [record().id, record().id, Date.now() + LONG_LIFE_MS];
      equal(await store.once(long, later), true);
      const soon = Date.now() + SHORT_LIFE_MS;
      equal(await store.once(short, soon), true);
      equal(await store.once(short, later), false);
      equal(await store.once(long, soon), false);
      await sleep(SHORT_LIFE_MS + 50);
      equal(await store.once(long, later), false);
      equal(await countTrue(20, () => store.once(short, later)), 1);
    },
  ),
};

/**
 * Returns the checks that a store of your own must pass, to run in any test runner. Each check
 * calls `makeStore`, which returns the store to test or a promise of it. The checks write under new
 * random keys, so the database need not be empty.
 * @example
 * ```ts
 * import { storeContract } from 'jwtgate/testing';
 *
 * for (const { name, run } of storeContract(() => createMyStore())) test(name, run);
 * ```
 * @see docs/guides/databases/your-own.md
 */
export function storeContract(makeStore: () => MaybePromise<SessionStore>): StoreCheck[] {
  callback(makeStore, 'makeStore');
  return Object.entries(CHECKS).map(([name, check]) => ({
    name,
    async run(): Promise<void> {
      const subject = randomUUID();
      const store = await makeStore();
      storeCheck(store, 'makeStore()');
      await check(store, (changes) => {
        const id = newLoginId(subject);
        const expiresAt = Date.now() + LONG_LIFE_MS;
        return { owner: ownerOfLogin(id), id, revision: 0, expiresAt, data: '{}', ...changes };
      });
    },
  }));
}
