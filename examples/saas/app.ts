import express, { type ErrorRequestHandler, type Express } from 'express';
import { rateLimit } from 'express-rate-limit';
import { JwtError } from 'jwtgate';
import { rowOf } from './data/tables';
import { impersonation } from './routes/impersonation';
import { invitations } from './routes/invitations';
import { organisations } from './routes/organisations';
import { passwordChange } from './routes/password-change';
import { signUp } from './routes/sign-up';
import { createSiteSessions } from './sessions';
import type { Settings, Site } from './site';
import { setViewer, show } from './views/layout';
import { loginPage, messagePage } from './views/public';

const showRefusal: ErrorRequestHandler = (error: unknown, req, res, next) => {
  if (!(error instanceof JwtError)) return next(error);
  const wantsPage = req.accepts('json', 'html') === 'html';
  // The second half of a double click finds that the first has changed the login already.
  if (wantsPage && req.method === 'POST' && error.code === 'token_expired')
    return res.redirect(303, '/');
  res.status(error.status).set(error.headers);
  if (wantsPage) show(res, messagePage('Sorry', error.message));
  else res.json(error);
};

export function createApp(settings: Settings): Express {
  const { users } = settings.tables;
  const sessions = createSiteSessions(settings.key, settings.tables);
  const guard = sessions.middleware();
  const site: Site = { ...settings, sessions, guard };

  const app = express();
  app.use(express.urlencoded(), express.json());
  app.post(['/login', '/sign-up', '/confirm'], rateLimit({ windowMs: 60_000, limit: 20 }));

  app.get('/login', (req, res) => show(res, loginPage(req.query.subcode ?? req.query.error)));
  app.post('/login', sessions.login);
  app.post('/refresh', sessions.refresh);
  app.post('/logout', sessions.logout);
  app.use(signUp(site));

  // Everything below needs a login. The guard also refuses forms from other sites (CSRF).
  app.use(guard, (req, res, next) => {
    const { sub, act } = guard.claims(req);
    setViewer(res, { user: rowOf(users, sub), actor: act && rowOf(users, act.sub) });
    next();
  });
  app.use(organisations(site), invitations(site), impersonation(site), passwordChange(site));
  app.use((_req, res) => show(res.status(404), messagePage('Not found', 'There is no such page.')));
  app.use(showRefusal);
  return app;
}
