// A user sees an organisation and switches to another. An admin changes roles.
import { Router } from 'express';
import { JwtError } from 'jwtgate';
import { z } from 'zod';
import { ROLES, rowOf, type Membership } from '../data/tables';
import { readForm } from '../forms';
import { adminsOnly } from '../rules';
import type { Site } from '../site';
import { show } from '../views/layout';
import { organisationPage } from '../views/private';
import { messagePage } from '../views/public';

export function organisations({ tables, sessions, guard }: Site): Router {
  const { users, memberships } = tables;
  const router = Router();

  function membershipOf(org: string, user: string): Membership {
    const [membership] = memberships.find({ org, user });
    if (membership) return membership;
    throw new JwtError('forbidden', { message: 'There is no such membership.' });
  }

  router.get('/', (req, res) => {
    const { sub, org, role } = guard.claims(req);
    if (!org || !role) {
      show(res, messagePage('Welcome', 'Ask the admin of an organisation to invite you.'));
      return;
    }
    const mine = memberships.find({ user: sub }).map((one) => rowOf(tables.organisations, one.org));
    const members = memberships.find({ org }).map((one) => {
      const { id, name, email } = rowOf(users, one.user);
      return { id, name, email, role: one.role };
    });
    show(
      res,
      organisationPage({
        current: rowOf(tables.organisations, org),
        others: mine.filter(({ id }) => id !== org),
        members: members.sort((a, b) => a.name.localeCompare(b.name)),
        me: { id: sub, role },
      }),
    );
  });

  // The login stays the same one: it keeps its age and its lifetime.
  router.post('/switch', async (req, res) => {
    const form = readForm(req, { org: z.string() });
    const { org, role } = membershipOf(form.org, guard.claims(req).sub);
    const answer = await sessions.update({ org, role }, req, res);
    // A browser gets its new token in a cookie, and a path to go to. The phone app gets the token.
    if (answer.next) res.redirect(303, answer.next);
    else res.json(answer);
  });

  router.post('/organisations/:org/roles', adminsOnly, async (req, res) => {
    const { user, role } = readForm(req, { user: z.string(), role: z.enum(ROLES) });
    if (user === guard.claims(req).sub) {
      throw new JwtError('forbidden', { message: 'Ask another admin to change your role.' });
    }
    memberships.save({ ...membershipOf(req.params.org, user), role });
    // The next request from each of the user's devices gets its claims from `onRefresh`.
    await sessions.refreshAll(user);
    res.redirect(303, '/');
  });

  router.get('/api/me', (req, res) => {
    const { sub, org, role } = guard.claims(req);
    res.json({ name: rowOf(users, sub).name, org, role });
  });

  return router;
}
