// An admin invites an address, and the user with that address joins.
import { Router, type Request } from 'express';
import { createOneTimeTokens, JwtError } from 'jwtgate';
import { rowOf, type Organisation } from '../data/tables';
import { email, readForm } from '../forms';
import { adminsOnly } from '../rules';
import type { Site } from '../site';
import { show } from '../views/layout';
import { joinPage } from '../views/private';
import { messagePage } from '../views/public';

export function invitations({ tables, sessions, guard, url, sendMail }: Site): Router {
  const { users, organisations, memberships, store } = tables;
  // The subject of an invitation is the organisation, which can have 100 open invitations.
  const links = createOneTimeTokens<{ sub: string; to: string }>({
    purpose: 'invitation',
    expiresIn: '7d',
    limit: 100,
    store,
  });
  const router = Router();

  /** Gives the organisation of the request's link, if the link was sent to this user. */
  async function invitedTo(req: Request): Promise<Organisation> {
    const { sub, to } = await links.peek(req.query.token);
    if (to === rowOf(users, guard.claims(req).sub).email) return rowOf(organisations, sub);
    throw new JwtError('forbidden', { message: 'This invitation is for another address.' });
  }

  router.post('/organisations/:org/invitations', adminsOnly, async (req, res) => {
    const to = readForm(req, { email }).email;
    const { id, name } = rowOf(organisations, req.params.org);
    const link = `${url}/join?token=${await links.issue({ sub: id, to })}`;
    sendMail({ to, text: `Join ${name}. If you have no account, sign up first.`, link });
    show(res, messagePage('Invitation sent', `A link is on its way to ${to}.`));
  });

  router.get('/join', async (req, res) => show(res, joinPage(await invitedTo(req))));

  router.post('/join', async (req, res) => {
    const [org, user] = [(await invitedTo(req)).id, guard.claims(req).sub];
    await links.redeem(req.query.token);
    const role = memberships.find({ org, user })[0]?.role ?? 'member';
    memberships.save({ org, user, role });
    await sessions.update({ org, role }, req, res);
    res.redirect(303, '/');
  });

  return router;
}
