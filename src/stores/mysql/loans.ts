import type { Socket } from 'node:net';
import type { Abandoned } from './abandoned';
import type { Connection, Pool } from './pool';

/** Runs one statement, and commits it. Gives its rows as lists of text, or the driver's summary. */
export type Query = (sql: string) => Promise<unknown>;

// The flags of `serverStatus`.
const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;

/** The app has left the connection with LOCK TABLES, or with READ ONLY. */
const LEFT_UNUSABLE: readonly unknown[] = [1100, 1792];

/** How long a statement may go on after its call has timed out, so that a busy pool keeps its connections. */
const GRACE_MS = 250;

/** These replace the app's own conversions. */
const AS_TEXT = {
  rowsAsArray: true,
  nestTables: false,
  typeCast: (field: { buffer(): Buffer | null }) => field.buffer()?.toString() ?? null,
};

export const errnoOf = (error: unknown): unknown => (Object(error) as { errno?: unknown }).errno;

export class NotPrimaryError extends Error {
  constructor() {
    super('MySQL is a replica, or read-only. Connect to the primary');
  }
}

/** A connection that the store has borrowed for one call. */
class Loan {
  #isOver = false;
  #failStatement: ((reason: unknown) => void) | undefined;
  #grace: NodeJS.Timeout | undefined;
  /** The app may release a connection before its statements are done. Closing it would lose them. */
  #isBehindApp: boolean;

  constructor(
    private readonly connection: Connection,
    private readonly signal: AbortSignal,
    private readonly abandoned: Abandoned,
  ) {
    this.#isBehindApp = Boolean(connection._command);
    signal.addEventListener('abort', this.#onAbort);
  }

  async send(sql: string): Promise<unknown> {
    if (this.#isOver) throw this.signal.reason;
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
      this.#isBehindApp = false;
    }
  }

  end(how: 'release' | 'destroy'): void {
    if (this.#isOver) return;
    this.#isOver = true;
    clearInterval(this.#grace);
    this.signal.removeEventListener('abort', this.#onAbort);
    this.connection[how]();
  }

  readonly #onAbort = (): void => {
    if (!this.#failStatement) return this.end('release');
    this.#grace = setInterval(() => this.#abandon(), GRACE_MS).unref();
  };

  /**
   * Frees the pool of a connection that does not answer, which mysql2 would keep without limit. The
   * statement stays pending, and so overdue, for as long as the server keeps its own end open.
   */
  #abandon(): void {
    const socket = this.connection.stream as Partial<Socket>;
    if (this.#isBehindApp || !this.abandoned.tryToAdd(socket)) return;
    socket.once?.('close', () => this.#failStatement?.(this.signal.reason));
    socket.unref?.();
    this.end('destroy');
  }
}

/** Lends the connections for one call of the store, until `signal` aborts. */
export class Lender {
  #hasMetTransaction = false;

  constructor(
    private readonly pool: Pool,
    private readonly signal: AbortSignal,
    private readonly abandoned: Abandoned,
  ) {}

  /**
   * Runs `work` on a connection that has no open transaction. mysql2 takes a connection back into the
   * pool as it is, and in the app's transaction a read would miss a logout, and a ROLLBACK undo one.
   * Such a connection is held until another is found, since ending its transaction could lose data.
   */
  async use<T>(work: (query: Query) => Promise<T>): Promise<T> {
    const held: Loan[] = [];
    const releaseHeld = (): void => held.splice(0).forEach((loan) => loan.end('release'));
    try {
      for (let lost = 0; held.length < this.#poolSize;) {
        const loan = await this.#borrow();
        held.push(loan);
        const status = await statusOf(loan).catch((error: unknown) => {
          // The network may have dropped each idle connection, and nothing has been written yet.
          held.pop()?.end('destroy');
          if (lost++ >= this.#poolSize) throw error;
        });
        this.#hasMetTransaction ||= Boolean((status ?? 0) & IN_TRANSACTION);
        if (status === undefined || status & IN_TRANSACTION) continue;
        held.pop();
        releaseHeld();
        this.#hasMetTransaction = false;
        return await this.#runOn(loan, Boolean(status & AUTOCOMMIT), work);
      }
      throw new Error('no connection is idle');
    } finally {
      releaseHeld();
    }
  }

  explain(error: unknown): Error | undefined {
    if (!this.#hasMetTransaction) return undefined;
    return new Error(
      'the free connections of the pool were released with a transaction open. Commit or roll back ' +
        'before you release a connection, or give the store a pool of its own',
      { cause: error },
    );
  }

  get #poolSize(): number {
    return this.pool.config.connectionLimit || Infinity;
  }

  async #borrow(): Promise<Loan> {
    const { pool, signal } = this;
    signal.throwIfAborted();
    const connection = await pool.lend();
    if (!signal.aborted) return new Loan(connection, signal, this.abandoned);
    connection.release();
    throw signal.reason;
  }

  async #runOn<T>(loan: Loan, commits: boolean, work: (query: Query) => Promise<T>): Promise<T> {
    const query: Query = async (sql) => {
      this.signal.throwIfAborted();
      const result = loan.send(sql);
      return commits ? result : result.finally(() => loan.send('COMMIT AND NO CHAIN NO RELEASE'));
    };
    try {
      return await work(query);
    } catch (error) {
      // The pool then connects anew, which after a failover leads to the new primary.
      if (error instanceof NotPrimaryError || LEFT_UNUSABLE.includes(errnoOf(error))) {
        loan.end('destroy');
      }
      throw error;
    } finally {
      loan.end('release');
    }
  }
}

async function statusOf(loan: Loan): Promise<number> {
  return ((await loan.send('DO 0')) as { serverStatus: number }).serverStatus;
}
