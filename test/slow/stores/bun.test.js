const { execFile } = require('node:child_process');
const { existsSync } = require('node:fs');
const { join } = require('node:path');
const { promisify } = require('node:util');
const { describeUnless, lackOf } = require('../../support/installed');
const { scratchFolder } = require('../../support/scratch');
const { startPostgres } = require('../support/postgres-server');
const { startRedis } = require('../support/redis-server');

const arch = process.arch === 'arm64' ? 'aarch64' : process.arch;
const BUN = join(__dirname, `../node_modules/@oven/bun-${process.platform}-${arch}/bin/bun`);
const lack = existsSync(BUN) ? lackOf('initdb', 'redis-server') : { advice: `needs ${BUN}` };

describeUnless(lack, "Bun's own clients", () => {
  let postgres, redis;
  beforeAll(async () => {
    [postgres, redis] = await Promise.all([startPostgres('fsync=off'), startRedis()]);
  }, 120_000);
  afterAll(() => Promise.all([postgres.remove(), redis.remove()]));

  test('work from an empty database on, or are refused at start-up', async () => {
    const urls = { DATABASE_URL: postgres.url, REDIS_URL: redis.url };
    const env = { ...urls, HOME: scratchFolder(), DO_NOT_TRACK: '1' };
    const args = ['--no-install', join(__dirname, '../support/bun-stores.mjs')];
    const { stdout } = await promisify(execFile)(BUN, args, { env, timeout: 25_000 });
    expect(JSON.parse(stdout)).toEqual({
      'Bun.SQL': 'keeps the contract',
      'Bun.SQL on SQLite': expect.stringMatching(/^ConfigError.*a Bun\.SQL of another database/),
      RedisClient: 'keeps the contract',
      'bun:sqlite': 'keeps the contract',
    });
  });
});
