import { randomInt } from 'node:crypto';
import { performance } from 'node:perf_hooks';

const SLOTS = 16_384;
const MIN_REFRESH_INTERVAL_MS = 1000;
const MAX_ROUTING_KEYS = 100;

interface ClusterNode {
  address: string;
}

/** What the Cluster clients of both libraries show of their routing. */
interface ClusterClient {
  /** For each slot, node-redis has a shard, and ioredis has addresses with the primary's first. */
  slots?: ({ master?: ClusterNode; 0?: string } | undefined)[];
  options?: { keyPrefix?: string };
  _keyPrefix?: string;
  /** ioredis. */
  refreshSlotsCache?(): void;
  /** node-redis, from version 5. */
  _slots?: { rediscover(startWith: object): Promise<unknown> };
  masters: ClusterNode[];
  replicas: ClusterNode[];
  nodeClient(node: ClusterNode): Promise<{ ping(): Promise<unknown> }>;
  sendCommand(routingKey: string, isReadonly: boolean, command: string[]): Promise<unknown>;
}

/** CRC-16/XMODEM of the key, or of its {hash tag}. */
function slotOf(key: string): number {
  let crc = 0;
  for (const byte of Buffer.from(/^[^{]*\{([^}]+)\}/.exec(key)?.[1] ?? key)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % SLOTS;
}

function anyOf<T>(items: readonly T[]): T | undefined {
  return items.length > 0 ? items[randomInt(items.length)] : undefined;
}

/** Finds the node to which a Cluster client sends a key. With any other client, it does nothing. */
export class Routing {
  readonly #client: ClusterClient;
  #refreshedAt = -Infinity;

  constructor(client: object) {
    this.#client = client as ClusterClient;
  }

  get isCluster(): boolean {
    return 'slots' in this.#client;
  }

  primaryOf(key: string): string | undefined {
    const { slots, options, _keyPrefix } = this.#client;
    const shard = slots?.[slotOf(`${options?.keyPrefix ?? _keyPrefix ?? ''}${key}`)];
    return shard?.master?.address ?? shard?.[0];
  }

  /**
   * Makes the client reload the slots from another node. By itself, a client learns of a failover
   * only from a closed connection or a redirection, and a primary that hangs gives neither.
   */
  refreshAfterFailureOf(key: string): void {
    const [failed, now] = [this.primaryOf(key), performance.now()];
    if (failed === undefined || now - this.#refreshedAt < MIN_REFRESH_INTERVAL_MS) return;
    this.#refreshedAt = now;
    // Ignores a failed reload: the next failed call starts another.
    this.#refresh(key, failed).catch(() => undefined);
  }

  async #refresh(key: string, failed: string): Promise<unknown> {
    const client = this.#client;
    if (client.refreshSlotsCache) return client.refreshSlotsCache();
    if (!client._slots) return this.#provokeRedirection(key, failed);
    const node = anyOf([...client.masters, ...client.replicas].filter((n) => n.address !== failed));
    const connection = node && (await client.nodeClient(node));
    // Pings first: node-redis runs one discovery at a time with no timeout, so a hung node would
    // block it.
    await connection?.ping();
    return connection && client._slots.rediscover(connection);
  }

  /**
   * Asks another primary for the key, since node-redis 4 reloads its slots only after a MOVED
   * reply.
   */
  async #provokeRedirection(key: string, failed: string): Promise<unknown> {
    const names = Array.from({ length: MAX_ROUTING_KEYS }, (_, index) => String(index));
    const elsewhere = anyOf(names.filter((name) => this.primaryOf(name) !== failed));
    return elsewhere && this.#client.sendCommand(elsewhere, false, ['HGET', key, '']);
  }
}
