import { ConfigError } from '../../base/errors';
import { isFunction } from '../../base/option-checks';
import { typeName } from '../../base/values';

/** A database of `node:sqlite`, better-sqlite3, libsql or `bun:sqlite`. */
export interface SqliteDatabase {
  exec(sql: string): unknown;
  prepare(sql: string): unknown;
}

type Methods = Record<string, unknown>;

const ASYNCHRONOUS =
  "an asynchronous one, on which the app's statements would land inside the store's transactions. " +
  "For libsql, import Database from 'libsql'";

/** Such a driver has the same methods, and shows itself only in what they give. */
function answersWithPromises(database: SqliteDatabase): boolean {
  let answer: unknown;
  try {
    const statement = database.prepare('SELECT 1');
    answer = (statement as { all?(): unknown }).all?.() ?? statement;
  } catch {
    // A database that is locked, or not open yet, may be fit all the same.
    return false;
  }
  // Its outcome is of no interest, and must not be an unhandled rejection.
  Promise.resolve(answer).catch(() => undefined);
  return isFunction((Object(answer) as Methods).then);
}

function whyUnfit(database: unknown): string | undefined {
  const { exec, prepare, serialize, parallelize, executeMultiple, then } = Object(
    database,
  ) as Methods;
  if (isFunction(then)) return 'a promise. Await it';
  if (isFunction(serialize) && isFunction(parallelize))
    return 'one of sqlite3, which uses callbacks';
  // A client of @libsql/client.
  if (isFunction(executeMultiple)) return ASYNCHRONOUS;
  if (!isFunction(exec) || !isFunction(prepare)) return typeName(database);
  return answersWithPromises(database as SqliteDatabase) ? ASYNCHRONOUS : undefined;
}

export function checkDatabase(database: unknown): void {
  const unfit = whyUnfit(database);
  if (unfit === undefined) return;
  throw new ConfigError(
    "sqliteStore takes a database of node:sqlite or better-sqlite3, such as new DatabaseSync('logins.db'), " +
      `but got ${unfit}.`,
  );
}
