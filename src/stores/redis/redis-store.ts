import { timeout, toMilliseconds, type Duration } from '../../base/duration';
import { checkOptions, text, type OptionChecks } from '../../base/option-checks';
import { Backlog, type Work } from '../backlog';
import { onceFrom } from '../once';
import { evaluatorFor } from './clients';
import { Routing } from './cluster';
import { lostConnectionsOf } from './lost-connections';
import { readerFor } from './reads';
import { ADD, GET, LIST, ONCE, REMOVE, REMOVE_ALL, REPLACE, type ReadScripts } from './scripts';
import { isLive, type LoginRecord, type SessionStore } from '../store';

/** A client of node-redis or ioredis, for one server, Sentinel or a Cluster. */
export interface RedisClient {
  eval(...parameters: never[]): unknown;
}

/** Options of {@link redisStore}. */
export interface RedisStoreOptions {
  /** Begins every key. Default: `'jwtgate:'`. */
  prefix?: string | undefined;
  /** How long to wait for Redis before answering 503. Default: 2 seconds. */
  timeout?: Duration | undefined;
}

const CHECKS: OptionChecks<RedisStoreOptions> = { prefix: text, timeout };

function toRecord(owner: string, id: string, value: unknown): LoginRecord & { order: number } {
  const stored = String(value);
  const [head, order, revision, ends] = /^(\d+) (\d+) (\d+) /.exec(stored) ?? [];
  if (!head) throw new Error('a value under our prefix is not a login record');
  const expiresAt = Number(ends) || null;
  const data = stored.slice(head.length);
  return { order: Number(order), owner, id, revision: Number(revision), expiresAt, data };
}

/**
 * Clients queue commands while they reconnect, and most cannot take one back. But all read a Buffer
 * only as they send it, so clearing this one voids a write that we have reported as failed.
 */
function wantedUntil(signal: AbortSignal): Buffer {
  const flag = Buffer.alloc(1, '1');
  signal.addEventListener('abort', () => flag.write('0'));
  return flag;
}

/**
 * Keeps logins in Redis, so that several processes share them.
 * @example createSessions({ ...options, store: redisStore(await createClient().connect()) })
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
    return run(key, () => readFromPrimary(scripts, key, values));
  }

  /** Says whether the script made its change. */
  async function write(
    script: string,
    name: string,
    ...values: (string | number)[]
  ): Promise<boolean> {
    const [key, lostBefore] = [prefix + name, lostConnections.count];
    const answer = await run(key, ({ signal }) =>
      evaluate(script, key, [...values.map(String), wantedUntil(signal)]),
    );
    if (Number(answer) === 1) return true;
    if (lostConnections.count === lostBefore) return false;
    // A write that is sent again finds its own work, and takes it for another caller's.
    throw new Error('a connection was lost during a write, which may or may not have counted');
  }

  function put(script: string, record: LoginRecord, ...rest: number[]): Promise<boolean> {
    const { owner, id, revision, expiresAt, data } = record;
    return write(script, owner, Date.now(), id, revision, expiresAt ?? 0, data, ...rest);
  }

  return {
    async add(record, limit) {
      await put(ADD, record, limit);
    },
    async get(owner, id) {
      const value = await read(GET, owner, id);
      const record = value ? toRecord(owner, id, value) : undefined;
      return record && isLive(record) ? record : undefined;
    },
    replace: (record) => put(REPLACE, record),
    async list(owner) {
      const fields = (await read(LIST, owner)) as unknown[];
      return fields
        .flatMap((id, index) => (index % 2 ? [] : toRecord(owner, String(id), fields[index + 1])))
        .filter(isLive)
        .sort((a, b) => a.order - b.order);
    },
    remove: (owner, id) => write(REMOVE, owner, Date.now(), id),
    async removeAll(owner) {
      await write(REMOVE_ALL, owner);
    },
    once: onceFrom((key, expiresAt, now) => write(ONCE, `once:${key}`, expiresAt - now)),
  };
}
