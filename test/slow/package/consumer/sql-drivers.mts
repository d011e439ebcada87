// Each SQL driver's own types must fit its store.
import { DatabaseSync } from 'node:sqlite';
import { PGlite } from '@electric-sql/pglite';
import { neon } from '@neondatabase/serverless';
import Database from 'better-sqlite3';
import { postgresStore } from 'jwtgate/postgres';
import { sqliteStore } from 'jwtgate/sqlite';
import Libsql from 'libsql';
import pg from 'pg';
import postgres from 'postgres';

for (const client of [new pg.Pool(), postgres(), new PGlite(), neon('')]) {
  postgresStore(client, { table: 'auth.logins' });
}
for (const database of [new DatabaseSync(''), new Database(), new Libsql('')])
  sqliteStore(database);

// @ts-expect-error An address is no client.
postgresStore('postgres://localhost');
// @ts-expect-error A path is no database.
sqliteStore('logins.db');
