// The rules of expiry, order and limit. PostgreSQL and Redis also have them in their own languages,
// since there a write applies them inside the server.
import type { LoginRecord } from './store';

export type RecordKey = Pick<LoginRecord, 'owner' | 'id'>;

/** A record without its data, and its place among the records of its owner. */
export interface Place extends Omit<LoginRecord, 'data'> {
  position: number;
}

export type PlacedRecord = Place & LoginRecord;

export function isLive({ expiresAt }: Pick<LoginRecord, 'expiresAt'>, now = Date.now()): boolean {
  return expiresAt === null || now < expiresAt;
}

function copyOf({ owner, id, revision, expiresAt, data }: LoginRecord): LoginRecord {
  return { owner, id, revision, expiresAt, data };
}

/** What `get` returns for the record that a store has found. */
export function ifLive(record: LoginRecord | undefined): LoginRecord | undefined {
  return record && isLive(record) ? copyOf(record) : undefined;
}

export function liveInOrder<T extends Place>(places: readonly T[], now = Date.now()): T[] {
  return places.filter((place) => isLive(place, now)).sort((a, b) => a.position - b.position);
}

/** What `list` returns for the records that a store has found. */
export function toListing(records: readonly PlacedRecord[]): LoginRecord[] {
  return liveInOrder(records).map(copyOf);
}

/** Those of an owner's live records, given in order, that `add` must remove. */
export function pastLimit<T>(inOrder: readonly T[], limit: number): T[] {
  return inOrder.filter((_, index) => index < inOrder.length - limit);
}
