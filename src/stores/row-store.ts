// A store on a database that has one row or document for each record. It uses no transaction, which
// a standalone MongoDB lacks: each step is one atomic statement, and a unique key decides races.
import { Backlog, type Work } from './backlog';
import { mergeReads, type BatchReader } from './merged-reads';
import { onceFrom } from './once';
import { ifLive, liveInOrder, pastLimit, toListing } from './records';
import type { Place, PlacedRecord, RecordKey } from './records';
import { dataBefore, type LoginRecord, type SessionStore } from './store';

/**
 * The part of its time that an addition may wait for its turn. It has several steps, so with less
 * time left it would fail halfway, and only hold up the next.
 */
const MAX_WAITING_SHARE = 0.75;

export interface Expected {
  revision: number;
  data?: string | undefined;
}

/**
 * The statements of one call of the store. Reads come from the primary, in any order, and include
 * expired rows. A write resolves once it is durable.
 */
export interface Rows {
  find(keys: readonly RecordKey[]): Promise<PlacedRecord[]>;
  recordsOf(owner: string): Promise<PlacedRecord[]>;
  placesOf(owner: string): Promise<Place[]>;
  /**
   * For a database whose reads see a delete before it is durable: waits until a row that `find` has
   * missed is surely gone, or is back. A repeated logout takes the absence for its success.
   */
  confirmAbsence?(key: RecordKey): Promise<PlacedRecord | undefined>;
  /** Gives `false` if the owner already has a row with this position. */
  insert(record: PlacedRecord): Promise<boolean>;
  /** Overwrites the record's row, if that is live and as expected. */
  update(record: LoginRecord, expected: Expected, now: number): Promise<boolean>;
  /** Says whether one of these rows was live. */
  deleteLive(owner: string, ids: readonly string[], now: number): Promise<boolean>;
  deleteExpired(owner: string, now: number): Promise<unknown>;
  deleteAll(owner: string): Promise<unknown>;
  /** Gives the cause of the call's failure, if that is known better than the error says. */
  explain(error: unknown): Error | undefined;
}

export interface RowDatabase extends Omit<BatchReader<never>, 'read'> {
  timeoutMs: number;
  maxOverdue?: number;
  /** Gives statements that are no longer sent once `signal` has aborted. */
  rowsUntil: (signal: AbortSignal) => Rows;
}

/**
 * Puts a record after the other records of its owner. Racing callers choose the same position, and
 * the losers try again, so the first record stays the first for as long as it is there. `revokeAll`
 * relies on that, and a clock or AUTO_INCREMENT would not give it.
 */
async function append(rows: Rows, record: LoginRecord): Promise<unknown> {
  for (;;) {
    const [places, now] = [await rows.placesOf(record.owner), Date.now()];
    const live = liveInOrder(places, now);
    const existing = live.find(({ id }) => id === record.id);
    if (existing) return rows.update(record, { revision: existing.revision }, now);
    if (live.length < places.length) await rows.deleteExpired(record.owner, now);
    if (await rows.insert({ ...record, position: (live.at(-1)?.position ?? 0) + 1 })) return;
  }
}

/** Reads again after the insert, so that the last of several racing callers sees every record. */
async function trim(rows: Rows, owner: string, limit: number): Promise<void> {
  const ids = pastLimit(liveInOrder(await rows.placesOf(owner)), limit).map(({ id }) => id);
  if (ids.length > 0) await rows.deleteLive(owner, ids, Date.now());
}

async function claim(rows: Rows, key: string, expiresAt: number, now: number): Promise<boolean> {
  const row = { owner: `once:${key}`, id: key, position: 1, revision: 0, expiresAt, data: '' };
  if (await rows.insert(row)) return true;
  await rows.deleteExpired(row.owner, now);
  return rows.insert(row);
}

async function findEach(
  rows: Rows,
  keys: readonly RecordKey[],
): Promise<(LoginRecord | undefined)[]> {
  const nameOf = ({ owner, id }: RecordKey): string => `${owner.length} ${owner}${id}`;
  const found = new Map((await rows.find(keys)).map((record) => [nameOf(record), record]));
  return keys.map((key) => found.get(nameOf(key)));
}

export function rowStore(database: RowDatabase): SessionStore {
  // Reads have a backlog of their own, since a lock may hold up only the writes.
  const reads = new Backlog(database.timeoutMs, database.maxOverdue);
  const writes = new Backlog(database.timeoutMs, database.maxOverdue);
  const maxWaitMs = database.timeoutMs * MAX_WAITING_SHARE;

  /** With `queue`, the work waits for earlier work in the queue of that name. */
  async function run<T>(
    backlog: Backlog,
    work: (rows: Rows) => Promise<T>,
    queue?: string,
  ): Promise<T> {
    let rows: Rows | undefined;
    const call: Work<T> = ({ signal }) => work((rows = database.rowsUntil(signal)));
    try {
      return await (queue === undefined
        ? backlog.run(call)
        : backlog.runInTurn(queue, call, maxWaitMs));
    } catch (error) {
      throw rows?.explain(error) ?? error;
    }
  }

  const find = mergeReads({
    ...database,
    read: (keys) => run(reads, (rows) => findEach(rows, keys)),
  });

  return {
    // Additions for one owner take turns in this process, since all but one would lose their race.
    add: (record, limit) =>
      run(
        writes,
        async (rows) => {
          await append(rows, record);
          await trim(rows, record.owner, limit);
        },
        record.owner,
      ),
    async get(owner, id) {
      const key = { owner, id };
      return ifLive(
        (await find(key)) ?? (await run(reads, async (rows) => rows.confirmAbsence?.(key))),
      );
    },
    replace(record) {
      const expected = { revision: record.revision - 1, data: dataBefore.get(record) };
      return run(writes, (rows) => rows.update(record, expected, Date.now()));
    },
    list: (owner) => run(reads, (rows) => rows.recordsOf(owner)).then(toListing),
    remove: (owner, id) => run(writes, (rows) => rows.deleteLive(owner, [id], Date.now())),
    async removeAll(owner) {
      await run(writes, (rows) => rows.deleteAll(owner));
    },
    once: onceFrom((key, expiresAt, now) =>
      run(writes, (rows) => claim(rows, key, expiresAt, now)),
    ),
  };
}
