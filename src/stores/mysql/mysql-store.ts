import { timeout, toMilliseconds, type Duration } from '../../base/duration';
import { checkOptions, type OptionChecks } from '../../base/option-checks';
import { rowStore } from '../row-store';
import { DEFAULT_TABLE, TABLE_CHECKS, type TableOptions } from '../sql-table';
import type { SessionStore } from '../store';
import { poolOf, type MysqlPool } from './pool';
import { rowsIn } from './rows';
import { Statements } from './statements';

/** Options of {@link mysqlStore}. */
export interface MysqlStoreOptions extends TableOptions {
  /**
   * The name of the store's table, as `name` or `database.name`. If either part has any character
   * other than ASCII letters, digits, `_` and `-`, `mysqlStore` throws a `ConfigError`. A bare name
   * is in the database that the pool was created for.
   * @defaultValue `'jwtgate_logins'`
   * @see docs/reference/limits.md#stores
   */
  table?: string | undefined;
  /**
   * How long the store waits for each call to the server, including the wait for a free connection.
   * After that time, the request gets a 503 `store_unavailable`. A bare number is seconds.
   * @defaultValue `'2s'`
   * @see docs/reference/stores.md#when-a-store-fails
   */
  timeout?: Duration | undefined;
}

const CHECKS: OptionChecks<MysqlStoreOptions> = { ...TABLE_CHECKS, timeout };

/** Each overdue call may hold a thread of the server, which by default has only 151. */
const MAX_OVERDUE = 10;

function quotedName(table: string, database?: string): string {
  const parts = database && !table.includes('.') ? [database, table] : table.split('.');
  return parts.map((part) => `\`${part.replaceAll('`', '``')}\``).join('.');
}

/**
 * Makes a store that keeps logins in MySQL or MariaDB, so that they survive a restart and several
 * machines share them. You create the pool, and jwtgate never closes it. `mysqlStore` does not test
 * the connection: the first query is sent when the store is first used.
 * @example
 * ```ts
 * import { mysqlStore } from 'jwtgate/mysql';
 * import mysql from 'mysql2/promise';
 *
 * const pool = mysql.createPool(process.env.DATABASE_URL ?? '');
 * const store = mysqlStore(pool);
 * ```
 * @see docs/guides/databases/mysql.md
 */
export function mysqlStore(pool: MysqlPool, options: MysqlStoreOptions = {}): SessionStore {
  const client = poolOf(pool);
  checkOptions('mysqlStore', options, CHECKS);
  const { table = DEFAULT_TABLE, createTable = true } = options;
  const timeoutMs = toMilliseconds(options.timeout ?? '2s');
  const statementsIn = (database?: string): Statements =>
    new Statements(quotedName(table, database), Math.ceil(timeoutMs / 1000));
  // The app may have left USE on a connection of the pool. But a wrapper may choose a tenant that way.
  const [named, bare] = [statementsIn(client.config.connectionConfig.database), statementsIn()];
  const statementsNow = (): Statements => (client.isDriversOwn() ? named : bare);
  return rowStore({
    isDriversOwn: client.isDriversOwn,
    timeoutMs,
    maxOverdue: MAX_OVERDUE,
    rowsUntil: rowsIn(client, statementsNow, createTable),
  });
}
