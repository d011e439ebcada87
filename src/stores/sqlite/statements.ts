// One row for each record. An id given to `once` is a row of the owner "once".
import { quoteName, SWEEP_BATCH } from '../sql-table';

const COLUMNS = 'owner, id, revision, expires_at, data';
const LIVE = '(expires_at IS NULL OR expires_at > ?)';

type Name =
  | 'create'
  | 'dropExpired'
  | 'add'
  | 'trim'
  | 'get'
  | 'getEach'
  | 'replace'
  | 'list'
  | 'remove'
  | 'removeAll'
  | 'once'
  | 'sweep';

export function statementsFor(name: string): Record<Name, string> {
  const table = quoteName(name);
  // SQLite wants the schema before the index's name, and not before its table's.
  const [index, bareTable] = [`${name}_expires_at`, name.slice(name.indexOf('.') + 1)];
  return {
    create: `
      CREATE TABLE IF NOT EXISTS ${table} (
        position INTEGER PRIMARY KEY,
        owner TEXT NOT NULL,
        id TEXT NOT NULL,
        revision INTEGER NOT NULL,
        expires_at INTEGER,
        data TEXT NOT NULL,
        UNIQUE (owner, id)
      );
      CREATE INDEX IF NOT EXISTS ${quoteName(index)} ON ${quoteName(bareTable)} (expires_at)`,

    dropExpired: `DELETE FROM ${table} WHERE owner = ? AND NOT ${LIVE}`,

    add: `
      INSERT INTO ${table} (${COLUMNS}) VALUES (?, ?, ?, ?, ?) ON CONFLICT (owner, id) DO UPDATE
      SET revision = excluded.revision, expires_at = excluded.expires_at, data = excluded.data`,

    trim: `
      DELETE FROM ${table} WHERE position IN (
        SELECT position FROM ${table} WHERE owner = ? ORDER BY position DESC LIMIT -1 OFFSET ?)`,

    get: `SELECT ${COLUMNS} FROM ${table} WHERE owner = ? AND id = ? AND ${LIVE}`,

    // Parameters: a JSON list of [owner, id], and now. Each row begins with its index in that list.
    // CROSS JOIN makes SQLite go through the list, and not through the table. `unlikely` makes it
    // use the index, even if ANALYZE has seen a table of one row.
    getEach: `
      SELECT wanted.key, revision, expires_at, data
      FROM json_each(?) AS wanted CROSS JOIN ${table} AS stored
      WHERE unlikely(owner = json_extract(value, '$[0]')) AND stored.id = json_extract(value, '$[1]')
        AND ${LIVE}`,

    replace: `
      UPDATE ${table} SET revision = revision + 1, expires_at = ?, data = ?
      WHERE owner = ? AND id = ? AND revision + 1 = ? AND ${LIVE}`,

    list: `SELECT ${COLUMNS} FROM ${table} WHERE owner = ? AND ${LIVE} ORDER BY position`,

    remove: `DELETE FROM ${table} WHERE owner = ? AND id = ? AND ${LIVE}`,

    removeAll: `DELETE FROM ${table} WHERE owner = ?`,

    once: `
      INSERT INTO ${table} (${COLUMNS}) VALUES ('once', ?, 0, ?, '') ON CONFLICT (owner, id) DO UPDATE
      SET expires_at = excluded.expires_at WHERE expires_at <= ?`,

    sweep: `
      DELETE FROM ${table} WHERE position IN (
        SELECT position FROM ${table} WHERE expires_at <= ? LIMIT ${SWEEP_BATCH})`,
  };
}
