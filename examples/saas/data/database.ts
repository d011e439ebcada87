// Tables of text and a store for logins, in SQLite or in memory.
import { memoryStore, type SessionStore } from 'jwtgate';
import { sqliteStore } from 'jwtgate/sqlite';

type Column<Row> = keyof Row & string;
type TextRow<Row> = Record<keyof Row, string>;

export interface Table<Row> {
  /** Gives the rows that have all of these values, oldest first. */
  find(where?: Partial<Row>): Row[];
  /** Adds the row, or replaces the row that has the same key. */
  save(row: Row): void;
}

export interface Database {
  store: SessionStore;
  table<Row extends TextRow<Row>>(
    name: string,
    key: Column<Row>[],
    rest: Column<Row>[],
  ): Table<Row>;
}

/** The part of `node:sqlite` that is used here. The types of Node 20 do not have the module. */
interface Sqlite {
  DatabaseSync: new (file: string) => {
    exec(sql: string): void;
    prepare(sql: string): { all(values: object): unknown[]; run(values: object): unknown };
  };
}

/** Opens or creates the file. Gives `undefined` before Node 22.13, which has no SQLite. */
export function openSqlite(file: string): Database | undefined {
  const sqlite = process.getBuiltinModule('node:sqlite') as Sqlite | undefined;
  if (!sqlite) return undefined;
  const connection = new sqlite.DatabaseSync(file);
  connection.exec('PRAGMA journal_mode = WAL');
  return {
    store: sqliteStore(connection),
    table<Row extends TextRow<Row>>(name: string, key: string[], rest: string[]): Table<Row> {
      const columns = [...key, ...rest];
      const definitions = columns.map((column) => `${column} TEXT NOT NULL`).join();
      connection.exec(
        `CREATE TABLE IF NOT EXISTS ${name} (${definitions}, PRIMARY KEY (${key.join()}))`,
      );
      const parameters = columns.map((column) => `:${column}`).join();
      const upsert = connection.prepare(`INSERT INTO ${name} VALUES (${parameters})
        ON CONFLICT DO UPDATE SET (${columns.join()}) = (${parameters})`);
      return {
        find(where = {}) {
          const tests = Object.keys(where).map((column) => `${column} = :${column}`);
          const query = `SELECT * FROM ${name} WHERE ${tests.join(' AND ') || 'TRUE'} ORDER BY rowid`;
          return connection.prepare(query).all(where) as Row[];
        },
        save: (row) => void upsert.run(row),
      };
    },
  };
}

export function memoryDatabase(): Database {
  return {
    store: memoryStore(),
    table<Row>(_name: string, key: Column<Row>[]): Table<Row> {
      const rows = new Map<string, Row>();
      return {
        find(where = {}) {
          const tests = Object.entries(where) as [Column<Row>, unknown][];
          return [...rows.values()].filter((row) =>
            tests.every(([column, value]) => row[column] === value),
          );
        },
        save: (row) => void rows.set(JSON.stringify(key.map((column) => row[column])), row),
      };
    },
  };
}
