export { redisStore } from './session/redis-store';

export type { RedisClient, RedisStoreOptions } from './session/redis-store';
