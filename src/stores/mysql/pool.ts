import { ConfigError } from '../../base/errors';
import { isFunction } from '../../base/option-checks';
import { typeName } from '../../base/values';

/** A pool of mysql2, from `createPool` of `mysql2` or of `mysql2/promise`. */
export interface MysqlPool {
  /** The pool's method that lends a connection. */
  getConnection(...parameters: never[]): unknown;
}

/** Runs one statement, and commits it. Gives its rows as lists of text, or the driver's summary. */
export type Query = (sql: string) => Promise<unknown>;

type Methods = Record<string, unknown>;
type Done<T> = (error: Error | null, result: T) => void;

interface Connection {
  query(options: object, done: Done<unknown>): unknown;
  release(): void;
  destroy(): void;
}

/** The pool with callbacks, which a pool with promises wraps. */
export interface Pool {
  config: { connectionLimit: number; connectionConfig: { database?: string } };
  getConnection(done: Done<Connection>): void;
}

// The flags of `serverStatus`.
const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;

/** These replace the app's own conversions. */
const AS_TEXT = {
  rowsAsArray: true,
  nestTables: false,
  typeCast: (field: { string(encoding: string): string | null }) => field.string('utf8'),
};

export class NotPrimaryError extends Error {
  constructor() {
    super('MySQL is a replica, or read-only. Connect to the primary');
  }
}

function describeOther(other: unknown): string {
  const { then, of, getQueryInterface, queryBuilder, beginTransaction, getConnection } = Object(
    other,
  ) as Methods;
  if (isFunction(then)) return 'a promise. Await it';
  if (isFunction(of) && isFunction(getConnection)) {
    return 'a pool cluster, which may read from a replica. Pass a pool for the primary';
  }
  if (isFunction(getQueryInterface) || isFunction(queryBuilder)) {
    return 'Sequelize or Knex. Create a separate pool for the store';
  }
  if (isFunction(beginTransaction)) {
    return "a single connection, on which your app's ROLLBACK could undo a logout. Pass a pool";
  }
  if (isFunction(getConnection)) return 'a pool of another driver';
  return 'idleCount' in Object(other) ? 'a pool of PostgreSQL' : typeName(other);
}

export function poolOf(given: unknown): Pool {
  const isPool = (value: unknown): value is Pool => {
    const { getConnection, promise, config } = Object(value) as Methods;
    return isFunction(getConnection) && isFunction(promise) && 'connectionConfig' in Object(config);
  };
  const pool = [given, (Object(given) as Methods).pool].find(isPool);
  if (pool) return pool;
  throw new ConfigError(
    'mysqlStore takes a pool of mysql2, such as mysql.createPool(process.env.DATABASE_URL), ' +
      `but got ${describeOther(given)}.`,
  );
}

/** A connection that the store has borrowed for one call. */
class Loan {
  #isOver = false;
  #failStatement: ((reason: unknown) => void) | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly signal: AbortSignal,
  ) {
    if (signal.aborted) this.end();
    else signal.addEventListener('abort', this.end);
  }

  async send(sql: string): Promise<unknown> {
    this.signal.throwIfAborted();
    try {
      return await new Promise((resolve, reject) => {
        this.#failStatement = reject;
        this.connection.query({ sql, ...AS_TEXT }, (error, result) => {
          if (!error) return resolve(result);
          // The statement has a record in it, and the app may log the error.
          Reflect.deleteProperty(error, 'sql');
          reject(error);
        });
      });
    } finally {
      this.#failStatement = undefined;
    }
  }

  /** Closes a connection that has not answered, since mysql2 would wait for it without limit. */
  readonly end = (): void => this.#end(this.#failStatement !== undefined);

  discard(): void {
    this.#end(true);
  }

  #end(isBroken: boolean): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.signal.removeEventListener('abort', this.end);
    this.#failStatement?.(this.signal.reason);
    if (isBroken) this.connection.destroy();
    else this.connection.release();
  }
}

function borrow(pool: Pool, signal: AbortSignal): Promise<Loan> {
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    pool.getConnection((error, connection) =>
      error ? reject(error) : resolve(new Loan(connection, signal)),
    );
  });
}

/** For a connection with `autocommit` off. */
function committing(loan: Loan): Query {
  return (sql) => loan.send(sql).finally(() => loan.send('COMMIT AND NO CHAIN NO RELEASE'));
}

/**
 * Runs `work` on a connection that has no open transaction. mysql2 takes a connection back into the
 * pool as it is, and in the app's transaction a read would miss a logout, and a ROLLBACK undo one.
 * Such a connection is held until another is found, since ending its transaction could lose data.
 */
export async function withIdleConnection<T>(
  pool: Pool,
  signal: AbortSignal,
  work: (query: Query) => Promise<T>,
): Promise<T> {
  const loans: Loan[] = [];
  try {
    do {
      const loan = await borrow(pool, signal);
      loans.push(loan);
      const { serverStatus } = (await loan.send('DO 0')) as { serverStatus: number };
      if (serverStatus & IN_TRANSACTION) continue;
      for (const other of loans.slice(0, -1)) other.end();
      return await work(serverStatus & AUTOCOMMIT ? (sql) => loan.send(sql) : committing(loan));
    } while (loans.length !== pool.config.connectionLimit);
    throw new Error(
      'every connection of the pool was released with a transaction open. ' +
        'Commit or roll back before you release a connection, or give the store a pool of its own',
    );
  } catch (error) {
    // The pool then connects anew, which after a failover leads to the new primary.
    if (error instanceof NotPrimaryError) loans.at(-1)?.discard();
    throw error;
  } finally {
    for (const loan of loans) loan.end();
  }
}
