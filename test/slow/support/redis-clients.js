const quiet = (client) => client.on('error', () => {});

function nodeRedis(name) {
  const connected = async (client) => (await quiet(client).connect(), client);
  return {
    connect: ({ url }, options) => connected(require(name).createClient({ url, ...options })),
    connectCluster: ({ url }, options) =>
      connected(
        require(name).createCluster({ rootNodes: [{ url }], useReplicas: true, ...options }),
      ),
    close: (client) => (client.destroy ? client.destroy() : client.disconnect()),
  };
}

function ioredis(name) {
  const ready = (client) => new Promise((resolve) => client.once('ready', () => resolve(client)));
  return {
    connect: ({ url }, options) => ready(quiet(new (require(name).Redis)(url, options))),
    connectCluster: ({ url }, options) =>
      ready(quiet(new (require(name).Cluster)([url], { scaleReads: 'slave', ...options }))),
    close: (client) => client.disconnect(),
  };
}

/** Each major version that the manual names. The Cluster clients read from replicas if they may. */
const REDIS_CLIENTS = {
  'node-redis 4': nodeRedis('redis4'),
  'node-redis 5': nodeRedis('redis5'),
  'node-redis 6': nodeRedis('redis'),
  'ioredis 5': ioredis('ioredis5'),
  'ioredis 6': ioredis('ioredis'),
};

module.exports = { REDIS_CLIENTS };
