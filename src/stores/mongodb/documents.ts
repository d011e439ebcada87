// One document for each record. Its `_id` is the owner and the id, with a space between them.
import { performance } from 'node:perf_hooks';
import { types } from 'node:util';
import type { PlacedRecord, RecordKey } from '../records';
import type { Rows } from '../row-store';
import type { Collection, Connection, Document } from './clients';

const DUPLICATE_KEY = 11000;
const INDEX_HAS_OTHER_OPTIONS = 85;

/** MongoDB deletes by its own clock. If that runs ahead, a used DPoP proof must not be forgotten. */
const DELETE_AFTER_SECONDS = 300;
/** An app's tests or a restore may drop the collection, and an insert would make one without indexes. */
const INDEX_CHECK_INTERVAL_MS = 60_000;
/** More than an owner has, so that one round trip brings all. The default is 101. */
const BATCH_SIZE = 10_000;

const codeOf = (error: unknown): unknown => (Object(error) as Document).code;
const idOf = ({ owner, id }: RecordKey): string => `${owner} ${id}`;
const toDate = (time: number | null): Date | null => (time === null ? null : new Date(time));
const ofOwner = (owner: string): Document => ({ owner: { $eq: owner } });

const liveAt = (now: number): Document => ({
  $or: [{ expiresAt: null }, { expiresAt: { $gt: new Date(now) } }],
});

/** Never throws, so that a damaged document fails only the request that asked for it. */
function toRecord({ owner, id, position, revision, expiresAt, data }: Document): PlacedRecord {
  const textOf = (value: unknown): string => (typeof value === 'string' ? value : '');
  const numberOf = (value: unknown): number => (typeof value === 'number' && value) || 0;
  const isEndless = expiresAt === null || expiresAt === undefined;
  return {
    owner: textOf(owner),
    id: textOf(id),
    position: numberOf(position),
    revision: numberOf(revision),
    expiresAt: isEndless ? null : types.isDate(expiresAt) ? expiresAt.getTime() : 0,
    data: textOf(data),
  };
}

async function createIndexes(collection: Collection): Promise<void> {
  await collection.createIndex({ owner: 1, position: 1 }, { unique: true });
  try {
    await collection.createIndex({ expiresAt: 1 }, { expireAfterSeconds: DELETE_AFTER_SECONDS });
  } catch (error) {
    // Keeps an index that the app has made with another delay.
    if (codeOf(error) !== INDEX_HAS_OTHER_OPTIONS) throw error;
  }
}

export function isUnreadableDocument(error: unknown): boolean {
  return (Object(error) as Document).name === 'BSONError';
}

export function documentsIn(connection: Connection): (signal: AbortSignal) => Rows {
  let indexedAt = -Infinity;
  let indexing: { done: Promise<void>; signal: AbortSignal } | undefined;

  /** Callers share one check, until the call that began it has failed. */
  async function checkIndexes(signal: AbortSignal): Promise<void> {
    if (performance.now() - indexedAt < INDEX_CHECK_INTERVAL_MS) return;
    if (!indexing || indexing.signal.aborted) {
      indexing = { done: connection.write(signal, createIndexes), signal };
    }
    await indexing.done;
    [indexedAt, indexing] = [performance.now(), undefined];
  }

  return (signal) => {
    async function find(filter: Document, more?: Document): Promise<PlacedRecord[]> {
      const options = { signal, batchSize: BATCH_SIZE, ...more };
      const found = await connection.read(signal, (all) => all.find(filter, options).toArray());
      return found.map(toRecord);
    }

    const deleteMany = (filter: Document): Promise<Document> =>
      connection.write(signal, (all) => all.deleteMany(filter, { signal }));

    return {
      find: (keys) => find({ _id: { $in: keys.map(idOf) } }),
      recordsOf: (owner) => find(ofOwner(owner)),
      placesOf: (owner) => find(ofOwner(owner), { projection: { data: 0 } }),

      async insert({ owner, id, position, revision, expiresAt, data }) {
        await checkIndexes(signal);
        const keys = { _id: idOf({ owner, id }), owner, id, position };
        const document = { ...keys, revision, expiresAt: toDate(expiresAt), data };
        try {
          await connection.write(signal, (all) => all.insertOne(document, { signal }));
          return true;
        } catch (error) {
          if (codeOf(error) === DUPLICATE_KEY) return false;
          throw error;
        }
      },

      async update(record, from, now) {
        const { revision, expiresAt, data } = record;
        const filter = { _id: idOf(record), revision: from, ...liveAt(now) };
        const change = { $set: { revision, expiresAt: toDate(expiresAt), data } };
        const { matchedCount } = await connection.write(signal, (all) =>
          all.updateOne(filter, change, { signal }),
        );
        return Number(matchedCount) > 0;
      },

      async deleteLive(owner, ids, now) {
        const filter = { _id: { $in: ids.map((id) => idOf({ owner, id })) }, ...liveAt(now) };
        // After an election, the driver repeats deleteOne, but not deleteMany.
        const { deletedCount } = await (ids.length === 1
          ? connection.write(signal, (all) => all.deleteOne(filter, { signal }))
          : deleteMany(filter));
        return Number(deletedCount) > 0;
      },

      deleteExpired: (owner, now) => deleteMany({ ...ofOwner(owner), $nor: [liveAt(now)] }),
      deleteAll: (owner) => deleteMany(ofOwner(owner)),
    };
  };
}
