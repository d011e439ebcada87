// Runs on Bun. Prints what became of each of Bun's own clients.
import { RedisClient, SQL } from 'bun';
import { Database } from 'bun:sqlite';
import { postgresStore } from '../../../dist/postgres.js';
import { redisStore } from '../../../dist/redis.js';
import { sqliteStore } from '../../../dist/sqlite.js';
import { storeContract } from '../../../dist/testing.js';

const { DATABASE_URL, REDIS_URL } = process.env;
const STORES = {
  'Bun.SQL': () => postgresStore(new SQL(DATABASE_URL)),
  'Bun.SQL on SQLite': () => postgresStore(new SQL('sqlite://:memory:')),
  RedisClient: () => redisStore(new RedisClient(REDIS_URL)),
  'bun:sqlite': () => sqliteStore(new Database(':memory:')),
};

const outcomes = {};
for (const [name, open] of Object.entries(STORES)) {
  try {
    const store = open();
    for (const { run } of storeContract(() => store)) await run();
    outcomes[name] = 'keeps the contract';
  } catch (error) {
    outcomes[name] = String(error);
  }
}
console.log(JSON.stringify(outcomes));
process.exit();
