import { hashPassword } from '../passwords';
import type { Tables } from './tables';

export const DEMO_PASSWORD = 'saas-demo';

/** Fills an empty database with two organisations, two customers and a member of staff. */
export async function seed({ users, organisations, memberships }: Tables): Promise<void> {
  if (users.find().length > 0) return;
  const passwordHash = await hashPassword(DEMO_PASSWORD);
  users.save({
    id: 'ada',
    email: 'ada@example.com',
    name: 'Ada',
    passwordHash,
    status: 'customer',
  });
  users.save({
    id: 'bob',
    email: 'bob@example.com',
    name: 'Bob',
    passwordHash,
    status: 'customer',
  });
  users.save({ id: 'sam', email: 'sam@example.com', name: 'Sam', passwordHash, status: 'staff' });
  organisations.save({ id: 'acme', name: 'Acme' });
  organisations.save({ id: 'globex', name: 'Globex' });
  memberships.save({ org: 'acme', user: 'ada', role: 'admin' });
  memberships.save({ org: 'acme', user: 'bob', role: 'member' });
  memberships.save({ org: 'globex', user: 'ada', role: 'member' });
  memberships.save({ org: 'globex', user: 'bob', role: 'admin' });
}
