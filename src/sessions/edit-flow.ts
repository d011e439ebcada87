import type { IncomingMessage } from 'node:http';
import { ConfigError, JwtError } from '../base/errors';
import { isRefused, type AuthContext } from '../guard/context';
import type { GuardSettings } from '../guard/settings';
import { addChallenge } from '../http/challenge';
import type { Exchange } from '../http/exchange';
import { RequestNote } from '../http/request-state';
import { versionOf } from '../logins/access-tokens';
import { isOutdatedToken, tokenOutdated } from '../logins/login-check';
import type { Asker, Edited, LoginEditor } from '../logins/login-editor';
import type { SessionClaims } from '../logins/record';
import type { Claims } from '../token/types';
import type { SessionCookies } from './cookies';
import { accessFields, type Delivery, type SessionResponse } from './delivery';
import type { Pages } from './pages';
import { allPassedClaims, findSessionContext } from './passed-login';
import type { Renewal } from './renewal';

const NEEDS_HEADERS =
  'must set headers for the new token, but the response has sent its headers already. Make the ' +
  'call before you respond, and not in a response that streams.';

interface EditParts {
  editor: LoginEditor;
  cookies: SessionCookies | undefined;
  pages: Pages | undefined;
  renewal: Renewal | undefined;
}

/** Runs `update` and the calls for impersonation for a request, and sends the new access token. */
export class EditFlow {
  /** The id of the login that a request has changed. */
  readonly #changed = new RequestNote<string>();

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
    if (!outgoing.canSetHeaders()) throw new ConfigError(`sessions.${call} ${NEEDS_HEADERS}`);
    // Keeps the response out of caches, whether the token goes in a cookie or in the body.
    outgoing.sendTokens([]);
    try {
      // The guard has checked the origin, unless an extractor of the app's own has read the cookie.
      await cookies?.refuseCrossOrigin(req);
      const edited = await edit({ req, shown: this.#shownBy(context, req) });
      this.#changed.set(req, edited.login.id);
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
    const lines = cookies.accessLinesFor(edited.access, edited.login);
    const { outgoing } = context.exchange;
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
    // `verifyRequest` has passed the request and later refused it, so the login has changed or ended.
    if (context?.firstPass) throw tokenOutdated();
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
    if (verified.parsed.isOpaque) {
      throw new JwtError('forbidden', { message: 'This token has no login to change.' });
    }
    const shown = verified.parsed.claims as SessionClaims;
    // The next check would refuse this too, but as an expired token, which a client tries again.
    if (this.#changed.get(req) === shown.sid)
      throw new JwtError('forbidden', { message: 'One request can change its login only once.' });
    // A guard has renewed since another passed the request. The app may have judged the call by the
    // earlier claims, which may have an old role or be another person's.
    const isEarlier = (other: Claims): boolean =>
      other.sid === shown.sid && versionOf(other) !== versionOf(shown);
    if (allPassedClaims(req).some(isEarlier)) throw tokenOutdated();
    return shown;
  }
}
