import { memoryStore, type SessionStore } from 'jwtgate';
import { postgresStore } from 'jwtgate/postgres';
import { redisStore } from 'jwtgate/redis';
import { sqliteStore, type SqliteDatabase } from 'jwtgate/sqlite';
import type { Settings } from './settings';

const reportFor = (setting: string) => (error: Error) =>
  console.error(`Waiting for ${setting}: ${String(error)}`);

function openSqlite(file: string): SqliteDatabase {
  const sqlite = process.getBuiltinModule('node:sqlite') as
    | { DatabaseSync: new (file: string) => SqliteDatabase & { exec(sql: string): void } }
    | undefined;
  if (!sqlite) throw new Error('SQLITE_FILE needs Node 22.13 or later.');
  const database = new sqlite.DatabaseSync(file);
  database.exec('PRAGMA journal_mode = WAL');
  return database;
}

export async function openStore({
  databaseUrl,
  sqliteFile,
  redisUrl,
}: Settings): Promise<SessionStore> {
  if ([databaseUrl, sqliteFile, redisUrl].filter(Boolean).length > 1) {
    throw new Error('Set only one of DATABASE_URL, SQLITE_FILE and REDIS_URL.');
  }
  // A driver takes a while to load, so only the one in use is imported.
  if (databaseUrl) {
    const { Pool } = await import('pg');
    return postgresStore(
      new Pool({ connectionString: databaseUrl }).on('error', reportFor('DATABASE_URL')),
    );
  }
  if (sqliteFile) return sqliteStore(openSqlite(sqliteFile));
  if (redisUrl) {
    const { createClient } = await import('redis');
    return redisStore(
      await createClient({ url: redisUrl }).on('error', reportFor('REDIS_URL')).connect(),
    );
  }
  return memoryStore();
}
