import type { EventEmitter } from 'node:events';
import { ConfigError } from '../../base/errors';
import { isFunction } from '../../base/option-checks';
import { typeName } from '../../base/values';

/** Runs a script on the primary that holds the keys. On a Cluster, there is only one key. */
export type Evaluate = (script: string, keys: string[], values: (string | Buffer)[]) => unknown;

type Methods = Record<string, unknown>;

interface Commands {
  eval(...parameters: unknown[]): unknown;
  sendCommand(...parameters: unknown[]): unknown;
}

/** Describes an object that looks like a client but cannot be used, if this is one. */
function whyUnfit(client: Methods): string | undefined {
  if (isFunction(client.then)) return 'a promise. Await it';
  if ((client.options as Methods | undefined)?.legacyMode) {
    return 'a client in legacy mode. Pass client.v4';
  }
  if ((client.constructor as { name: string } | undefined)?.name === 'RedisLegacyClient') {
    return 'a client in legacy mode. Pass the client on which you called legacy()';
  }
  if (isFunction(client.internal_send_command)) return 'node-redis 3 or older. Use 4 or later';
  if (isFunction(client.execAsPipeline) || client.isPipeline === true) {
    return 'a pipeline or transaction. Pass the client itself';
  }
  if (isFunction(client.createScript) && isFunction(client.use)) {
    return "the HTTP client of Upstash. Give node-redis or ioredis the database's rediss:// URL";
  }
  return undefined;
}

function dialectOf(client: Methods): Evaluate | undefined {
  if (!isFunction(client.eval)) return undefined;
  const redis = client as unknown as Commands;
  // Routes by key for a Cluster of node-redis 4, whose `eval` picks any node, even a replica.
  if (isFunction(client.getSlotMaster) && !isFunction(client.withCommandOptions)) {
    return (script, [key], values) =>
      redis.sendCommand(key, false, ['EVAL', script, '1', key, ...values]);
  }
  // The two libraries spell commands differently, which tells them apart.
  if (isFunction(client.evalSha)) {
    return (script, keys, values) => redis.eval(script, { keys, arguments: values });
  }
  if (isFunction(client.evalsha)) {
    return (script, keys, values) => redis.eval(script, keys.length, ...keys, ...values);
  }
  return undefined;
}

export function evaluatorFor(client: unknown): (...call: Parameters<Evaluate>) => Promise<unknown> {
  const methods = Object(client) as Methods;
  const unfit = whyUnfit(methods);
  const evaluate = dialectOf(methods);
  if (unfit !== undefined || !evaluate) {
    throw new ConfigError(
      'redisStore takes a client of node-redis or ioredis, such as await createClient().connect(), ' +
        `but got ${unfit ?? typeName(client)}.`,
    );
  }
  return (...call) => {
    const answer = evaluate(...call);
    if (isFunction((Object(answer) as Methods).then)) return answer as Promise<unknown>;
    // Refuses any other result, or a logout that never reached Redis would look successful.
    throw new ConfigError('The `eval` of the client given to redisStore must return a promise.');
  };
}

/** The clients that send a command again when its connection is lost before the answer. */
interface Resender extends EventEmitter {
  /** ioredis. */
  defineCommand?: unknown;
  /** The Cluster client of ioredis. */
  nodes?: unknown;
  /** The Sentinel client of node-redis. */
  getMasterNode?: unknown;
}

const countsByClient = new WeakMap<object, { count: number }>();

function onLoss(client: Resender, listener: () => void): void {
  if (isFunction(client.getMasterNode)) client.on('client-error', listener);
  if (!isFunction(client.defineCommand)) return;
  const watch = (connection: EventEmitter): unknown => connection.on('close', listener);
  watch(client);
  if (!isFunction(client.nodes)) return;
  (client.nodes as () => EventEmitter[])().forEach(watch);
  client.on('+node', watch);
}

/**
 * Counts the lost connections after which the client resends. Stores on one client share the count.
 */
export function lostConnectionsOf(client: object): { readonly count: number } {
  const known = countsByClient.get(client);
  if (known) return known;
  const losses = { count: 0 };
  countsByClient.set(client, losses);
  onLoss(client as Resender, () => losses.count++);
  return losses;
}
