import { timeout, toMilliseconds, type Duration } from '../../base/duration';
import { checkOptions, text, type OptionChecks } from '../../base/option-checks';
import { reasonOf } from '../../base/warnings';
import { Backlog, type Work } from '../backlog';
import { onceFrom } from '../once';
import { evaluatorFor, lostConnectionsOf } from './clients';
import { Routing } from './cluster';
import { mergeGets } from './merged-gets';
import { ADD, GET, GET_EACH, LIST, ONCE, REMOVE, REMOVE_ALL, REPLACE } from './scripts';
import type { ReadScripts } from './scripts';
import { ifLive, toListing, type PlacedRecord, type RecordKey } from '../records';
import { dataBefore, type LoginRecord, type SessionStore } from '../store';

/**
 * A client of node-redis or ioredis, for one server, Sentinel or a Cluster, or Bun's `RedisClient`.
 */
export interface RedisClient {
  /** The driver's method that runs a Lua script. */
  eval(...parameters: never[]): unknown;
}

/** Options of {@link redisStore}. */
export interface RedisStoreOptions {
  /**
   * The text at the start of every Redis key that the store writes. Stores with different prefixes
   * keep separate logins in one Redis. If you change the prefix, everyone is logged out.
   * @defaultValue `'jwtgate:'`
   */
  prefix?: string | undefined;
  /**
   * How long the store waits for each call to Redis. After that time, the request gets a 503
   * `store_unavailable`. A bare number is seconds.
   * @defaultValue `'2s'`
   * @see docs/reference/stores.md#when-a-store-fails
   */
  timeout?: Duration | undefined;
}

const CHECKS: OptionChecks<RedisStoreOptions> = { prefix: text, timeout };

type Read = (scripts: ReadScripts, keys: string[], values: string[]) => Promise<unknown>;

/** Matches an ACL denial, as Redis words it up to 7.0 and in later versions. */
const DENIED = /can't (run this command|access at least one)|ACL failure/;

/** Reads from a primary only, in whichever way this server and its ACL allow. */
function readerFor(evaluate: ReturnType<typeof evaluatorFor>): Read {
  let mayProbe = true;
  return async ({ probing, flagged }, keys, values) => {
    if (!mayProbe) return evaluate(flagged, keys, values);
    try {
      return await evaluate(probing, keys, values);
    } catch (denial) {
      if (!DENIED.test(reasonOf(denial))) throw denial;
      const answer = await evaluate(flagged, keys, values).catch((error: unknown) => {
        if (!reasonOf(error).includes('compiling script')) throw error;
        throw new Error(
          'the Redis user may not run HDEL, which jwtgate needs on Redis 6 to detect a replica. ' +
            "Add +hdel and write access to the store's keys to the user's ACL",
        );
      });
      mayProbe = false;
      return answer;
    }
  };
}

function toRecord(owner: string, id: string, value: unknown): PlacedRecord {
  const stored = String(value);
  const [head, order, revision, ends] = /^(\d+) (\d+) (\d+) /.exec(stored) ?? [];
  if (!head)
    throw new Error(
      "a Redis value under the store's `prefix` is not a login record. " +
        'Choose a `prefix` that nothing else uses',
    );
  const expiresAt = Number(ends) || null;
  const data = stored.slice(head.length);
  return { position: Number(order), owner, id, revision: Number(revision), expiresAt, data };
}

/**
 * Makes a flag that cancels a queued write once the write has been reported as failed. Most clients
 * cannot take back a command that they queued while reconnecting, but they read a Buffer only as
 * they send it.
 */
function wantedUntil(signal: AbortSignal): Buffer {
  const flag = Buffer.alloc(1, '1');
  signal.addEventListener('abort', () => flag.write('0'));
  return flag;
}

/**
 * Makes a store that keeps logins in Redis, so that several machines share them. You create and
 * connect the client, and jwtgate never closes it. `redisStore` does not check the server's
 * settings: set `maxmemory-policy noeviction` and turn on the append-only file yourself.
 * @example
 * ```ts
 * import { redisStore } from 'jwtgate/redis';
 * import { createClient } from 'redis';
 *
 * const client = createClient({ url: process.env.REDIS_URL }).on('error', console.error);
 * const store = redisStore(await client.connect());
 * ```
 * @see docs/guides/databases/redis.md
 */
export function redisStore(client: RedisClient, options: RedisStoreOptions = {}): SessionStore {
  const evaluate = evaluatorFor(client);
  checkOptions('redisStore', options, CHECKS);
  const { prefix = 'jwtgate:' } = options;
  const backlog = new Backlog(toMilliseconds(options.timeout ?? '2s'));
  const readFromPrimary = readerFor(evaluate);
  const routing = new Routing(client);
  const lostConnections = lostConnectionsOf(client);

  function run(key: string, work: Work<unknown>): Promise<unknown> {
    return backlog.run(work, routing.primaryOf(key)).catch((error: unknown) => {
      routing.refreshAfterFailureOf(key);
      throw error;
    });
  }

  function read(scripts: ReadScripts, name: string, ...values: string[]): Promise<unknown> {
    const key = prefix + name;
    return run(key, () => readFromPrimary(scripts, [key], values));
  }

  function getEach(keys: readonly RecordKey[]): Promise<unknown> {
    const [names, ids] = [keys.map(({ owner }) => prefix + owner), keys.map(({ id }) => id)];
    return backlog.run(() => readFromPrimary(GET_EACH, names, ids));
  }

  const getAlone = ({ owner, id }: RecordKey): Promise<unknown> => read(GET, owner, id);
  // A Cluster takes several keys in one script only if they are in the same slot.
  const getValue = routing.isCluster ? getAlone : mergeGets(client, getAlone, getEach);

  /** Says whether the script made its change. */
  async function write(
    script: string,
    name: string,
    ...values: (string | number)[]
  ): Promise<boolean> {
    const [key, lostBefore] = [prefix + name, lostConnections.count];
    const answer = await run(key, ({ signal }) =>
      evaluate(script, [key], [...values.map(String), wantedUntil(signal)]),
    );
    if (Number(answer) === 1) return true;
    if (lostConnections.count === lostBefore) return false;
    // Fails instead of saying `false`: a resent write may have found the change that it made itself.
    throw new Error(
      'a connection was lost during a write, so the write may or may not have taken effect',
    );
  }

  function put(script: string, record: LoginRecord, last: string | number): Promise<boolean> {
    const { owner, id, revision, expiresAt, data } = record;
    return write(script, owner, Date.now(), id, revision, expiresAt ?? 0, data, last);
  }

  return {
    async add(record, limit) {
      await put(ADD, record, limit);
    },
    async get(owner, id) {
      const value = await getValue({ owner, id });
      return value ? ifLive(toRecord(owner, id, value)) : undefined;
    },
    replace: (record) => put(REPLACE, record, dataBefore.get(record) ?? ''),
    async list(owner) {
      const fields = (await read(LIST, owner)) as unknown[];
      return toListing(
        fields.flatMap((id, at) => (at % 2 ? [] : toRecord(owner, String(id), fields[at + 1]))),
      );
    },
    remove: (owner, id) => write(REMOVE, owner, Date.now(), id),
    async removeAll(owner) {
      await write(REMOVE_ALL, owner);
    },
    once: onceFrom((key, expiresAt, now) => write(ONCE, `once:${key}`, expiresAt - now)),
  };
}
