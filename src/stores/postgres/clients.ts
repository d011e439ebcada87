import { ConfigError } from '../../base/errors';
import { isFunction } from '../../base/option-checks';
import { isList, typeName } from '../../base/values';

/** A pool of `pg`, a client of `postgres`, PGlite, Neon's `neon()` or `Bun.SQL`. */
export type PostgresClient =
  | { query(text: string, values: never[]): unknown }
  | { unsafe(text: string, values: never[]): unknown };

/**
 * Runs one unnamed statement, which any pooler allows, and gives the first column of each row.
 * Only text goes in and comes out, so the app's type parsers and column transforms change nothing.
 */
export type Query = (text: string, values: string[], signal: AbortSignal) => Promise<string[]>;

type Send = (...call: Parameters<Query>) => unknown;

interface Connection {
  query(text: string, values: string[], options?: { fullResults: true }): unknown;
}

interface Pool {
  connect(): Promise<Connection & NodeJS.EventEmitter & { release(isBroken: boolean): void }>;
}

interface Sql {
  unsafe(text: string, values: string[]): PromiseLike<unknown>;
  begin(work: (sql: Sql) => unknown): unknown;
  reserve(): { signal(signal: AbortSignal): PromiseLike<Sql & { release(): void }> };
}

function ignore(): void {}

/** `pool.query` would send a statement whenever a connection came free, long after its 503. */
function sendThroughPool(pool: Pool): Send {
  return async (text, values, signal) => {
    const connection = await pool.connect();
    let isBroken = false;
    // A lost connection rejects the query, and also emits an error that would end the process.
    connection.on('error', ignore);
    try {
      signal.throwIfAborted();
      return await connection.query(text, values);
    } catch (error) {
      // After pg's own query_timeout, for one, the connection is still busy.
      isBroken = error !== signal.reason && !isConflict(error);
      throw error;
    } finally {
      connection.off('error', ignore).release(isBroken);
    }
  };
}

/**
 * `postgres` sends statements behind one another on a connection, and PgBouncer 1.18 then loses
 * their answers. So each of ours gets a connection to itself.
 */
function sendThroughSql(sql: Sql): Send {
  // Version 3 cannot reserve one safely, but sends nothing behind a statement that has parameters.
  const isVersion3 = !('signal' in sql.unsafe('', []));
  if (isVersion3) {
    return (text, values) =>
      values.length > 0 ? sql.unsafe(text, values) : sql.begin((own) => own.unsafe(text, values));
  }
  return async (text, values, signal) => {
    const own = await sql.reserve().signal(signal);
    try {
      signal.throwIfAborted();
      return await own.unsafe(text, values);
    } finally {
      own.release();
    }
  };
}

function senderFor(client: unknown): Send | undefined {
  const methods = Object(client) as Record<string, unknown>;
  if (isFunction(methods.unsafe) && isFunction(methods.begin)) {
    const send = sendThroughSql(client as Sql);
    return async (...call) => ({ rows: await send(...call) });
  }
  if (isFunction(methods.connect) && 'idleCount' in methods) return sendThroughPool(client as Pool);
  if (!isFunction(methods.query) || isFunction(methods.connect)) return undefined;
  // Unless it is asked for more, Neon's neon() gives the bare rows.
  return isFunction(methods.unsafe) && isFunction(methods.transaction)
    ? (text, values) => (client as Connection).query(text, values, { fullResults: true })
    : (text, values) => (client as Connection).query(text, values);
}

/** What has the methods of a client, but would fail each call. */
function whyUnfit(client: Record<string, unknown>): string | undefined {
  const { adapter = 'postgres' } = Object(client.options) as { adapter?: unknown };
  if (isFunction(client.then)) return 'a promise. Await it';
  if (isFunction(client.unsafe) && adapter !== 'postgres') return 'a Bun.SQL of another database';
  if (isFunction(client.getConnection) && isFunction(client.escapeId)) return 'a pool of MySQL';
  if (isFunction(client.getQueryInterface)) return 'Sequelize. Give the store a pool of its own';
  return undefined;
}

function describeOther(client: unknown): string {
  return isFunction((Object(client) as Partial<Connection>).query)
    ? "a single connection, on which the app's ROLLBACK would undo a logout"
    : typeName(client);
}

export function queryFor(client: unknown): Query {
  const unfit = whyUnfit(Object(client) as Record<string, unknown>);
  const send = unfit === undefined && senderFor(client);
  if (!send) {
    throw new ConfigError(
      'postgresStore takes a pool of pg, a client of postgres, or PGlite, such as new pg.Pool(), ' +
        `but got ${unfit ?? describeOther(client)}.`,
    );
  }
  return async (text, values, signal) => {
    signal.throwIfAborted();
    const { rows } = Object(await send(text, values, signal)) as { rows?: unknown };
    if (isList(rows)) return rows.map((row) => String(Object.values(row as object)[0]));
    // Otherwise a logout that went nowhere would count as done.
    throw new ConfigError(
      "The `query` of the client given to postgresStore must resolve to { rows }. Pass your ORM's own pool.",
    );
  };
}

function sqlStateOf(error: unknown): unknown {
  const { code, errno } = Object(error) as { code?: unknown; errno?: unknown };
  // Bun.SQL has a name of its own in `code`.
  return code === 'ERR_POSTGRES_SERVER_ERROR' ? errno : code;
}

export function isMissingTable(error: unknown): boolean {
  return sqlStateOf(error) === '42P01';
}

export function isReadOnly(error: unknown): boolean {
  return sqlStateOf(error) === '25006';
}

/** Under a stricter isolation than the default, one of two racing statements must run again. */
export function isConflict(error: unknown): boolean {
  return sqlStateOf(error) === '40001';
}
