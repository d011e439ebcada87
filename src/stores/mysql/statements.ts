// One row for each record. Text is written in hexadecimal, so that no character set, `sql_mode` or
// `queryFormat` of the app's pool can change it, and it is kept as bytes, since collations ignore
// case or trailing spaces.
import type { PlacedRecord, RecordKey } from '../records';
import type { Expected } from '../row-store';
import { SWEEP_BATCH } from '../sql-table';
import type { LoginRecord } from '../store';

/** A number as ASCII bytes, which no character set of the connection changes. */
const asBytes = (number: string): string => `CAST(CONVERT(${number} USING ascii) AS BINARY)`;

/** Only zeros or OFF on a primary. Aurora's readers set the second variable. */
const READ_ONLY = asBytes('CONCAT(@@read_only, @@innodb_read_only)');
const PLACE = 'owner, id, position, revision, expires_at';
const PLACE_AS_BYTES = `owner, id, ${['position', 'revision', 'expires_at'].map(asBytes).join()}`;
/** Overrides `sql_select_limit`, which would hide some of a subject's logins from `revokeAll`. */
const ALL = 'LIMIT 18446744073709551615';

const text = (value: string): string => `X'${Buffer.from(value).toString('hex')}'`;
const integer = (value: number | null): string =>
  value === null ? 'NULL' : BigInt(Math.ceil(value)).toString();

const ofOwner = (owner: string): string => `owner = ${text(owner)}`;
const hasKey = ({ owner, id }: RecordKey): string => `(${ofOwner(owner)} AND id = ${text(id)})`;
const liveAt = (now: number): string => `(expires_at IS NULL OR expires_at > ${integer(now)})`;

export const IS_READ_ONLY = `SELECT ${READ_ONLY} ${ALL}`;

/** Each SELECT has `IS_READ_ONLY` as its first column, and then the columns of the table. */
export class Statements {
  constructor(
    private readonly table: string,
    private readonly timeoutSeconds: number,
  ) {}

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
    return this.#select(`${PLACE_AS_BYTES}, data`, keys.map(hasKey).join(' OR '));
  }

  recordsOf(owner: string): string {
    return this.#select(`${PLACE_AS_BYTES}, data`, ofOwner(owner));
  }

  placesOf(owner: string): string {
    return this.#select(PLACE_AS_BYTES, ofOwner(owner));
  }

  insert({ owner, id, position, revision, expiresAt, data }: PlacedRecord): string {
    const values = [text(owner), text(id), ...[position, revision, expiresAt].map(integer)];
    return `${this.#begin('INSERT')} INTO ${this.table} (${PLACE}, data) VALUES (${values.join()}, ${text(data)})`;
  }

  update(record: LoginRecord, expected: Expected, now: number): string {
    const { revision, expiresAt, data } = record;
    const hasData = expected.data === undefined ? '' : `AND data = ${text(expected.data)}`;
    return `${this.#begin('UPDATE')} ${this.table}
      SET revision = ${integer(revision)}, expires_at = ${integer(expiresAt)}, data = ${text(data)}
      WHERE ${hasKey(record)} AND revision = ${integer(expected.revision)} ${hasData} AND ${liveAt(now)}`;
  }

  deleteLive(owner: string, ids: readonly string[], now: number): string {
    return `${this.deleteAll(owner)} AND id IN (${ids.map(text).join()}) AND ${liveAt(now)}`;
  }

  deleteExpired(owner: string, now: number): string {
    return `${this.deleteAll(owner)} AND NOT ${liveAt(now)}`;
  }

  deleteAll(owner: string): string {
    return `${this.#begin('DELETE')} FROM ${this.table} WHERE ${ofOwner(owner)}`;
  }

  /** The whole key is in the order, so that a replica that repeats the statement does the same. */
  sweep(now: number): string {
    return `${this.#begin('DELETE')} FROM ${this.table} WHERE expires_at <= ${integer(now)}
      ORDER BY expires_at, owner, id LIMIT ${SWEEP_BATCH}`;
  }

  /**
   * Makes the server stop waiting for a backup's lock when the store does. Otherwise each call would
   * leave a thread behind. MariaDB runs the first comment, and MySQL the second.
   */
  #begin(verb: string): string {
    const limit = `lock_wait_timeout = ${this.timeoutSeconds}`;
    return `/*M! SET STATEMENT ${limit}, innodb_${limit} FOR */ ${verb} /*+ SET_VAR(${limit}) */`;
  }

  #select(columns: string, condition: string): string {
    return `${this.#begin('SELECT')} ${READ_ONLY}, ${columns} FROM ${this.table} WHERE ${condition} ${ALL}`;
  }
}
