import { checkIsMounted, runOnNode, toRoute } from '../adapters/node/middleware';
import { ConfigError } from '../base/errors';
import type { MaybePromise } from '../base/maybe-async';
import { text } from '../base/option-checks';
import { carrying } from '../guard/mounting';
import type { Middleware } from '../http/callbacks';
import { fetchRequestOf } from '../http/requests';
import type { Asker, Edited } from '../logins/login-editor';
import { endOf, isLoginId, type Login } from '../logins/record';
import type { ClaimsToSet, KeepLiterals } from '../sessions/claim-types';
import type { SessionResponse } from '../sessions/delivery';
import type { SessionGuardOptions } from '../sessions/guard-options';
import { resolveSessionOptions, type SessionOptions } from '../sessions/options';
import { createSessionGuard } from '../sessions/session-guard';
import { createSessionCore, withCore } from '../sessions/sessions';
import { checkPlainClaims } from '../token/sign/payload';
import { requestFor, viewOf, withResponse, type AnyRequest, type AnyResponse } from './exchanges';
import { toGuard } from './guard';
import {
  checkImpersonateOptions,
  checkNodeRequest,
  exceptIn,
  startOptionsIn,
} from './session-arguments';
import type { LoginInfo, Sessions } from './session-members';
import { toTokenMethods } from './session-tokens';

const NEEDS_ON_REFRESH =
  'sessions.refreshAll needs the option `onRefresh`, which gives each login its new claims. ' +
  'To log the user out instead, call sessions.revokeAll.';

const NEEDS_POST =
  "sessions.identify(req) needs Node's or Express's request, or a Fetch Request that can have a " +
  'body, but got a Fetch GET. Call it only from a POST route.';

function toInfo(login: Login): LoginInfo {
  const [{ id, createdAt, refreshedAt, details }, expiresAt] = [login, endOf(login)];
  return {
    id,
    createdAt: new Date(createdAt),
    refreshedAt: new Date(refreshedAt),
    expiresAt: expiresAt === null ? null : new Date(expiresAt),
    ...(details && { details }),
  };
}

/**
 * Makes the login, refresh and logout routes and the guard that keep users logged in. Each login
 * gets short-lived access tokens, and a refresh token that is replaced at each refresh. You can end
 * a login at any time. `createSessions` does not check passwords itself, and sets no rate limit on
 * attempts to log in.
 * @example
 * ```ts
 * import { createSessions } from 'jwtgate';
 *
 * const sessions = createSessions({
 *   key: process.env.JWT_SECRET,
 *   algorithm: 'HS256',
 *   auth: (email, password) => users.check(email, password),
 *   claims: (user) => ({ sub: user.id, scope: user.scope }),
 *   cookies: true,
 * });
 *
 * app.post('/login', sessions.login);
 * app.post('/refresh', sessions.refresh);
 * app.post('/logout', sessions.logout);
 * app.use(sessions.middleware());
 * ```
 */
export function createSessions<
  User,
  T = unknown,
  First extends MaybePromise<ClaimsToSet<T> | KeepLiterals> = MaybePromise<ClaimsToSet<T>>,
  Next extends MaybePromise<ClaimsToSet<T> | KeepLiterals | false> = MaybePromise<
    ClaimsToSet<T> | false
  >,
>(options: SessionOptions<User, T, First, Next>): Sessions<User, T> {
  return toSessions(options) as Sessions<User, T>;
}

function toSessions(options: SessionOptions<unknown>): Sessions {
  const core = createSessionCore(resolveSessionOptions(options));
  const { handlers, flow, editor, logout, logins, lifecycle } = core;
  const sameOrigin: Middleware = (req, res, next) => {
    checkIsMounted(req);
    checkNodeRequest('sameOrigin', req);
    runOnNode(handlers.sameOrigin, req, res, next);
  };

  function edit(
    call: string,
    req: AnyRequest | Headers,
    res: AnyResponse,
    work: (asker: Asker) => Promise<Edited>,
  ): Promise<SessionResponse> {
    return withResponse(call, requestFor(call, req), res, (exchange) =>
      core.editFlow.run(call, exchange, work),
    );
  }

  const sessions: Sessions = {
    login: toRoute('login', handlers.login),
    refresh: toRoute('refresh', handlers.refresh),
    logout: toRoute('logout', handlers.logout),
    sameOrigin: carrying('sameOrigin', sameOrigin, { handle: handlers.sameOrigin }),
    middleware: <T, Loaded>(given: SessionGuardOptions<T, Loaded> = {}) =>
      toGuard<T, Loaded>(createSessionGuard(core, given)),
    async identify(req) {
      const request = requestFor('identify(req)', req);
      if (fetchRequestOf(request)?.method === 'GET') throw new ConfigError(NEEDS_POST);
      return flow.identify(request);
    },
    async start(given, req, res, fourth: unknown) {
      const claims = checkPlainClaims(given, 'The claims');
      // A missing request is tolerated: `start` then only warns.
      return withResponse('start(claims, req, res)', viewOf(req), res, async (exchange) =>
        flow.start(
          claims,
          startOptionsIn(fourth),
          exchange,
          await flow.deliveryFor(exchange.request),
        ),
      );
    },
    async update(given, req, res) {
      const changes = checkPlainClaims(given, 'The changes');
      return edit('update(changes, req, res)', req, res, (asker) => editor.update(changes, asker));
    },
    async refreshAll(subject) {
      text(subject, 'subject');
      if (!core.onRefresh) throw new ConfigError(NEEDS_ON_REFRESH);
      await core.outdating.outdateAll(subject);
    },
    async impersonate(given, req, res, fourth = {}) {
      const [claims, checked] = [
        checkPlainClaims(given, 'The claims'),
        checkImpersonateOptions(fourth),
      ];
      return edit('impersonate(claims, req, res)', req, res, (asker) =>
        editor.impersonate(claims, checked, asker),
      );
    },
    async stopImpersonating(req, res) {
      return edit('stopImpersonating(req, res)', req, res, (asker) =>
        editor.stopImpersonating(asker),
      );
    },
    tokens: toTokenMethods(core),
    async end(req, res) {
      const call = 'end(req, res)';
      await withResponse(call, requestFor(call, req), res, (exchange) => logout.end(exchange));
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
  return withCore(sessions, core);
}
