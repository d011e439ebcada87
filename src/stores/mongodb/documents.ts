// One document for each record. Its `_id` is its owner and its position, so that races are decided
// by the one index that a collection cannot lack.
import { setTimeout as sleep } from 'node:timers/promises';
import { types } from 'node:util';
import { withoutUndefined } from '../../base/values';
import type { PlacedRecord } from '../records';
import type { Rows } from '../row-store';
import { codeOf, type Connection, type Document } from './clients';
import { createIndexKeeper } from './indexes';

const DUPLICATE_KEY = 11000;
/** More than an owner has, so that one round trip brings all. The default is 101. */
const BATCH_SIZE = 10_000;
const REPLICATION_POLL_MS = 10;

const toDate = (time: number | null): Date | null => (time === null ? null : new Date(time));

// An object in the place of a key must not become a query.
const withIds = (owner: string, ids: readonly string[]): Document => ({
  id: { $in: ids.map(String) },
  owner: { $eq: owner },
});

/** The bounds are a digit and a letter, since a collection's collation may ignore punctuation. */
const ofOwner = (owner: string): Document => ({
  _id: { $gt: `${owner} 0`, $lt: `${owner} a` },
  owner: { $eq: owner },
});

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

export function isUnreadableDocument(error: unknown): boolean {
  return (Object(error) as Document).name === 'BSONError';
}

export function documentsIn(connection: Connection): (signal: AbortSignal) => Rows {
  const keepIndexes = createIndexKeeper(connection.timeoutMs / 4);

  return (signal) => {
    async function find(filter: Document, more?: Document): Promise<PlacedRecord[]> {
      const options = { signal, batchSize: BATCH_SIZE, ...more };
      const found = await connection.read(signal, (all) => all.find(filter, options).toArray());
      return found.map(toRecord);
    }

    const deleteMany = (filter: Document): Promise<Document> =>
      connection.write(signal, (all) => all.deleteMany(filter, { signal }));

    return {
      explain: (error) => connection.explain(error),
      find: (keys) => find({ id: { $in: keys.map(({ id }) => id).map(String) } }),
      recordsOf: (owner) => find(ofOwner(owner)),
      placesOf: (owner) => find(ofOwner(owner), { projection: { data: 0 } }),

      async confirmAbsence({ owner, id }) {
        const filter = withIds(owner, [id]);
        while ((await find(filter, { readConcern: { level: 'majority' } })).length > 0) {
          const [restored] = await find(filter);
          if (restored) return restored;
          await sleep(REPLICATION_POLL_MS);
        }
        return undefined;
      },

      async insert({ owner, id, position, revision, expiresAt, data }) {
        await connection.write(signal, keepIndexes);
        const keys = { _id: `${owner} ${position}`, owner, id, position };
        const document = { ...keys, revision, expiresAt: toDate(expiresAt), data };
        try {
          await connection.write(signal, (all) => all.insertOne(document, { signal }));
          return true;
        } catch (error) {
          if (codeOf(error) === DUPLICATE_KEY) return false;
          throw error;
        }
      },

      async update({ owner, id, revision, expiresAt, data }, expected, now) {
        const filter = { ...withIds(owner, [id]), ...withoutUndefined(expected), ...liveAt(now) };
        const change = { $set: { revision, expiresAt: toDate(expiresAt), data } };
        const { matchedCount } = await connection.write(signal, (all) =>
          all.updateOne(filter, change, { signal }),
        );
        return Number(matchedCount) > 0;
      },

      async deleteLive(owner, ids, now) {
        const filter = { ...withIds(owner, ids), ...liveAt(now) };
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
