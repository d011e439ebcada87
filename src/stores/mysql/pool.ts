import { ConfigError } from '../../base/errors';
import { isFunction } from '../../base/option-checks';
import { typeName } from '../../base/values';

/** A pool of mysql2, from `createPool` of `mysql2` or of `mysql2/promise`. */
export interface MysqlPool {
  /** The pool's method that lends a connection. */
  getConnection(...parameters: never[]): unknown;
}

type Methods = Record<string, unknown>;
type Done<T> = (error: Error | null, result: T) => void;

export interface Connection {
  stream: unknown;
  /** The statement that is running. */
  _command?: unknown;
  query(options: object, done: Done<unknown>): unknown;
  release(): void;
  destroy(): void;
}

/** The pool with callbacks, which a pool with promises wraps. */
export interface Pool {
  config: { connectionLimit: number; connectionConfig: { database?: string } };
  getConnection(done: Done<Connection>): void;
}

/** Of Sequelize, Knex, Kysely, Drizzle, TypeORM and Prisma. */
const ORM_METHODS = [
  'getQueryInterface',
  'queryBuilder',
  'selectFrom',
  'selectDistinct',
  'getRepository',
  '$transaction',
];

function describeOther(other: unknown): string {
  const { then, of, beginTransaction, getConnection } = Object(other) as Methods;
  if (isFunction(then)) return 'a promise. Await it';
  if (isFunction(of) && isFunction(getConnection)) {
    return 'a pool cluster, which may read from a replica. Pass a pool for the primary';
  }
  if (ORM_METHODS.some((name) => isFunction((Object(other) as Methods)[name]))) {
    return 'an ORM or a query builder. Pass the mysql2 pool that you gave it, or create another';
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
