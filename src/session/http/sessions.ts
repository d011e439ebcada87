import type { IncomingMessage, ServerResponse } from 'node:http';
import { createClock } from '../../base/clock';
import { JwtError } from '../../base/errors';
import { attempt } from '../../base/maybe-async';
import { text } from '../../base/option-checks';
import { checkIsMounted } from '../../http/arguments';
import { isCrossOriginWrite } from '../../http/cross-origin';
import type { Guard } from '../../http/guard/guard';
import { postRoute } from '../../http/login/post-route';
import { answerFailure, requireNext, sendNoContent } from '../../http/respond';
import type { Middleware, RouteHandler } from '../../http/types';
import { checkPlainClaims } from '../../token/sign/payload';
import { AccessTokens, createTokenReader } from '../logins/access-tokens';
import { LoginLifecycle, type StartOptions } from '../logins/lifecycle';
import { isLoginId, type Login, type SessionClaims } from '../logins/record';
import { Refresher } from '../logins/refresh';
import { LoginRepository } from '../logins/repository';
import { Revocations } from '../logins/revocations';
import { StoreAccess } from '../logins/store-access';
import { checkRequest, checkResponse, exceptIn, startOptionsIn } from './arguments';
import { createTokenChooser } from './choose-cookies';
import { LoginFlow } from './login-flow';
import { Logout } from './logout';
import { resolveSessionOptions, type SessionOptions } from './options';
import { prefersHtml, redirect } from './pages';
import { refreshRoute } from './refresh-route';
import { createRenewal } from './renewal';
import { SessionGuards, type SessionGuardOptions } from './session-guard';
import { TokenSender, type SessionResponse } from './token-sender';

/** One login of a subject. `id` is the `sid` of its tokens. */
export interface LoginInfo {
  id: string;
  createdAt: Date;
  refreshedAt: Date;
  expiresAt: Date | null;
  /** What `details` gave when it began. */
  details?: Record<string, unknown>;
}

/** The routes, the guard and the controls of logins that last. */
export interface Sessions<User = unknown> {
  login: RouteHandler;
  refresh: RouteHandler;
  logout: RouteHandler;
  /** The login route's cross-origin check, for the app's own routes that call `start`. */
  sameOrigin: Middleware;
  /** A guard for these tokens, which also checks that their login is alive. */
  middleware<T = SessionClaims, Loaded = unknown>(
    options?: SessionGuardOptions<T, Loaded> & { credentialsOptional?: false },
  ): Guard<T, never, Loaded>;
  middleware<T = SessionClaims, Loaded = unknown>(
    options: SessionGuardOptions<T, Loaded>,
  ): Guard<T, undefined, Loaded>;
  /** The first half of `login`: checks origin and credentials, and resolves to the user. */
  identify(req: IncomingMessage): Promise<User>;
  /** Logs in someone whom the app has identified itself. Resolves to the response body. */
  start(
    claims: object,
    req: IncomingMessage,
    res: ServerResponse,
    options?: StartOptions,
  ): Promise<SessionResponse>;
  /** `logout` without the answer. */
  end(req: IncomingMessage, res: ServerResponse): Promise<void>;
  /** The subject's logins, oldest first. */
  list(subject: string): Promise<LoginInfo[]>;
  /** Ends one login, whoever's it is. */
  revoke(id: string): Promise<void>;
  /** Ends the subject's logins, but for the one whose id is `except`. */
  revokeAll(subject: string, options?: { except?: string | undefined }): Promise<void>;
}

/** Without cookies nobody needs to trust an origin, so there is no list to add one to. */
function refuseAnyOtherOrigin(req: IncomingMessage): void {
  if (!isCrossOriginWrite(req)) return;
  const detail =
    'The request comes from another origin. These sessions set no cookies, so if that origin ' +
    'is yours, remove sameOrigin from the route.';
  throw new JwtError('cross_origin', { detail });
}

function toInfo({ id, createdAt, refreshedAt, expiresAt, details }: Login): LoginInfo {
  return {
    id,
    createdAt: new Date(createdAt),
    refreshedAt: new Date(refreshedAt),
    expiresAt: expiresAt === null ? null : new Date(expiresAt),
    ...(details && { details }),
  };
}

/**
 * Makes login, refresh and logout routes, with rotating refresh tokens and revocation.
 * @example const sessions = createSessions({ key, algorithm: 'HS256', auth, cookies: true });
 */
export function createSessions<User>(options: SessionOptions<User>): Sessions<User> {
  const settings = resolveSessionOptions(options);
  const { signing, verifying, policy, errorHandler } = settings;
  const { cookies, pages, emit } = settings.login;
  const clock = createClock(signing.now);

  const store = new StoreAccess(settings.store);
  const logins = new LoginRepository(store, clock);
  const revocations = new Revocations(store);
  const accessTokens = new AccessTokens(signing, (token) => cookies?.checkFits(token));
  const readToken = createTokenReader(verifying);
  const lifecycle = new LoginLifecycle(policy, logins, revocations, accessTokens, clock, emit);
  const refresher = new Refresher(
    policy,
    settings.refresh,
    lifecycle,
    logins,
    accessTokens,
    readToken,
    clock,
  );

  const sender = new TokenSender(refresher, cookies);
  const chooseTokens = createTokenChooser(lifecycle, logins, readToken);
  const logout = new Logout(lifecycle, cookies, readToken);
  const flow = new LoginFlow(settings.login, lifecycle, logins, revocations, logout, sender);
  const renewal = cookies?.accessName
    ? createRenewal(cookies, chooseTokens, lifecycle, sender)
    : undefined;
  const defaults = { verifying, app: policy, errorHandler, pages, renewal, clock };
  const guards = new SessionGuards(defaults, (id) => logins.find(id), refresher, sender, logout);

  return {
    login: postRoute(pages?.forLogin(errorHandler) ?? errorHandler, (req, res) =>
      flow.logIn(req, res),
    ),
    refresh: postRoute(errorHandler, refreshRoute(sender, cookies, chooseTokens)),
    logout: postRoute(errorHandler, async (req, res) => {
      await logout.end(req, res);
      if (pages && prefersHtml(req)) redirect(res, pages.login);
      else sendNoContent(res);
    }),
    sameOrigin(req, res, given) {
      checkIsMounted(req);
      checkRequest('sameOrigin', req);
      const next = requireNext(req, res, given);
      void attempt(
        () => (cookies ? cookies.refuseCrossOrigin(req) : refuseAnyOtherOrigin(req)),
        () => next(),
        (thrown) => answerFailure(thrown, req, res, next, errorHandler),
      );
    },
    middleware: <T, Loaded>(given: SessionGuardOptions<T, Loaded> = {}) => guards.create(given),
    async identify(req) {
      checkRequest('identify(req)', req);
      return (await flow.identify(req)) as User;
    },
    async start(given, req, res, fourth: unknown) {
      const claims = checkPlainClaims(given, 'The claims');
      checkResponse('start(claims, req, res)', res);
      return flow.start(claims, startOptionsIn(fourth), req, res);
    },
    async end(req, res) {
      checkRequest('end(req, res)', req);
      checkResponse('end(req, res)', res);
      await logout.end(req, res);
    },
    async list(subject) {
      text(subject, 'subject');
      return (await logins.list(subject)).map(toInfo);
    },
    async revoke(id) {
      text(id, 'id');
      if (isLoginId(id)) await lifecycle.revoke(id);
    },
    async revokeAll(subject, given: unknown) {
      text(subject, 'subject');
      await lifecycle.revokeAll(subject, exceptIn(given));
    },
  };
}
