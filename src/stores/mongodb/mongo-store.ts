import { timeout, toMilliseconds, type Duration } from '../../base/duration';
import { ConfigError } from '../../base/errors';
import { checkOptions, text, type OptionChecks } from '../../base/option-checks';
import { quote } from '../../base/text';
import { rowStore } from '../row-store';
import type { SessionStore } from '../store';
import { Connection, type MongoDatabase } from './clients';
import { documentsIn, isUnreadableDocument } from './documents';

/** Options of {@link mongoStore}. */
export interface MongoStoreOptions {
  /**
   * The name of the store's collection, which must hold nothing else. The name may have up to 120
   * ASCII letters, digits, `_` and `-`, with single dots between them.
   * @defaultValue `'jwtgate_logins'`
   */
  collection?: string | undefined;
  /**
   * How long the store waits for each call to MongoDB, including the wait for a connection or a new
   * primary. After that time, the request gets a 503 `store_unavailable`. A bare number is seconds.
   * @defaultValue `'2s'`
   * @see docs/reference/stores.md#when-a-store-fails
   */
  timeout?: Duration | undefined;
}

const COLLECTION_NAME = /^(?!system\.)(?=.{1,120}$)[\w-]+(\.[\w-]+)*$/;

const CHECKS: OptionChecks<MongoStoreOptions> = {
  collection(value, name) {
    text(value, name);
    if (COLLECTION_NAME.test(value as string)) return;
    throw new ConfigError(
      `\`${name}\` must have up to 120 ASCII letters, digits, _ and -, with single dots between ` +
        `them, and must not begin with "system.", but is ${quote(value as string)}.`,
    );
  },
  timeout,
};

/**
 * Makes a store that keeps logins in MongoDB, so that they survive a restart and several machines
 * share them. You create the client, and jwtgate never closes it. `mongoStore` does not test the
 * connection: the first command is sent when the store is first used.
 * @example
 * ```ts
 * import { mongoStore } from 'jwtgate/mongodb';
 * import { MongoClient } from 'mongodb';
 *
 * const client = new MongoClient(process.env.DATABASE_URL ?? '');
 * const store = mongoStore(client.db());
 * ```
 * @see docs/guides/databases/mongodb.md
 */
export function mongoStore(database: MongoDatabase, options: MongoStoreOptions = {}): SessionStore {
  checkOptions('mongoStore', options, CHECKS);
  const timeoutMs = toMilliseconds(options.timeout ?? '2s');
  const connection = new Connection(database, options.collection ?? 'jwtgate_logins', timeoutMs);
  return rowStore({
    isDriversOwn: () => connection.isDriversOwn(),
    timeoutMs,
    rowsUntil: documentsIn(connection),
    mayBeOneRecord: isUnreadableDocument,
  });
}
