import { createSessions } from 'jwtgate';
import { sqliteStore } from 'jwtgate/sqlite';
import { database } from './database';
import { checkPassword } from './users';

export const sessions = createSessions({
  key: process.env.JWT_SECRET,
  algorithm: 'HS256',
  // Never memoryStore(): the proxy, the pages and the route handlers each run this file anew.
  store: sqliteStore(database),
  auth: checkPassword,
  claims: (user) => ({ sub: user.id }),
  cookies: { secure: process.env.NODE_ENV === 'production' },
  pages: { login: '/login' },
  // Keeps the user logged in if the browser leaves before a slow page brings its new cookies.
  graceFrom: 'used',
});

export const guard = sessions.middleware();
