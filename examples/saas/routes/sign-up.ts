// A new user signs up, and confirms the address with an e-mailed link.
import { randomUUID } from 'node:crypto';
import { Router } from 'express';
import { createOneTimeTokens } from 'jwtgate';
import { z } from 'zod';
import { rowOf } from '../data/tables';
import { email, newPassword, readForm } from '../forms';
import { hashPassword, isPassword } from '../passwords';
import { claimsOf } from '../sessions';
import type { Site } from '../site';
import { show } from '../views/layout';
import { confirmPage, messagePage, signUpPage } from '../views/public';

export function signUp({ tables, sessions, url, sendMail }: Site): Router {
  const { users, store } = tables;
  // With a limit of 1, only a user's latest link works.
  const links = createOneTimeTokens({ purpose: 'confirm', expiresIn: '1d', limit: 1, store });
  const router = Router();

  router.get('/sign-up', (_req, res) => show(res, signUpPage()));

  router.post('/sign-up', sessions.sameOrigin, async (req, res) => {
    const form = readForm(req, {
      name: z.string().trim().min(1).max(80),
      email,
      password: newPassword,
    });
    const passwordHash = await hashPassword(form.password);
    const [known] = users.find({ email: form.email });
    if (known && known.status !== 'unverified') {
      sendMail({ to: form.email, text: 'You already have an account.', link: `${url}/login` });
    } else {
      const id = known?.id ?? randomUUID();
      users.save({ id, email: form.email, name: form.name, passwordHash, status: 'unverified' });
      const link = `${url}/confirm?token=${await links.issue({ sub: id })}`;
      sendMail({ to: form.email, text: 'Confirm your address.', link });
    }
    // The page is the same in both cases, so it does not reveal who has an account.
    show(res, messagePage('Check your e-mail', `A link is on its way to ${form.email}.`));
  });

  // A mail scanner may open the link, so only the form uses the token up.
  router.get('/confirm', async (req, res) => {
    await links.peek(req.query.token);
    show(res, confirmPage());
  });

  // Anyone can sign up with another person's address, so the link alone must not confirm an account.
  router.post('/confirm', sessions.sameOrigin, async (req, res) => {
    const { password } = readForm(req, { password: z.string() });
    const user = rowOf(users, (await links.peek(req.query.token)).sub);
    if (!(await isPassword(password, user.passwordHash))) {
      show(res.status(401), confirmPage('That is not the password that you signed up with.'));
      return;
    }
    await links.redeem(req.query.token);
    users.save({ ...user, status: 'customer' });
    await sessions.start(claimsOf(tables, user), req, res);
    res.redirect(303, '/');
  });

  return router;
}
