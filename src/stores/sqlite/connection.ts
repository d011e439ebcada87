import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MaybePromise } from '../../base/maybe-async';
import type { SqliteDatabase } from './drivers';

type Value = string | number | null;

interface Statement {
  all(...values: Value[]): object[];
  run(...values: Value[]): { changes: number | bigint };
}

const MAX_WAIT_MS = 2000;
const MAX_PAUSE_MS = 50;

// The errors that are worth a retry, by message, since each driver names SQLite's codes
// differently. The last two mean that the app has a transaction open on this connection, or is
// iterating over rows.
const BUSY = /^database (table )?is locked|within a transaction|busy executing a query/;

/**
 * Reads `message` from any value: a test runner's sandbox does not see a driver's error as an
 * Error.
 */
function messageOf(error: unknown): string {
  return String((Object(error) as { message?: unknown }).message);
}

export function isDamaged(error: unknown): boolean {
  return messageOf(error).includes('malformed');
}

/** The app's database, used so that waiting for a lock never blocks the event loop. */
export class Connection {
  readonly #statements = new Map<string, Statement>();

  /** `createSql` runs when a statement finds its table missing. */
  constructor(
    private readonly database: SqliteDatabase,
    private readonly createSql: string | undefined,
  ) {}

  /** Each row as a list of its columns. */
  rows(sql: string, ...values: Value[]): unknown[][] {
    return this.#prepared(sql)
      .all(...values)
      .map((row) => Object.values(row) as unknown[]);
  }

  /** How many rows the statement changed. */
  change(sql: string, ...values: Value[]): number {
    return Number(this.#prepared(sql).run(...values).changes);
  }

  /**
   * Reads the latest data. The app's open transaction or iterator pins an old view of the database,
   * in which an ended login may still be alive. So the read then asks for the write lock, which
   * only a connection with the latest view can get.
   */
  read<T>(work: () => T): MaybePromise<T> {
    return this.#whenFree(() => (this.#isIdle() ? work() : this.#inTransaction(work)));
  }

  write<T>(work: () => T): MaybePromise<T> {
    return this.#whenFree(() => this.#inTransaction(work));
  }

  /**
   * Whether the connection has no open transaction or iterator. No driver reports both, so this
   * runs an invalid VACUUM, which complains of open work before it complains of its argument.
   */
  #isIdle(): boolean {
    // Turns stack traces off: the VACUUM always throws, and a trace would add half to a read's cost.
    const { stackTraceLimit } = Error;
    Reflect.set(Error, 'stackTraceLimit', 0);
    try {
      this.change('VACUUM INTO NULL');
    } catch (error) {
      return messageOf(error) === 'non-text filename';
    } finally {
      Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    }
    return false;
  }

  #whenFree<T>(work: () => T): MaybePromise<T> {
    try {
      return this.#tryNow(work);
    } catch (error) {
      if (!BUSY.test(messageOf(error))) throw error;
      return this.#tryUntilFree(work);
    }
  }

  #prepared(sql: string): Statement {
    const statement = this.#statements.get(sql) ?? (this.database.prepare(sql) as Statement);
    this.#statements.set(sql, statement);
    return statement;
  }

  async #tryUntilFree<T>(work: () => T): Promise<T> {
    const deadline = performance.now() + MAX_WAIT_MS;
    for (let pauseMs = 1; ; pauseMs = Math.min(pauseMs * 2, MAX_PAUSE_MS)) {
      await sleep(pauseMs * Math.random());
      try {
        return this.#tryNow(work);
      } catch (error) {
        const message = messageOf(error);
        if (!BUSY.test(message)) throw error;
        if (performance.now() < deadline) continue;
        throw new Error(`the database was busy for ${MAX_WAIT_MS} ms: ${message}`, {
          cause: error,
        });
      }
    }
  }

  /** Runs `work` with `busy_timeout` off, since SQLite's own waiting blocks the whole process. */
  #tryNow<T>(work: () => T): T {
    const appsTimeoutMs = Number(this.rows('PRAGMA busy_timeout')[0]?.[0]);
    if (appsTimeoutMs > 0) this.database.exec('PRAGMA busy_timeout = 0');
    try {
      return this.#withTable(work);
    } finally {
      if (appsTimeoutMs > 0) this.database.exec(`PRAGMA busy_timeout = ${appsTimeoutMs}`);
    }
  }

  #withTable<T>(work: () => T): T {
    const { createSql } = this;
    try {
      return work();
    } catch (error) {
      if (createSql === undefined || !messageOf(error).startsWith('no such table')) throw error;
      this.#inTransaction(() => this.database.exec(createSql));
      return work();
    }
  }

  #inTransaction<T>(work: () => T): T {
    // Takes the lock first: libsql leaves a statement that meets a lock running, and commits nothing.
    this.database.exec('BEGIN IMMEDIATE');
    try {
      const result = work();
      this.database.exec('COMMIT');
      return result;
    } catch (error) {
      try {
        this.database.exec('ROLLBACK');
      } catch {
        // After some failures, such as a full disk, SQLite has rolled back by itself.
      }
      throw error;
    }
  }
}
