// Each database driver's own types must fit its store.
import { DatabaseSync } from 'node:sqlite';
import { PGlite } from '@electric-sql/pglite';
import { neon } from '@neondatabase/serverless';
import Database from 'better-sqlite3';
import { mongoStore } from 'jwtgate/mongodb';
import { mysqlStore } from 'jwtgate/mysql';
import { postgresStore } from 'jwtgate/postgres';
import { sqliteStore } from 'jwtgate/sqlite';
import Libsql from 'libsql';
import { MongoClient } from 'mongodb';
import mongoose from 'mongoose';
import mysql from 'mysql2';
import mysqlWithPromises from 'mysql2/promise';
import pg from 'pg';
import postgres from 'postgres';

for (const client of [new pg.Pool(), postgres(), new PGlite(), neon('')]) {
  postgresStore(client, { table: 'auth.logins' });
}
for (const database of [new DatabaseSync(''), new Database(), new Libsql('')])
  sqliteStore(database);
for (const database of [new MongoClient('').db(), mongoose.connection]) mongoStore(database);
for (const pool of [mysql.createPool(''), mysqlWithPromises.createPool('')]) mysqlStore(pool);

// @ts-expect-error A client is no database.
mongoStore(new MongoClient(''));
// @ts-expect-error A connection is no pool.
mysqlStore(mysql.createConnection(''));
// @ts-expect-error An address is no client.
postgresStore('postgres://localhost');
// @ts-expect-error A path is no database.
sqliteStore('logins.db');
