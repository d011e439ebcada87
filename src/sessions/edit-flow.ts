import type { IncomingMessage } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { ConfigError, JwtError } from '../base/errors';
import { isRefused, type AuthContext } from '../guard/context';
import type { GuardSettings } from '../guard/settings';
import { addChallenge } from '../http/challenge';
import type { Exchange } from '../http/exchange';
import { RequestNote } from '../http/request-state';
import { isOutdatedToken } from '../logins/login-check';
import type { Asker, Edited, LoginEditor } from '../logins/login-editor';
import type { SessionClaims } from '../logins/record';
import type { SessionCookies } from './cookies';
import { accessFields, type Delivery, type SessionResponse } from './delivery';
import type { Pages } from './pages';
import { findSessionContext } from './passed-login';
import type { Renewal } from './renewal';

interface EditParts {
  editor: LoginEditor;
  cookies: SessionCookies | undefined;
  pages: Pages | undefined;
  renewal: Renewal | undefined;
}

/** Runs `update` and the calls for impersonation for a request, and sends the new access token. */
export class EditFlow {
  /** The claims that a request has outdated by an edit of its own. */
  readonly #spent = new RequestNote<SessionClaims>();

  constructor(private readonly parts: EditParts) {}

  /** `call` names the member, for the error. */
  async run(
    call: string,
    exchange: Exchange,
    edit: (asker: Asker) => Promise<Edited>,
  ): Promise<SessionResponse> {
    const { request: req, outgoing } = exchange;
    const context = this.#contextOf(call, req);
    const cookies = this.#deliveryFor(context);
    // Marks the response first, so that nothing is changed if the response cannot take the token.
    outgoing.sendTokens([]);
    try {
      // The guard has checked the origin, unless an extractor of the app's own has read the cookie.
      await cookies?.refuseCrossOrigin(req);
      const shown = this.#shownBy(context, req);
      const edited = await edit({ req, shown });
      this.#spent.set(req, shown);
      if (cookies) this.#setCookie(edited, cookies, exchange, context);
      const next = cookies && this.parts.pages?.afterLogin(req);
      return { ...accessFields(edited.access, cookies), ...(next && { next }) };
    } catch (thrown) {
      if (cookies && isOutdatedToken(thrown)) await this.#renew(context, thrown);
      addChallenge(thrown, context.guard, exchange);
      throw thrown;
    }
  }

  /** The token goes back as it came, so a script never gets one for a cookie that it cannot read. */
  #deliveryFor({ token, renewed, cookie }: AuthContext): Delivery {
    const isInCookie = renewed !== undefined || cookie?.includes(token as string);
    return isInCookie ? this.parts.cookies : undefined;
  }

  /**
   * The guard's adapter sets the cookie if it can. It sees the response leave, so the cookie goes
   * together with a renewal's, and cannot overwrite that of the browser's next login.
   */
  #setCookie(edited: Edited, cookies: SessionCookies, own: Exchange, context: AuthContext): void {
    const [lines, { outgoing }] = [
      cookies.accessLinesFor(edited.access, edited.login),
      context.exchange,
    ];
    if (outgoing.canCarryCookies()) {
      return outgoing.offerTokens({
        cookies: lines,
        confirm: async () => ((await this.parts.editor.stillHolds(edited)) ? lines : []),
        cookieHeader: () => cookies.headerWith(own.request, lines),
      });
    }
    // A renewal that can set no cookies does not replace the refresh token, and so earns no token.
    if (context.renewed === undefined && own.outgoing.canSetHeaders())
      own.outgoing.sendTokens(lines);
  }

  /**
   * Lets the browser's next try succeed. A guard that does not always ask the store would pass the
   * outdated cookie again and again, and never renew it.
   */
  async #renew({ guard, token, renewed, exchange }: AuthContext, thrown: unknown): Promise<void> {
    if ((guard as GuardSettings).logins?.alwaysAsksStore || !exchange.outgoing.canCarryCookies())
      return;
    await this.parts.renewal?.renew(exchange, { token: renewed ?? (token as string), thrown });
  }

  #contextOf(call: string, req: IncomingMessage): AuthContext {
    const context = findSessionContext(this.parts, req);
    if (context && !isRefused(context)) return context;
    throw new ConfigError(
      `sessions.${call} needs a request that a guard of the same sessions has passed. Mount ` +
        'sessions.middleware() before the route, or first await guard.verifyRequest(req). ' +
        'A socket has no response for the new token, so make the call from an HTTP route.',
    );
  }

  #shownBy({ verified }: AuthContext, req: IncomingMessage): SessionClaims {
    if (!verified) {
      const detail = 'The guard passed this request as anonymous, so it has no login to change.';
      throw new JwtError('token_missing', { detail });
    }
    const shown = verified.parsed.claims as SessionClaims;
    // The app would judge a second edit by the earlier claims, which may even be another person's.
    // The store would refuse it too, but as an expired token, which a client tries again.
    if (!isDeepStrictEqual(shown, this.#spent.get(req))) return shown;
    throw new JwtError('forbidden', { message: 'One request can change its login only once.' });
  }
}
