import { memoryStore, type SessionStore } from 'jwtgate';
import { mongoStore } from 'jwtgate/mongodb';
import { mysqlStore } from 'jwtgate/mysql';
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

// A driver takes a while to load, so only the one in use is imported.
async function openDatabase(url: string): Promise<SessionStore> {
  if (/^mongodb(\+srv)?:/.test(url)) {
    const { MongoClient } = await import('mongodb');
    return mongoStore(new MongoClient(url).db());
  }
  if (/^(mysql|mariadb):/.test(url)) {
    const { createPool } = await import('mysql2/promise');
    return mysqlStore(createPool(url));
  }
  // pg also takes the path of a socket.
  if (!/^(postgres(ql)?:|pg:|socket:|\/)/i.test(url)) {
    throw new Error('DATABASE_URL must begin with postgres://, mongodb:// or mysql://.');
  }
  const { Pool } = await import('pg');
  return postgresStore(new Pool({ connectionString: url }).on('error', reportFor('DATABASE_URL')));
}

export async function openStore({
  databaseUrl,
  sqliteFile,
  redisUrl,
}: Settings): Promise<SessionStore> {
  if ([databaseUrl, sqliteFile, redisUrl].filter(Boolean).length > 1) {
    throw new Error('Set only one of DATABASE_URL, SQLITE_FILE and REDIS_URL.');
  }
  if (databaseUrl) return openDatabase(databaseUrl);
  if (sqliteFile) return sqliteStore(openSqlite(sqliteFile));
  if (redisUrl) {
    const { createClient } = await import('redis');
    return redisStore(
      await createClient({ url: redisUrl }).on('error', reportFor('REDIS_URL')).connect(),
    );
  }
  return memoryStore();
}
