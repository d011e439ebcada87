import { ConfigError } from '../../base/errors';
import { isFunction } from '../../base/option-checks';
import { isList, typeName } from '../../base/values';
import { driverCheck, driverCodeCheck } from '../driver-check';

/**
 * The clients that `postgresStore` accepts: a `pg.Pool`, a client of the `postgres` package, a
 * PGlite database, the result of Neon's `neon()`, or a `Bun.SQL` for PostgreSQL.
 */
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

/**
 * Takes a connection, and sends the statement only if the call has not timed out meanwhile.
 * `pool.query` would send it whenever a connection came free, even long after the 503.
 */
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
      // Discards the connection after most errors: after pg's `query_timeout`, it is still busy.
      isBroken = error !== signal.reason && !isConflict(error);
      throw error;
    } finally {
      connection.off('error', ignore).release(isBroken);
    }
  };
}

/**
 * Gives each statement a connection to itself. Otherwise `postgres` pipelines statements on one
 * connection, and PgBouncer 1.18 loses their results.
 */
function sendThroughSql(sql: Sql): Send {
  // Version 3 cannot reserve a connection safely, but pipelines nothing after a statement with
  // parameters.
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

/** Recognises a pool of pg, and a client of postgres. */
export function driverCheckFor(client: object): () => boolean {
  if (typeof client !== 'function') return driverCheck(client, 'connect', ['_pulseQueue']);
  const hasOwnUnsafe = driverCodeCheck(client, 'unsafe', /['"`]simple['"`] ?in /);
  const hasOwnReserve = driverCodeCheck(client, 'reserve', /\.lease\(|\.reserved\.release\b/);
  return () => hasOwnUnsafe() && hasOwnReserve();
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

/**
 * Describes an object that has the methods of a client but would fail each call, if this is one.
 */
function whyUnfit(client: Record<string, unknown>): string | undefined {
  const { adapter = 'postgres' } = Object(client.options) as { adapter?: unknown };
  if (isFunction(client.then)) return 'a promise. Await it';
  if (isFunction(client.unsafe) && adapter !== 'postgres') return 'a Bun.SQL of another database';
  if (isFunction(client.getConnection) && isFunction(client.escapeId)) return 'a pool of MySQL';
  if (isFunction(client.getQueryInterface))
    return 'Sequelize. Create a separate pg.Pool for the store';
  return undefined;
}

function describeOther(client: unknown): string {
  return isFunction((Object(client) as Partial<Connection>).query)
    ? "a single connection, on which your app's ROLLBACK could undo a logout. Pass a pg.Pool"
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
    // Refuses any other result, or a logout that never reached the database would look successful.
    throw new ConfigError(
      'The `query` of the client given to postgresStore must resolve to { rows }. ' +
        'If the client is an ORM, pass the pg.Pool that the ORM uses.',
    );
  };
}

function sqlStateOf(error: unknown): unknown {
  const { code, errno } = Object(error) as { code?: unknown; errno?: unknown };
  // Bun.SQL puts the SQLSTATE in `errno`, and a name of its own in `code`.
  return code === 'ERR_POSTGRES_SERVER_ERROR' ? errno : code;
}

export function isMissingTable(error: unknown): boolean {
  return sqlStateOf(error) === '42P01';
}

export function isReadOnly(error: unknown): boolean {
  return sqlStateOf(error) === '25006';
}

/** Whether the statement lost a race and must run again, as under a stricter isolation level. */
export function isConflict(error: unknown): boolean {
  return sqlStateOf(error) === '40001';
}

/** Whether PostgreSQL could not read a value: an invalid key, or a damaged row. */
export function isBadData(error: unknown): boolean {
  return /^(22|XX)/.test(String(sqlStateOf(error)));
}
