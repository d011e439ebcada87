// A multi-tenant site with forms, and no JavaScript. Run: npx tsx examples/saas/server.ts
import { join } from 'node:path';
import express from 'express';
import { jwt, listen } from '../demo';
import { createApp } from './app';
import { memoryDatabase, openSqlite } from './data/database';
import { DEMO_PASSWORD, seed } from './data/demo-data';
import { openTables } from './data/tables';
import type { Mail } from './site';

/** A real app sends the e-mail. */
function printMail({ to, text, link }: Mail): void {
  console.log(`\nE-mail to ${to}: ${text}\n${link}`);
}

async function main(): Promise<void> {
  const file = process.env.SQLITE_FILE || join(__dirname, 'saas.db');
  const sqlite = openSqlite(file);
  const tables = openTables(sqlite ?? memoryDatabase());
  await seed(tables);

  // The links in e-mails need the address, which is known only once the server listens.
  const root = express();
  listen(root, (url) => {
    root.use(createApp({ key: jwt.key, tables, url, sendMail: printMail }));
    console.log(`The data and the logins are in ${sqlite ? file : 'memory: this Node has no SQLite'}.
Without JWT_SECRET, a restart logs everyone out. E-mails are printed here.
Open ${url} and sign up, or log in with the password ${DEMO_PASSWORD}:
  ada@example.com  is an admin of Acme and a member of Globex
  bob@example.com  is a member of Acme and an admin of Globex
  sam@example.com  is support staff, and can act as a customer`);
  });
}

main().catch((error: unknown) => {
  console.error(`Cannot start: ${(error as Error).message}`);
  process.exit(1);
});
