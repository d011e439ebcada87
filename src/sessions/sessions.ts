import type { IncomingMessage } from 'node:http';
import { JwtError } from '../base/errors';
import { andThen } from '../base/maybe-async';
import { noContent, postRoute, redirect, refusing } from '../http/answers';
import { isCrossOriginWrite } from '../http/cross-origin';
import type { Exchange, Handler, Reply } from '../http/exchange';
import { createLoginParts } from '../logins/parts';
import { createTokenChooser } from './choose-cookies';
import { EditFlow } from './edit-flow';
import { LoginFlow } from './login-flow';
import { Logout } from './logout';
import type { SessionSettings } from './options';
import { prefersHtml } from './pages';
import { refreshRoute } from './refresh-route';
import { createRenewal } from './renewal';
import type { GuardParts } from './session-guard';
import { TokenSender } from './token-sender';

/** One `createSessions`, before it is joined to any framework. */
export interface SessionCore extends GuardParts {
  flow: LoginFlow;
  editFlow: EditFlow;
  handlers: Record<'login' | 'refresh' | 'logout' | 'sameOrigin', Handler>;
}

// The public object carries its core, for `loginAs`. The symbol is registered, for other copies.
const CORE = Symbol.for('jwtgate.sessions');

export function withCore<T extends object>(sessions: T, core: SessionCore): T {
  return Object.defineProperty(sessions, CORE, { value: core });
}

export function coreOf(sessions: unknown): SessionCore | undefined {
  return Reflect.get(Object(sessions) as object, CORE) as SessionCore | undefined;
}

/**
 * `sameOrigin` for sessions without cookies, which have no `trustedOrigins` to suggest as a cure.
 */
function refuseAnyOtherOrigin(req: IncomingMessage): void {
  if (!isCrossOriginWrite(req)) return;
  const detail =
    'The request comes from another origin. These sessions set no cookies, so if that origin ' +
    'is yours, remove sameOrigin from the route.';
  throw new JwtError('cross_origin', { detail });
}

export function createSessionCore(settings: SessionSettings): SessionCore {
  const { cookies, pages, errorHandler } = settings;
  const logins = createLoginParts(settings);
  const parts = {
    ...settings,
    ...logins,
    sender: new TokenSender(logins.refresher, cookies),
    chooseTokens: createTokenChooser(logins),
    logout: new Logout(logins, cookies),
  };
  const flow = new LoginFlow(parts);
  const renewal = cookies?.accessName ? createRenewal(cookies, parts) : undefined;

  async function logOut(exchange: Exchange): Promise<Reply> {
    await parts.logout.end(exchange);
    return pages && prefersHtml(exchange.request) ? redirect(exchange, pages.login) : noContent();
  }
  const sameOrigin: Handler = ({ request }) =>
    andThen(
      cookies ? cookies.refuseCrossOrigin(request) : refuseAnyOtherOrigin(request),
      () => undefined,
    );

  return {
    ...parts,
    flow,
    editFlow: new EditFlow({ ...parts, renewal }),
    renewal,
    handlers: {
      login: postRoute({ errorHandler, pageFor: flow.pageFor }, (one) => flow.logIn(one)),
      refresh: postRoute({ errorHandler }, refreshRoute(parts)),
      logout: postRoute({ errorHandler }, logOut),
      sameOrigin: refusing({ errorHandler }, sameOrigin),
    },
  };
}
