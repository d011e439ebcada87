import type { PlacedRecord } from '../records';
import type { Rows } from '../row-store';
import { createSweeper } from '../sql-table';
import { Abandoned } from './abandoned';
import { errnoOf, Lender, NotPrimaryError, type Query } from './loans';
import type { Pool } from './pool';
import { IS_READ_ONLY, type Statements } from './statements';

type Row = (string | null)[];

const DUPLICATE_KEY = 1062;
const MISSING_TABLE = 1146;
/** A deadlock, and MariaDB's conflict of snapshots. Either undoes the statement. */
const LOST_RACE: readonly unknown[] = [1213, 1020];
const REFUSED_AS_READ_ONLY: readonly unknown[] = [1290, 1792, 1836];

function toRecord([, owner, id, position, revision, expiresAt, data]: Row): PlacedRecord {
  return {
    owner: String(owner),
    id: String(id),
    position: Number(position),
    revision: Number(revision),
    expiresAt: expiresAt === null ? null : Number(expiresAt),
    data: data ?? '',
  };
}

/** Throws on a replica, which may not have received a logout. `row` saves asking, if there is one. */
async function checkIsPrimary(query: Query, row?: Row): Promise<void> {
  const [readOnly] = row ?? ((await query(IS_READ_ONLY)) as Row[]).flat();
  if (!/^(0|OFF)+$/.test(String(readOnly))) throw new NotPrimaryError();
}

async function change(query: Query, statement: string): Promise<number> {
  return ((await query(statement)) as { affectedRows: number }).affectedRows;
}

/** Repeats a statement after a lost race, and after creating a missing table with `creator`. */
function persisting(query: Query, creator?: Statements): Query {
  return async (statement) => {
    for (;;) {
      try {
        return await query(statement);
      } catch (error) {
        if (LOST_RACE.includes(errnoOf(error))) continue;
        if (REFUSED_AS_READ_ONLY.includes(errnoOf(error))) await checkIsPrimary(query);
        if (!creator || errnoOf(error) !== MISSING_TABLE) throw error;
        await checkIsPrimary(query);
        await persisting(query)(creator.create());
        return persisting(query)(statement);
      }
    }
  };
}

export function rowsIn(
  pool: Pool,
  statementsNow: () => Statements,
  createTable: boolean,
): (signal: AbortSignal) => Rows {
  const sweepIfDue = createSweeper();
  const abandoned = new Abandoned();

  return (signal) => {
    const sql = statementsNow();
    const lender = new Lender(pool, signal, abandoned);
    const use = <T>(work: (query: Query) => Promise<T>): Promise<T> =>
      lender.use((query) => work(persisting(query, createTable ? sql : undefined)));

    const select = (statement: string): Promise<PlacedRecord[]> =>
      use(async (query) => {
        const rows = (await query(statement)) as Row[];
        await checkIsPrimary(query, rows[0]);
        return rows.map(toRecord);
      });

    // Asks first, since a replica lets an administrator write.
    const write = (statement: string): Promise<number> =>
      use(async (query) => {
        await checkIsPrimary(query);
        return change(query, statement);
      });

    const sweep = (): unknown => sweepIfDue(() => write(sql.sweep(Date.now())));

    return {
      explain: (error) => lender.explain(error),
      find: (keys) => select(sql.find(keys)),
      recordsOf: (owner) => select(sql.recordsOf(owner)),
      placesOf: (owner) => select(sql.placesOf(owner)),
      async insert(record) {
        await sweep();
        try {
          return (await write(sql.insert(record))) > 0;
        } catch (error) {
          if (errnoOf(error) === DUPLICATE_KEY) return false;
          throw error;
        }
      },
      async update(record, expected, now) {
        await sweep();
        return (await write(sql.update(record, expected, now))) > 0;
      },
      deleteLive: async (owner, ids, now) => (await write(sql.deleteLive(owner, ids, now))) > 0,
      deleteExpired: (owner, now) => write(sql.deleteExpired(owner, now)),
      deleteAll: (owner) => write(sql.deleteAll(owner)),
    };
  };
}
