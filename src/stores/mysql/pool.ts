import { ConfigError } from '../../base/errors';
import { isFunction } from '../../base/option-checks';
import { typeName } from '../../base/values';
import { driverCheck } from '../driver-check';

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

interface CallbackPool {
  config: { connectionLimit: number; connectionConfig: { database?: string } };
  getConnection(done: Done<Connection>): void;
}

interface PromisePool {
  pool: CallbackPool;
  getConnection(): Promise<{ connection: Connection }>;
}

/** A pool of either kind. It lends through the app's own object, which may choose a tenant. */
export interface Pool {
  config: CallbackPool['config'];
  lend: () => Promise<Connection>;
  isDriversOwn: () => boolean;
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

function isCallbackPool(value: unknown): value is CallbackPool {
  const { getConnection, promise, config } = Object(value) as Methods;
  return isFunction(getConnection) && isFunction(promise) && 'connectionConfig' in Object(config);
}

function isPromisePool(value: unknown): value is PromisePool {
  const { getConnection, pool } = Object(value) as Methods;
  return isFunction(getConnection) && isCallbackPool(pool);
}

const driverCheckFor = (pool: object): (() => boolean) =>
  driverCheck(pool, 'getConnection', ['releaseConnection']);

export function poolOf(given: unknown): Pool {
  if (isCallbackPool(given)) {
    const lend = (): Promise<Connection> =>
      new Promise((resolve, reject) => {
        given.getConnection((error, lent) => (error ? reject(error) : resolve(lent)));
      });
    return { config: given.config, lend, isDriversOwn: driverCheckFor(given) };
  }
  if (isPromisePool(given)) {
    const [isOuterOwn, isInnerOwn] = [driverCheckFor(given), driverCheckFor(given.pool)];
    return {
      config: given.pool.config,
      lend: async () => (await given.getConnection()).connection,
      isDriversOwn: () => isOuterOwn() && isInnerOwn(),
    };
  }
  throw new ConfigError(
    'mysqlStore takes a pool of mysql2, such as mysql.createPool(process.env.DATABASE_URL), ' +
      `but got ${describeOther(given)}.`,
  );
}
