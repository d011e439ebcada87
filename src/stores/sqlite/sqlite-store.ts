import type { MaybePromise } from '../../base/maybe-async';
import { checkOptions } from '../../base/option-checks';
import { driverCheck } from '../driver-check';
import { mergeAfterFirst } from '../merged-reads';
import { onceFrom } from '../once';
import type { RecordKey } from '../records';
import { createSweeper, DEFAULT_TABLE, TABLE_CHECKS, type TableOptions } from '../sql-table';
import type { LoginRecord, SessionStore } from '../store';
import { Connection, isDamaged } from './connection';
import { checkDatabase, type SqliteDatabase } from './drivers';
import { statementsFor } from './statements';

/** Options of {@link sqliteStore}. */
export type SqliteStoreOptions = TableOptions;

/** Converts each column, since the app may have told its driver to return integers as `bigint`. */
function toRecord([owner, id, revision, expiresAt, data]: unknown[]): LoginRecord {
  return {
    owner: String(owner),
    id: String(id),
    revision: Number(revision),
    expiresAt: expiresAt === null ? null : Number(expiresAt),
    data: String(data),
  };
}

/**
 * Makes a store that keeps logins in SQLite, so that they survive a restart and the processes of
 * one machine share them. You open the database, and jwtgate never closes it.
 * @example
 * ```ts
 * import { DatabaseSync } from 'node:sqlite';
 * import { sqliteStore } from 'jwtgate/sqlite';
 *
 * const store = sqliteStore(new DatabaseSync('logins.db'));
 * ```
 * @see docs/guides/databases/sqlite.md
 */
export function sqliteStore(
  database: SqliteDatabase,
  options: SqliteStoreOptions = {},
): SessionStore {
  checkDatabase(database);
  checkOptions('sqliteStore', options, TABLE_CHECKS);
  const { table = DEFAULT_TABLE, createTable = true } = options;
  const sql = statementsFor(table);
  const db = new Connection(database, createTable ? sql.create : undefined);
  const sweepIfDue = createSweeper();

  function sweepAndWrite<T>(work: () => T): MaybePromise<T> {
    return db.write(() => {
      void sweepIfDue(() => db.change(sql.sweep, Date.now()));
      return work();
    });
  }

  const get: SessionStore['get'] = (owner, id) =>
    db.read(() => db.rows(sql.get, owner, id, Date.now()).map(toRecord)[0]);

  async function getEach(keys: readonly RecordKey[]): Promise<(LoginRecord | undefined)[]> {
    const pairs = JSON.stringify(keys.map(({ owner, id }) => [owner, id]));
    const found = keys.map((): LoginRecord | undefined => undefined);
    for (const [index, ...columns] of await db.read(() =>
      db.rows(sql.getEach, pairs, Date.now()),
    )) {
      const { owner, id } = keys[Number(index)] as RecordKey;
      found[Number(index)] = toRecord([owner, id, ...columns]);
    }
    return found;
  }

  mergeAfterFirst(get, {
    isDriversOwn: driverCheck(database, 'prepare', ['loadExtension']),
    read: getEach,
    mayBeOneRecord: isDamaged,
  });

  return {
    add: ({ owner, id, revision, expiresAt, data }, limit) =>
      sweepAndWrite(() => {
        db.change(sql.dropExpired, owner, Date.now());
        db.change(sql.add, owner, id, revision, expiresAt, data);
        db.change(sql.trim, owner, Math.min(limit, Number.MAX_SAFE_INTEGER));
      }),
    get,
    replace: ({ owner, id, revision, expiresAt, data }) =>
      sweepAndWrite(
        () => db.change(sql.replace, expiresAt, data, owner, id, revision, Date.now()) > 0,
      ),
    list: (owner) => db.read(() => db.rows(sql.list, owner, Date.now()).map(toRecord)),
    remove: (owner, id) => db.write(() => db.change(sql.remove, owner, id, Date.now()) > 0),
    removeAll: (owner) => db.write(() => void db.change(sql.removeAll, owner)),
    once: onceFrom((key, expiresAt, now) =>
      sweepAndWrite(() => db.change(sql.once, key, expiresAt, now) > 0),
    ),
  };
}
