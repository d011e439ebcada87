import type { IncomingMessage } from 'node:http';
import { ConfigError, JwtError } from '../base/errors';
import { cameByCookie } from '../guard/check-request';
import { isRefused, type AuthContext } from '../guard/context';
import { addChallenge } from '../http/challenge';
import type { Exchange } from '../http/exchange';
import { RequestNote } from '../http/request-state';
import { versionOf } from '../logins/access-tokens';
import type { Asker, Edited, LoginEditor } from '../logins/login-editor';
import type { SessionClaims } from '../logins/record';
import type { SessionCookies } from './cookies';
import { accessFields, type SessionResponse } from './delivery';
import type { Pages } from './pages';
import { findSessionContext } from './passed-login';

interface EditParts {
  editor: LoginEditor;
  cookies: SessionCookies | undefined;
  pages: Pages | undefined;
}

/** Runs `update` and the calls for impersonation for a request, and sends the new access token. */
export class EditFlow {
  /** The claims of the token that a request's latest edit has given, for its next edit. */
  readonly #given = new RequestNote<SessionClaims>();

  constructor(private readonly parts: EditParts) {}

  /** `call` names the member, for the error. */
  async run(
    call: string,
    exchange: Exchange,
    edit: (asker: Asker) => Promise<Edited>,
  ): Promise<SessionResponse> {
    const { request: req, outgoing } = exchange;
    const context = this.#contextOf(call, req);
    // The token goes back as it came, so a script never gets one for a cookie that it cannot read.
    const isInCookie = context.renewed !== undefined || cameByCookie(req, context.token);
    const cookies = isInCookie ? this.parts.cookies : undefined;
    // Marks the response first, so that nothing is changed if the response cannot take the token.
    outgoing.sendTokens([]);
    try {
      // The guard has checked the origin, unless an extractor of the app's own has read the cookie.
      await cookies?.refuseCrossOrigin(req);
      const { access, login } = await edit({ req, shown: this.#shownBy(context, req) });
      this.#given.set(req, access.claims as SessionClaims);
      outgoing.sendTokens(cookies?.accessLinesFor(access, login) ?? []);
      const next = cookies && this.parts.pages?.afterLogin(req);
      return { ...accessFields(access, cookies), ...(next && { next }) };
    } catch (thrown) {
      addChallenge(thrown, context.guard, exchange);
      throw thrown;
    }
  }

  #contextOf(call: string, req: IncomingMessage): AuthContext {
    const context = findSessionContext(this.parts, req);
    if (context && !isRefused(context)) return context;
    throw new ConfigError(
      `sessions.${call} needs a request that a guard of the same sessions has passed. Mount ` +
        'sessions.middleware() before the route, or first await guard.verifyRequest(req).',
    );
  }

  #shownBy({ verified }: AuthContext, req: IncomingMessage): SessionClaims {
    if (!verified) {
      const detail = 'The guard passed this request as anonymous, so it has no login to change.';
      throw new JwtError('token_missing', { detail });
    }
    const [passed, given] = [verified.parsed.claims as SessionClaims, this.#given.get(req)];
    const isNewer =
      given?.sid === passed.sid && Number(versionOf(given)) > (versionOf(passed) ?? 0);
    return isNewer ? given : passed;
  }
}
