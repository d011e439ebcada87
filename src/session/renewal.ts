import { JwtError } from '../errors';
import type { Identify } from '../http/admission';
import { extractToken } from '../http/extractors';
import type { WrapIdentify } from '../http/guard';
import type { Extractor } from '../http/types';
import { andThen, attempt } from '../maybe-async';
import type { SessionCookies } from './cookies';
import type { Delivery } from './delivery';

function hasCode(thrown: unknown, code: JwtError['code']): boolean {
  return thrown instanceof JwtError && thrown.code === code;
}

/** Makes a guard renew an access cookie that is absent or has expired. */
export function renewing(
  cookies: SessionCookies,
  delivery: Delivery,
  extractors: readonly Extractor[],
  isOptional: boolean,
): WrapIdentify {
  return (identify, check) => {
    const renew: Identify = async (req, res) => {
      cookies.refuseCrossOrigin(req);
      const grant = await delivery.renewInPassing(cookies.refreshToken(req) as string, req, res);
      return check(grant.access.token, req);
    };
    const renewAbsent: Identify = (req, res) => {
      if (!cookies.refreshToken(req)) return undefined;
      return attempt(
        () => renew(req, res),
        (accepted) => accepted,
        (thrown) => {
          // The cookie of an ended login may stay for weeks, and must not close public pages.
          if (isOptional && hasCode(thrown, 'refresh_invalid')) return undefined;
          throw thrown;
        },
      );
    };
    return (req, res) =>
      attempt(
        () => identify(req, res),
        (accepted) => accepted ?? renewAbsent(req, res),
        (thrown) => {
          if (!hasCode(thrown, 'token_expired') || !cookies.refreshToken(req)) throw thrown;
          // An expired token from a header is the client's to renew, and may be someone else's.
          return andThen(extractToken(extractors, req), (token) => {
            if (token !== cookies.accessToken(req)) throw thrown;
            return renew(req, res);
          });
        },
      );
  };
}
