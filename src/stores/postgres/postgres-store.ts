import { timeout, toMilliseconds, type Duration } from '../../base/duration';
import { checkOptions, type OptionChecks } from '../../base/option-checks';
import { Backlog } from '../backlog';
import { mergeReads } from '../merged-reads';
import { onceFrom } from '../once';
import { ifLive, toListing, type PlacedRecord, type RecordKey } from '../records';
import { createSweeper, DEFAULT_TABLE, quoteName, TABLE_CHECKS } from '../sql-table';
import type { TableOptions } from '../sql-table';
import { dataBefore, type LoginRecord, type SessionStore } from '../store';
import { isBadData, isConflict, isMissingTable, isReadOnly } from './clients';
import { driverCheckFor, queryFor, type PostgresClient } from './clients';
import { statementsFor } from './statements';

/** Options of {@link postgresStore}. */
export interface PostgresStoreOptions extends TableOptions {
  /**
   * How long the store waits for each call to PostgreSQL, including the wait for a free connection.
   * After that time, the request gets a 503 `store_unavailable`. A bare number is seconds.
   * @defaultValue `'2s'`
   * @see docs/reference/stores.md#when-a-store-fails
   */
  timeout?: Duration | undefined;
}

const CHECKS: OptionChecks<PostgresStoreOptions> = { ...TABLE_CHECKS, timeout };

const NOT_PRIMARY = 'PostgreSQL is a standby, or read-only. Connect to the primary';

/** One in so many revisions of a record drops the expired records from its row. */
const TIDY_EVERY = 8;

type Stored = Pick<LoginRecord, 'revision' | 'expiresAt' | 'data'> & { order: number };
type Values = (string | number)[];

function toRecord(owner: string, id: string, stored: Stored): PlacedRecord {
  const { order, revision, expiresAt, data } = stored;
  return { owner, id, position: order, revision, expiresAt, data };
}

function valuesOf({ owner, id, revision, expiresAt, data }: LoginRecord): [string, ...Values] {
  return [owner, id, Date.now(), JSON.stringify({ revision, expiresAt, data })];
}

/**
 * Makes a store that keeps logins in PostgreSQL, so that they survive a restart and several
 * machines share them. You create the client, and jwtgate never closes it. `postgresStore` does not
 * test the connection: the first query is sent when the store is first used.
 * @example
 * ```ts
 * import { postgresStore } from 'jwtgate/postgres';
 * import pg from 'pg';
 *
 * const pool = new pg.Pool({
 *   connectionString: process.env.DATABASE_URL,
 *   connectionTimeoutMillis: 5000,
 *   query_timeout: 5000,
 * }).on('error', console.error);
 * const store = postgresStore(pool);
 * ```
 * @see docs/guides/databases/postgresql.md
 */
export function postgresStore(
  client: PostgresClient,
  options: PostgresStoreOptions = {},
): SessionStore {
  const query = queryFor(client);
  checkOptions('postgresStore', options, CHECKS);
  const { table = DEFAULT_TABLE, createTable = true } = options;
  const sql = statementsFor(quoteName(table));
  const backlog = new Backlog(toMilliseconds(options.timeout ?? '2s'));
  const sweepIfDue = createSweeper();

  /**
   * Runs a statement, and repeats it after a lost race or a missing table, until `signal` aborts.
   */
  async function execute(text: string, values: Values, signal: AbortSignal): Promise<string[]> {
    let mayCreate = createTable;
    for (;;) {
      try {
        return await query(text, values.map(String), signal);
      } catch (error) {
        if (isConflict(error)) continue;
        if (isReadOnly(error)) throw new Error(NOT_PRIMARY, { cause: error });
        if (!mayCreate || !isMissingTable(error)) throw error;
        mayCreate = false;
        await query(sql.create, [], signal);
      }
    }
  }

  function run(text: string, ...values: Values): Promise<string[]> {
    return backlog.run(({ signal }) => execute(text, values, signal));
  }

  /**
   * Tries the statements until one returns a row, and says whether one did. Writes to one row queue
   * in this process, since waiting for the row's lock would let a single subject take up all of the
   * app's connections.
   */
  function write(statements: string[], row: string, ...values: Values): Promise<boolean> {
    return backlog.runInTurn(row, async ({ signal }) => {
      await sweepIfDue(async () => (await execute(sql.sweep, [Date.now()], signal)).length);
      for (const text of statements) {
        if ((await execute(text, [row, ...values], signal)).length > 0) return true;
      }
      return false;
    });
  }

  /** Gives the JSON of each record. One key has a statement of its own, which is cheaper to plan. */
  function readRecords(keys: readonly RecordKey[]): Promise<string[]> {
    const pairs = keys.map(({ owner, id }) => [owner, id]);
    return pairs.length === 1
      ? run(sql.get, ...pairs.flat())
      : run(sql.getEach, JSON.stringify(pairs));
  }

  const readRecord = mergeReads({
    isDriversOwn: driverCheckFor(client),
    read: readRecords,
    mayBeOneRecord: isBadData,
  });

  return {
    async add(record, limit) {
      await write([sql.add], ...valuesOf(record), Math.min(limit, Number.MAX_SAFE_INTEGER));
    },
    async get(owner, id) {
      const stored = JSON.parse(await readRecord({ owner, id })) as Stored | null;
      return stored ? ifLive(toRecord(owner, id, stored)) : undefined;
    },
    replace(record) {
      const isTidyDue = record.revision % TIDY_EVERY === 1;
      const statements = isTidyDue ? [sql.replace] : [sql.replaceInPlace, sql.replace];
      return write(statements, ...valuesOf(record), JSON.stringify(dataBefore.get(record) ?? null));
    },
    async list(owner) {
      const [json = '{}'] = await run(sql.list, owner);
      const records = Object.entries(JSON.parse(json) as Record<string, Stored>);
      return toListing(records.map(([id, stored]) => toRecord(owner, id, stored)));
    },
    remove: async (owner, id) => (await run(sql.remove, owner, id, Date.now())).length > 0,
    async removeAll(owner) {
      await run(sql.removeAll, owner);
    },
    once: onceFrom((key, expiresAt, now) => write([sql.once], key, expiresAt, now)),
  };
}
