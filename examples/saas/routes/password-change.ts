// A user changes the password. This device stays logged in, and the others are logged out.
import { Router } from 'express';
import { rowOf } from '../data/tables';
import { newPassword, readForm } from '../forms';
import { hashPassword } from '../passwords';
import { recentLoginOnly } from '../rules';
import type { Site } from '../site';
import { show } from '../views/layout';
import { passwordPage } from '../views/private';
import { messagePage } from '../views/public';

export function passwordChange({ tables: { users }, sessions, guard }: Site): Router {
  const router = Router();

  router.get('/password', recentLoginOnly, (_req, res) => show(res, passwordPage()));

  router.post('/password', recentLoginOnly, async (req, res) => {
    const { sub, sid } = guard.claims(req);
    const passwordHash = await hashPassword(readForm(req, { password: newPassword }).password);
    // Save first. In the other order, someone could log in with the old password in between.
    users.save({ ...rowOf(users, sub), passwordHash });
    await sessions.revokeAll(sub, { except: sid });
    show(res, messagePage('Password changed', 'Your other devices are logged out.'));
  });

  return router;
}
