// What the site knows: its users, its organisations, and who belongs to which.
import type { SessionStore } from 'jwtgate';
import type { Database, Table } from './database';

export const ROLES = ['member', 'admin'] as const;

export interface User {
  id: string;
  email: string;
  name: string;
  passwordHash: string;
  status: 'unverified' | 'customer' | 'staff';
}

export interface Organisation {
  id: string;
  name: string;
}

export interface Membership {
  org: string;
  user: string;
  role: (typeof ROLES)[number];
}

export interface Tables {
  users: Table<User>;
  organisations: Table<Organisation>;
  memberships: Table<Membership>;
  /** Where jwtgate keeps the logins and the one-time tokens. */
  store: SessionStore;
}

export function openTables(database: Database): Tables {
  return {
    users: database.table<User>('users', ['id'], ['email', 'name', 'passwordHash', 'status']),
    organisations: database.table<Organisation>('organisations', ['id'], ['name']),
    memberships: database.table<Membership>('memberships', ['org', 'user'], ['role']),
    store: database.store,
  };
}

/** Gives a row that another row or a login refers to. The site deletes no rows, so it exists. */
export function rowOf<Row extends { id: string }>(table: Table<Row>, id: string): Row {
  const [row] = table.find({ id } as Partial<Row>);
  if (!row) throw new Error(`No row has the id ${id}.`);
  return row;
}
