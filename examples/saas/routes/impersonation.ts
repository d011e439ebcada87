// Support staff see the site as a customer sees it.
import { Router } from 'express';
import { JwtError } from 'jwtgate';
import { z } from 'zod';
import { readForm } from '../forms';
import { staffOnly } from '../rules';
import { claimsOf } from '../sessions';
import type { Site } from '../site';
import { show } from '../views/layout';
import { supportPage } from '../views/private';

export function impersonation({ tables, sessions }: Site): Router {
  const { users } = tables;
  const router = Router();

  router.get('/support', staffOnly, (_req, res) => {
    show(res, supportPage(users.find({ status: 'customer' })));
  });

  router.post('/support/start', staffOnly, async (req, res) => {
    const { id } = readForm(req, { id: z.string() });
    const [customer] = users.find({ id, status: 'customer' });
    if (!customer) throw new JwtError('forbidden', { message: 'You can act only as a customer.' });
    await sessions.impersonate(claimsOf(tables, customer), req, res, { maxLifetime: '30m' });
    res.redirect(303, '/');
  });

  // This route has no `staffOnly`, because the login has the customer's claims until it stops.
  router.post('/support/stop', async (req, res) => {
    await sessions.stopImpersonating(req, res);
    res.redirect(303, '/support');
  });

  return router;
}
