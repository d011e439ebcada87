// One row for each record. Text is written in hexadecimal, so that no character set, `sql_mode` or
// `queryFormat` of the app's pool can change it, and it is kept as bytes, since collations ignore
// case or trailing spaces.
import type { PlacedRecord, RecordKey } from '../records';
import { SWEEP_BATCH } from '../sql-table';
import type { LoginRecord } from '../store';

/** Only zeros or OFF on a primary. Aurora's readers set the second variable. */
const READ_ONLY = 'CONCAT(@@read_only, @@innodb_read_only)';
const PLACE = 'owner, id, position, revision, expires_at';
/** Overrides `sql_select_limit`, which would hide some of a subject's logins from `revokeAll`. */
const ALL = 'LIMIT 18446744073709551615';

const text = (value: string): string => `X'${Buffer.from(value).toString('hex')}'`;
const integer = (value: number | null): string =>
  value === null ? 'NULL' : BigInt(Math.ceil(value)).toString();

const ofOwner = (owner: string): string => `owner = ${text(owner)}`;
const hasKey = ({ owner, id }: RecordKey): string => `(${ofOwner(owner)} AND id = ${text(id)})`;
const liveAt = (now: number): string => `(expires_at IS NULL OR expires_at > ${integer(now)})`;

export const IS_READ_ONLY = `SELECT ${READ_ONLY}`;

/** Each SELECT has `IS_READ_ONLY` as its first column, and then the columns of the table. */
export class Statements {
  constructor(private readonly table: string) {}

  create(): string {
    return `CREATE TABLE IF NOT EXISTS ${this.table} (
      owner VARBINARY(64) NOT NULL,
      id VARBINARY(64) NOT NULL,
      position BIGINT NOT NULL,
      revision BIGINT NOT NULL,
      expires_at BIGINT,
      data LONGBLOB NOT NULL,
      PRIMARY KEY (owner, id),
      UNIQUE KEY place (owner, position),
      KEY expiry (expires_at)
    ) ENGINE = InnoDB`;
  }

  find(keys: readonly RecordKey[]): string {
    return this.#select(`${PLACE}, data`, keys.map(hasKey).join(' OR '));
  }

  recordsOf(owner: string): string {
    return this.#select(`${PLACE}, data`, ofOwner(owner));
  }

  placesOf(owner: string): string {
    return this.#select(PLACE, ofOwner(owner));
  }

  insert({ owner, id, position, revision, expiresAt, data }: PlacedRecord): string {
    const values = [text(owner), text(id), ...[position, revision, expiresAt].map(integer)];
    return `INSERT INTO ${this.table} (${PLACE}, data) VALUES (${values.join()}, ${text(data)})`;
  }

  update(record: LoginRecord, from: number, now: number): string {
    const { revision, expiresAt, data } = record;
    return `UPDATE ${this.table}
      SET revision = ${integer(revision)}, expires_at = ${integer(expiresAt)}, data = ${text(data)}
      WHERE ${hasKey(record)} AND revision = ${integer(from)} AND ${liveAt(now)}`;
  }

  deleteLive(owner: string, ids: readonly string[], now: number): string {
    return `${this.deleteAll(owner)} AND id IN (${ids.map(text).join()}) AND ${liveAt(now)}`;
  }

  deleteExpired(owner: string, now: number): string {
    return `${this.deleteAll(owner)} AND NOT ${liveAt(now)}`;
  }

  deleteAll(owner: string): string {
    return `DELETE FROM ${this.table} WHERE ${ofOwner(owner)}`;
  }

  /** The whole key is in the order, so that a replica that repeats the statement does the same. */
  sweep(now: number): string {
    return `DELETE FROM ${this.table} WHERE expires_at <= ${integer(now)}
      ORDER BY expires_at, owner, id LIMIT ${SWEEP_BATCH}`;
  }

  #select(columns: string, condition: string): string {
    return `SELECT ${READ_ONLY}, ${columns} FROM ${this.table} WHERE ${condition} ${ALL}`;
  }
}
