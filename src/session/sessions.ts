import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Guard } from '../http/guard';
import type { RouteHandler } from '../http/types';
import { text } from '../options';
import { checkPlainClaims } from '../token/payload';
import type { SessionResponse } from './delivery';
import type { Login } from './login';
import { assemble } from './parts';
import { loginRoute, logoutRoute, refreshRoute } from './routes';
import { createSessionGuard, type SessionGuardOptions } from './session-guard';
import { checkSessionOptions, type SessionClaims, type SessionOptions } from './session-options';

/** One login of a subject. `id` is the `sid` of its tokens. */
export interface LoginInfo {
  id: string;
  createdAt: Date;
  refreshedAt: Date;
  expiresAt: Date | null;
}

/** The routes, the guard and the controls of logins that last. */
export interface Sessions {
  login: RouteHandler;
  refresh: RouteHandler;
  logout: RouteHandler;
  /** A guard for these tokens, which also checks that their login is alive. */
  middleware<T = SessionClaims>(
    options?: SessionGuardOptions<T> & { credentialsOptional?: false },
  ): Guard<T>;
  middleware<T = SessionClaims>(options: SessionGuardOptions<T>): Guard<T, undefined>;
  /** Logs in someone whom the app has identified itself. Resolves to the response body. */
  start(claims: object, req: IncomingMessage, res: ServerResponse): Promise<SessionResponse>;
  /** The subject's logins, oldest first. */
  list(subject: string): Promise<LoginInfo[]>;
  /** Ends one login, whoever's it is. */
  revoke(id: string): Promise<void>;
  revokeAll(subject: string): Promise<void>;
}

function toInfo({ id, createdAt, refreshedAt, expiresAt }: Login): LoginInfo {
  return {
    id,
    createdAt: new Date(createdAt),
    refreshedAt: new Date(refreshedAt),
    expiresAt: expiresAt === null ? null : new Date(expiresAt),
  };
}

/**
 * Makes login, refresh and logout routes, with rotating refresh tokens and revocation.
 * @example const sessions = createSessions({ key, algorithm: 'HS256', auth, cookies: true });
 */
export function createSessions<User>(options: SessionOptions<User>): Sessions {
  checkSessionOptions(options);
  const parts = assemble({ ...options });
  const { logins, grants, delivery } = parts;
  return {
    login: loginRoute(parts),
    refresh: refreshRoute(parts),
    logout: logoutRoute(parts),
    middleware: <T>(given: SessionGuardOptions<T> = {}) => createSessionGuard(parts, given),
    async start(claims, req, res) {
      return delivery.hand(await grants.start(checkPlainClaims(claims, 'The claims'), req), res);
    },
    async list(subject) {
      text(subject, 'subject');
      return (await logins.list(subject)).map(toInfo);
    },
    async revoke(id) {
      text(id, 'id');
      await logins.end(id);
    },
    async revokeAll(subject) {
      text(subject, 'subject');
      await logins.endAll(subject);
    },
  };
}
