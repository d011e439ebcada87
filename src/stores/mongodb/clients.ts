import { setTimeout as sleep } from 'node:timers/promises';
import { types } from 'node:util';
import { ConfigError } from '../../base/errors';
import { isFunction } from '../../base/option-checks';
import { typeName } from '../../base/values';
import { driverCheck } from '../driver-check';

/** A `Db` of the official MongoDB driver, or a Mongoose connection. It need not be connected yet. */
export interface MongoDatabase {
  /** The method that gives a collection of the database. */
  collection(name: string): unknown;
}

export type Document = Record<string, unknown>;

export interface Collection {
  namespace: string;
  find(filter: Document, options: Document): { toArray(): Promise<Document[]> };
  insertOne(document: Document, options: Document): Promise<unknown>;
  updateOne(filter: Document, change: Document, options: Document): Promise<Document>;
  deleteOne(filter: Document, options: Document): Promise<Document>;
  deleteMany(filter: Document, options: Document): Promise<Document>;
  indexes(): Promise<Document[]>;
  createIndex(keys: Document, options: Document): Promise<unknown>;
}

interface Db {
  collection(name: string, options: Document): Collection;
  command(command: Document, options: Document): Promise<Document>;
  client?: {
    options: { directConnection?: boolean };
    topology?: unknown;
    connect(): Promise<unknown>;
  };
}

/** These replace whatever the app's URL or client says. */
const COLLECTION_OPTIONS = {
  readPreference: 'primary',
  // Just after an election, 'majority' can miss a logout that the old primary has acknowledged.
  readConcern: { level: 'local' },
  raw: false,
  promoteValues: true,
};

const MONGOOSE_POLL_MS = 10;

export const codeOf = (error: unknown): unknown => (Object(error) as Document).code;

const isDb = ({ collection, command }: Document): boolean =>
  isFunction(collection) && isFunction(command);

const isMongooseConnection = ({ useDb, getClient }: Document): boolean =>
  isFunction(useDb) && isFunction(getClient);

function describeOther(other: unknown): string {
  const { then, db, startSession, createConnection, modelName, insertOne } = Object(
    other,
  ) as Document;
  if (isFunction(then)) return 'a promise. Await it';
  if (isFunction(db) && isFunction(startSession)) return 'a MongoClient. Pass client.db()';
  if (isFunction(createConnection) && isFunction(startSession)) {
    return 'Mongoose itself. Pass mongoose.connection';
  }
  if (typeof modelName === 'string') return 'a Mongoose model. Pass mongoose.connection';
  if (isFunction(insertOne)) return 'a collection. Pass its database, and set `collection`';
  if (other !== undefined) return typeName(other);
  return 'undefined. With Mongoose, pass mongoose.connection, and not its `db`';
}

/** The store's collection in the app's database, which may not be connected yet. */
export class Connection {
  /** A Mongoose connection has no `db` until it is open, and gets a new one when it is reopened. */
  readonly #holder: { db?: Db | undefined };

  constructor(
    database: unknown,
    private readonly collectionName: string,
    readonly timeoutMs: number,
  ) {
    const methods = Object(database) as Document;
    if (isMongooseConnection(methods)) this.#holder = methods;
    else if (isDb(methods)) this.#holder = { db: database as Db };
    else {
      throw new ConfigError(
        'mongoStore takes a Db of the mongodb driver or a Mongoose connection, such as client.db() ' +
          `or mongoose.connection, but got ${describeOther(database)}.`,
      );
    }
  }

  /** Looks at the `Db` of this moment, since that is what the store calls. */
  isDriversOwn(): boolean {
    if (types.isProxy(this.#holder)) return false;
    const db = Object.getOwnPropertyDescriptor(this.#holder, 'db')?.value as Db | undefined;
    return db !== undefined && driverCheck(db, 'collection', ['listCollections'])();
  }

  write<T>(signal: AbortSignal, work: (collection: Collection) => Promise<T>): Promise<T> {
    return this.#use(signal, (db) => work(this.#collectionOf(db)));
  }

  read<T>(signal: AbortSignal, work: (collection: Collection) => Promise<T>): Promise<T> {
    return this.#use(signal, async (db) => {
      // With `directConnection`, the driver reads from its one server even if that is a secondary.
      if (db.client?.options.directConnection !== false) {
        const { isWritablePrimary } = await db.command({ hello: 1 }, { signal, raw: false });
        if (!isWritablePrimary) {
          throw new Error(
            "MongoDB is not the primary. Remove directConnection from the URL, and name the set's members",
          );
        }
      }
      return work(this.#collectionOf(db));
    });
  }

  explain(error: unknown): Error | undefined {
    if (this.#holder.db) return undefined;
    return new Error(
      'the Mongoose connection is not open. Call mongoose.connect(), and call it again if it fails',
      { cause: error },
    );
  }

  async #use<T>(signal: AbortSignal, work: (db: Db) => Promise<T>): Promise<T> {
    while (!this.#holder.db) {
      signal.throwIfAborted();
      await sleep(MONGOOSE_POLL_MS);
    }
    const { db } = this.#holder;
    try {
      signal.throwIfAborted();
      return await work(db);
    } catch (error) {
      // A client whose first connection failed stays closed. One that the app closed has no topology.
      const isStuck = (Object(error) as Document).name === 'MongoTopologyClosedError';
      if (!isStuck || !db.client?.topology) throw error;
      await db.client.connect();
      signal.throwIfAborted();
      return work(db);
    }
  }

  #collectionOf(db: Db): Collection {
    // Without a time limit, the server would keep a connection for each write that we have given up.
    const writeConcern = { w: 'majority', journal: true, wtimeoutMS: this.timeoutMs };
    return db.collection(this.collectionName, { ...COLLECTION_OPTIONS, writeConcern });
  }
}
