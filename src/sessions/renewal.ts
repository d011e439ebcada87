import type { IncomingMessage } from 'node:http';
import { JwtError, type JwtErrorCode } from '../base/errors';
import { andThen, type MaybePromise } from '../base/maybe-async';
import { KEY_CODES, type CookieSession, type RefusedToken } from '../guard/settings';
import type { Extractor } from '../http/callbacks';
import { isOutdatedToken } from '../logins/login-check';
import type { LoginParts } from '../logins/parts';
import type { ChooseTokens, ChosenTokens } from './choose-cookies';
import type { SentTokens, SessionCookies } from './cookies';
import type { TokenSender } from './token-sender';

export interface RenewalParts extends LoginParts {
  cookies: SessionCookies | undefined;
  chooseTokens: ChooseTokens;
  sender: TokenSender;
}

export type Renewal = CookieSession & { extractor: Extractor };

function hasCode(thrown: unknown, codes: readonly JwtErrorCode[]): boolean {
  return thrown instanceof JwtError && codes.includes(thrown.code);
}

/** How a guard reads the access cookie, and renews one that is absent, expired or outdated. */
export function createRenewal(cookies: SessionCookies, parts: RenewalParts): Renewal {
  const { chooseTokens, lifecycle, sender } = parts;

  function tokensIn(sent: SentTokens, req: IncomingMessage): MaybePromise<ChosenTokens> {
    return andThen(cookies.refuseCrossOrigin(req), () => chooseTokens(sent, req));
  }

  /**
   * Whether a refused access cookie should be renewed. An expired cookie should. So should one
   * whose key was dropped, if its login is not bound to that key.
   */
  async function givesWay({ thrown }: RefusedToken, refreshToken: string): Promise<boolean> {
    if (!hasCode(thrown, KEY_CODES)) return hasCode(thrown, ['token_expired']);
    const found = await lifecycle.find(refreshToken);
    return found !== undefined && found.login.keyProof === undefined;
  }

  return {
    extractor(req) {
      const sent = cookies.read(req);
      if (sent.access.length === 0) return undefined;
      return andThen(tokensIn(sent, req), ({ access }) => access);
    },

    renew(exchange, refused) {
      const req = exchange.request;
      const reissued =
        refused && isOutdatedToken(refused.thrown) && sender.reissue(refused.token, req);
      if (reissued) return reissued;
      const sent = cookies.read(req);
      // Renews only a token from the cookie. A token from a header may belong to another user.
      const isOurs = !refused || sent.access.includes(refused.token);
      if (sent.refresh.length === 0 || !isOurs) return undefined;
      return andThen(tokensIn(sent, req), async ({ refresh }) => {
        if (refresh === undefined || (refused && !(await givesWay(refused, refresh))))
          return undefined;
        return sender.renew(refresh, exchange, refused?.token);
      });
    },

    isFromCookies(token, req) {
      const { access, refresh } = cookies.read(req);
      return token === undefined ? access.length + refresh.length > 0 : access.includes(token);
    },

    explainAbsence: (req) => cookies.explainAbsence(req),
    explainRefusal: ({ thrown, token }, req) => cookies.explainRefusal(thrown, token, req),
  };
}
