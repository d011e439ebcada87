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

// The drivers share SQLite's messages, but not the names of its codes. The last two mean that the
// app has a transaction open, whose rollback would undo our write, or is iterating over rows.
const BUSY = /^database (table )?is locked|within a transaction|busy executing a query/;

/** The drivers' errors are no native ones, so a test runner's sandbox does not know them as errors. */
function messageOf(error: unknown): string {
  return String((Object(error) as { message?: unknown }).message);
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
   * The app's open transaction or iterator pins an old view of the database, in which a login that
   * another process has ended is alive. Only a connection with the latest view gets the write lock.
   */
  read<T>(work: () => T): MaybePromise<T> {
    return this.#whenFree(() => (this.#isIdle() ? work() : this.#inTransaction(work)));
  }

  write<T>(work: () => T): MaybePromise<T> {
    return this.#whenFree(() => this.#inTransaction(work));
  }

  /** No driver tells. VACUUM looks for open work before it looks at its argument, and stops there. */
  #isIdle(): boolean {
    // It always throws, and a stack trace would add half to the cost of a read.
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

  /** SQLite's own waiting would stop the whole process: better-sqlite3 sets it to 5 seconds. */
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
    // libsql leaves a prepared statement running once it has met a lock, and then commits nothing.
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
