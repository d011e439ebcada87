import { join } from 'node:path';
import express, { type Express } from 'express';
import { rateLimit } from 'express-rate-limit';
import { claimIncludes, createSessions, requireClaims, requireScopes } from 'jwtgate';
import type { SessionOptions, SessionStore } from 'jwtgate';
import type { Settings } from './settings';
import { checkPassword, type User } from './users';

export function createApp(settings: Settings, store: SessionStore): Express {
  const shared: SessionOptions<User> = {
    key: settings.secret,
    algorithm: 'HS256',
    store,
    auth: checkPassword,
    claims: ({ id, email, scope, roles }) => ({ sub: id, email, scope, roles }),
  };
  // One key and one store, two ways to carry the tokens: in the body, and in cookies.
  const bearer = createSessions({ ...shared, expiresIn: settings.tokenExpiresIn });
  const browser = createSessions({
    ...shared,
    expiresIn: settings.pageExpiresIn,
    cookies: { secure: settings.isProduction },
  });
  const limitLogins = rateLimit({
    windowMs: 60_000,
    limit: 10,
    skipSuccessfulRequests: true,
    message: { error: 'too_many_attempts', message: 'Too many attempts. Wait a minute.' },
  });

  const app = express();
  app.use(express.static(join(__dirname, 'public')));

  app.post('/login', limitLogins, bearer.login);
  app.post('/refresh', bearer.refresh);
  app.post('/logout', bearer.logout);
  app.post('/browser/login', limitLogins, browser.login);
  app.post('/browser/logout', browser.logout);

  // Everything below needs a token, in the Authorization header or in the cookie.
  const guard = browser.middleware();
  app.use(guard);

  app.get('/me', (req, res) => res.json(guard.claims(req)));
  app.get('/orders', requireScopes('orders:read'), (_req, res) => res.json([{ id: 1, total: 42 }]));
  app.get('/admin', requireClaims(claimIncludes('roles', 'admin')), (_req, res) =>
    res.json({ uptime: Math.round(process.uptime()) }),
  );
  app.get('/logins', async (req, res) => res.json(await browser.list(guard.claims(req).sub)));
  app.post('/logout-everywhere', async (req, res) => {
    await browser.revokeAll(guard.claims(req).sub);
    res.sendStatus(204);
  });
  return app;
}
