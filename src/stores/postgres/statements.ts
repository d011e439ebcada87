// One row holds an owner's records, so its lock makes each operation atomic in a single statement.
// With a row for each record, parallel additions would not see each other, and exceed the limit.
// `records` maps an id to { order, revision, expiresAt, data }.
import { SWEEP_BATCH } from '../sql-table';

// Parameters are cast from text, because drivers encode other types each in their own way.
const OWNER = '$1::text';
const ID = '$2::text';
const NOW = '$3::text::float8';
const RECORD = '$4::text::jsonb';
const LIMIT = '$5::text::bigint';
const DATA_BEFORE = '$5::text::jsonb';

const OWN = `(stored.records -> ${ID})`;

function endOf(record: string): string {
  return `coalesce((${record} ->> 'expiresAt')::float8, 'Infinity')`;
}

function live(records: string): string {
  return `jsonb_each(${records}) WHERE ${endOf('value')} > ${NOW}`;
}

/** The columns `records` and `expires_at`, for these pairs of `key` and `value`. */
function columnsFor(pairs: string): string {
  return `
    SELECT coalesce(jsonb_object_agg(key, value), '{}'), coalesce(max(${endOf('value')}), 0)
    FROM ${pairs}`;
}

function newestLive(records: string): string {
  return `(SELECT * FROM ${live(records)} ORDER BY value -> 'order' DESC LIMIT ${LIMIT}) AS kept`;
}

function recordAt(order: string): string {
  return `jsonb_build_object(${ID}, ${RECORD} || jsonb_build_object('order', ${order}))`;
}

/** The `order` of an added record: after all others, unless its id is already there. */
const NEXT_ORDER = `(
  SELECT coalesce(max(place) FILTER (WHERE key = ${ID}), max(place) + 1, 1)
  FROM (SELECT key, (value ->> 'order')::bigint AS place FROM ${live('stored.records')}) AS places)`;

const IS_REPLACEABLE = `owner = ${OWNER} AND ${endOf(OWN)} > ${NOW}
  AND (${OWN} ->> 'revision')::bigint = (${RECORD} ->> 'revision')::bigint - 1
  AND ${DATA_BEFORE} IN ('null', ${OWN} -> 'data')`;

/**
 * Wraps a read so that it fails on a standby, which may not have received a logout yet. The error
 * also takes the connection out of a pg pool, so that the pool connects to the primary again.
 */
function fromPrimary(select: string, absent: string): string {
  const found = `coalesce((${select})::text, '${absent}')`;
  return `SELECT CASE WHEN pg_is_in_recovery() THEN txid_current()::text ELSE ${found} END`;
}

type Name =
  | 'create'
  | 'add'
  | 'get'
  | 'getEach'
  | 'replace'
  | 'replaceInPlace'
  | 'list'
  | 'remove'
  | 'removeAll'
  | 'once'
  | 'sweep';

export function statementsFor(table: string): Record<Name, string> {
  return {
    // Catches duplicates, since IF NOT EXISTS fails when another instance is creating the table
    // too. Revokes other roles' access, since default privileges may grant it: on Supabase, to
    // every visitor.
    create: `
      DO $$ DECLARE other text; BEGIN
        CREATE TABLE ${table} (
          owner text COLLATE "C" PRIMARY KEY,
          records jsonb NOT NULL,
          expires_at double precision NOT NULL
        );
        CREATE INDEX ON ${table} (expires_at);
        REVOKE ALL ON ${table} FROM PUBLIC;
        FOR other IN
          SELECT DISTINCT rolname FROM pg_class, aclexplode(relacl), pg_roles
          WHERE pg_class.oid = '${table}'::regclass AND pg_roles.oid = grantee
            AND grantee <> relowner AND rolname NOT IN (current_user, session_user)
        LOOP
          EXECUTE format('REVOKE ALL ON ${table} FROM %I', other);
        END LOOP;
      EXCEPTION WHEN duplicate_table OR duplicate_object OR unique_violation THEN NULL;
      END $$`,

    add: `
      INSERT INTO ${table} AS stored (owner, records, expires_at)
      SELECT ${OWNER}, * FROM (${columnsFor(newestLive(recordAt('1')))}) AS first
      ON CONFLICT (owner) DO UPDATE
      SET (records, expires_at) = (${columnsFor(newestLive(`stored.records || ${recordAt(NEXT_ORDER)}`))})`,

    get: fromPrimary(`SELECT ${OWN} FROM ${table} AS stored WHERE owner = ${OWNER}`, 'null'),

    // Parameter: a JSON list of [owner, id]. Gives one row for each, in that order.
    getEach: `${fromPrimary(
      `SELECT records -> (wanted.key ->> 1) FROM ${table} AS stored WHERE owner = wanted.key ->> 0`,
      'null',
    )}
      FROM jsonb_array_elements($1::text::jsonb) WITH ORDINALITY AS wanted (key, place)
      ORDER BY place`,

    replace: `
      UPDATE ${table} AS stored
      SET (records, expires_at) = (${columnsFor(live(`stored.records || jsonb_build_object(${ID}, ${OWN} || ${RECORD})`))})
      WHERE ${IS_REPLACEABLE}
      RETURNING owner`,

    // Like `replace`, but cheaper, since it does not look at the owner's other records. So it leaves
    // those that have expired, and cannot bring an expiry forward.
    replaceInPlace: `
      UPDATE ${table} AS stored
      SET records = jsonb_set(records, ARRAY[${ID}], ${OWN} || ${RECORD}),
        expires_at = greatest(expires_at, ${endOf(RECORD)})
      WHERE ${IS_REPLACEABLE} AND ${endOf(RECORD)} >= ${endOf(OWN)}
      RETURNING owner`,

    list: fromPrimary(`SELECT records FROM ${table} WHERE owner = ${OWNER}`, '{}'),

    remove: `
      UPDATE ${table} AS stored SET (records, expires_at) = (${columnsFor(live(`stored.records - ${ID}`))})
      WHERE owner = ${OWNER} AND ${OWN} IS NOT NULL AND ${endOf(OWN)} > ${NOW}
      RETURNING owner`,

    removeAll: `DELETE FROM ${table} WHERE owner = ${OWNER}`,

    // Parameters: key, expiresAt, now.
    once: `
      INSERT INTO ${table} AS stored (owner, records, expires_at)
      VALUES ('once:' || $1::text, '{}', $2::text::float8)
      ON CONFLICT (owner) DO UPDATE SET expires_at = excluded.expires_at
      WHERE stored.expires_at <= ${NOW}
      RETURNING owner`,

    // Parameter: now.
    sweep: `
      DELETE FROM ${table} WHERE owner = ANY (ARRAY(
        SELECT owner FROM ${table} WHERE expires_at <= $1::text::float8
        ORDER BY expires_at LIMIT ${SWEEP_BATCH} FOR UPDATE SKIP LOCKED))
      RETURNING owner`,
  };
}
