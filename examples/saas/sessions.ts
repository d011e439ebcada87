// Who gets a login, and what its claims say.
import { createSessions, JwtError, type Sessions } from 'jwtgate';
import { z } from 'zod';
import { ROLES, type Tables, type User } from './data/tables';
import { isPassword } from './passwords';

const schema = z.object({
  sub: z.string(),
  staff: z.boolean(),
  /** The organisation that this login is working in. A new user has none. */
  org: z.string().optional(),
  role: z.enum(ROLES).optional(),
});

export type SiteClaims = z.infer<typeof schema>;

/** Reads a user's claims in the organisation `org`, or else in the user's first organisation. */
export function claimsOf({ memberships }: Tables, user: User, org?: string): SiteClaims {
  const all = memberships.find({ user: user.id });
  const current = all.find((membership) => membership.org === org) ?? all[0];
  return { sub: user.id, staff: user.status === 'staff', org: current?.org, role: current?.role };
}

export function createSiteSessions(key: string, tables: Tables): Sessions<User, SiteClaims> {
  const { users, store } = tables;
  return createSessions({
    key,
    algorithm: 'HS256',
    store,
    customClaims: schema,
    async auth(email: string, password: string) {
      const [user] = users.find({ email: email.trim().toLowerCase() });
      if (!(await isPassword(password, user?.passwordHash))) return undefined;
      if (user?.status !== 'unverified') return user;
      throw new JwtError('forbidden', {
        message: 'Confirm your e-mail address first.',
        subcode: 'email_unverified',
      });
    },
    claims: (user) => claimsOf(tables, user),
    // Runs at each refresh, and so after `refreshAll`. `false` ends the login.
    onRefresh({ sub, org, act }) {
      if (act && users.find({ id: act.sub })[0]?.status !== 'staff') return false;
      const [user] = users.find({ id: sub });
      return user ? claimsOf(tables, user, org) : false;
    },
    cookies: {
      // The phone app sends this header, and gets its tokens in the body.
      when: (req) => req.headers['x-client'] !== 'phone',
      // The example runs on plain HTTP. Delete this line for a site on HTTPS.
      secure: false,
      // Cookies are shared by all ports of a host, so these names differ from the other examples'.
      accessName: 'saas_access',
      refreshName: 'saas_refresh',
    },
    pages: { login: '/login' },
    errorHandler: (error, _req, _res, next) => next(error),
  });
}
