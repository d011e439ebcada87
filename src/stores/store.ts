import type { MaybePromise } from '../base/maybe-async';
import { expecting, isFunction, type Check } from '../base/option-checks';

/** One entry in a store: a login, a one-time token, or a note that `revokeAll` was called. */
export interface LoginRecord {
  /**
   * The key that groups records: all the logins of one user have the same `owner`. It has 16
   * base64url characters, and is case-sensitive.
   */
  owner: string;
  /** The record's own key. It has 32 base64url characters, and is case-sensitive. */
  id: string;
  /** The record's version number. It starts at 0, and rises by one with each `replace`. */
  revision: number;
  /**
   * When the record expires, in milliseconds since 1970, or `null` if it never expires. From that
   * time on, every method of the store must act as if the record did not exist.
   */
  expiresAt: number | null;
  /** The record's content. The store must return this text unchanged, and need not parse it. */
  data: string;
}

/**
 * The interface of a store, which keeps logins and one-time tokens. Each method must be atomic, and
 * may return its result directly or as a promise. A method must throw or reject if the database
 * cannot be reached.
 * @see docs/guides/databases/your-own.md
 */
export interface SessionStore {
  /**
   * Adds the record. If the record's owner then has more than `limit` unexpired records, `add`
   * removes that owner's earliest-added records, until `limit` are left.
   */
  add(record: LoginRecord, limit: number): MaybePromise<void>;
  /**
   * Returns the record with this `owner` and `id`, or `undefined` if it is missing or has expired.
   */
  get(owner: string, id: string): MaybePromise<LoginRecord | undefined>;
  /**
   * Overwrites the stored record that has the same `owner` and `id`, but only if the stored
   * `revision` is `record.revision - 1`. Returns `true` if it wrote the record, and `false`
   * otherwise. If the stored record was removed or has expired, `replace` must write nothing.
   */
  replace(record: LoginRecord): MaybePromise<boolean>;
  /**
   * Returns the owner's unexpired records, in the order in which they were added. A record keeps
   * its place in that order when it is replaced.
   */
  list(owner: string): MaybePromise<LoginRecord[]>;
  /**
   * Removes one record. Returns `true` if this call removed it, and `false` if there was no such
   * record. Of several parallel calls for one record, only one may return `true`.
   */
  remove(owner: string, id: string): MaybePromise<boolean>;
  /** Removes all the records of the owner. */
  removeAll(owner: string): MaybePromise<void>;
  /**
   * Marks an id as used, so that a DPoP proof cannot be replayed; only DPoP needs this method. The
   * first call with an id returns `true`. Later calls with that id return `false` until the first
   * call's `expiresAt` (milliseconds since 1970). A store with no room for a new id must throw, and
   * must not drop an unexpired id.
   */
  once?(id: string, expiresAt: number): MaybePromise<boolean>;
}

const METHODS: readonly (keyof SessionStore)[] = [
  'add',
  'get',
  'replace',
  'list',
  'remove',
  'removeAll',
];

/** The built-in stores, for a message that has to offer one. */
export const BUILT_IN_STORES: string =
  "memoryStore() from 'jwtgate', sqliteStore(database) from 'jwtgate/sqlite', " +
  "postgresStore(pool) from 'jwtgate/postgres', redisStore(client) from 'jwtgate/redis', " +
  "mongoStore(database) from 'jwtgate/mongodb', mysqlStore(pool) from 'jwtgate/mysql'";

export const storeCheck: Check = expecting(
  `${BUILT_IN_STORES} or an object with the methods ${METHODS.join(', ')}`,
  (value) => METHODS.every((name) => isFunction((Object(value) as Record<string, unknown>)[name])),
);

/** For the `get` of a built-in store, a form that may wait to merge reads, if it has one. */
export const mergingGets = new WeakMap<object, SessionStore['get']>();

/** Calls the store's `get`, or the merging form of that very function. */
export function getMerging(
  store: SessionStore,
  owner: string,
  id: string,
): MaybePromise<LoginRecord | undefined> {
  const merging = mergingGets.get((store as { get: object }).get);
  return merging ? merging(owner, id) : store.get(owner, id);
}

/**
 * For a record that is given to `replace` with no read just before, the `data` that it was made from.
 * A failover can lose a write, and another write can then take the same revision, so the built-in
 * stores compare both.
 */
export const dataBefore = new WeakMap<LoginRecord, string>();
