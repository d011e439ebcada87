import { timeout, toMilliseconds, type Duration } from '../duration';
import { ConfigError } from '../errors';
import { checkOptions, isFunction, text, type OptionChecks } from '../options';
import { withTimeout } from '../timeout';
import { ADD, GET, LIST, REMOVE, REMOVE_ALL, REPLACE } from './redis-scripts';
import { isLive, type LoginRecord, type SessionStore } from './store';

/** A client of node-redis or ioredis, for one server or a Cluster. */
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

type Evaluate = (script: string, key: string, parameters: string[]) => Promise<unknown>;

function evaluatorFor(client: unknown): Evaluate {
  const methods = Object(client) as Record<string, unknown>;
  const redis = client as { eval(...parameters: unknown[]): Promise<unknown> };
  // The two libraries spell commands differently, which tells them apart.
  if (isFunction(methods.evalSha)) {
    return (script, key, parameters) => redis.eval(script, { keys: [key], arguments: parameters });
  }
  if (isFunction(methods.evalsha)) {
    return (script, key, parameters) => redis.eval(script, 1, key, ...parameters);
  }
  throw new ConfigError(
    'redisStore takes a client of node-redis or ioredis, such as await createClient().connect().',
  );
}

function toRecord(owner: string, id: string, value: unknown): LoginRecord & { order: number } {
  const stored = String(value);
  const [head, order, revision, ends] = /^(\d+) (\d+) (\d+) /.exec(stored) ?? [];
  if (!head) throw new Error('a value under our prefix is not a login record');
  const expiresAt = Number(ends) || null;
  const data = stored.slice(head.length);
  return { order: Number(order), owner, id, revision: Number(revision), expiresAt, data };
}

/**
 * Keeps logins in Redis, so that several processes share them.
 * @example createSessions({ ...options, store: redisStore(await createClient().connect()) })
 */
export function redisStore(client: RedisClient, options: RedisStoreOptions = {}): SessionStore {
  checkOptions('redisStore', options, CHECKS);
  const { prefix = 'jwtgate:' } = options;
  const timeoutMs = toMilliseconds(options.timeout ?? '2s');
  const evaluate = evaluatorFor(client);

  const run = (
    script: string,
    owner: string,
    ...parameters: (string | number)[]
  ): Promise<unknown> =>
    withTimeout(timeoutMs, () => evaluate(script, prefix + owner, parameters.map(String)));
  const write = (script: string, record: LoginRecord, ...rest: number[]): Promise<unknown> => {
    const { owner, id, revision, expiresAt, data } = record;
    return run(script, owner, Date.now(), id, revision, expiresAt ?? 0, data, ...rest);
  };

  return {
    async add(record, limit) {
      await write(ADD, record, limit);
    },
    async get(owner, id) {
      const value = await run(GET, owner, id);
      const record = value ? toRecord(owner, id, value) : undefined;
      return record && isLive(record) ? record : undefined;
    },
    replace: async (record) => Number(await write(REPLACE, record)) === 1,
    async list(owner) {
      const fields = (await run(LIST, owner)) as unknown[];
      return fields
        .flatMap((id, index) => (index % 2 ? [] : toRecord(owner, String(id), fields[index + 1])))
        .filter(isLive)
        .sort((a, b) => a.order - b.order);
    },
    remove: async (owner, id) => Number(await run(REMOVE, owner, Date.now(), id)) === 1,
    async removeAll(owner) {
      await run(REMOVE_ALL, owner);
    },
  };
}
