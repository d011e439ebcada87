import { createSessions } from 'jwtgate';

export const sessions = createSessions({
  key: process.env.JWT_SECRET,
  algorithm: 'HS256',
  store,
  auth: (email, password) => users.check(email, password),
  claims: (user) => ({ sub: user.id, scope: user.scope }),
  cookies: true,
});

export const guard = sessions.middleware();
