import type { IncomingMessage } from 'node:http';
import { ConfigError } from '../base/errors';
import type { Callback } from '../base/maybe-async';
import { callback, checkOptions, expecting, flag, oneOf } from '../base/option-checks';
import type { OptionChecks } from '../base/option-checks';
import { warn } from '../base/warnings';
import { trustedOriginsCheck, type TrustedOrigin } from '../http/cross-origin';
import { httpName } from '../guard/extractors';

/**
 * The names and attributes of the two cookies of a login. Both cookies are always HttpOnly, with
 * `Path=/`.
 */
export interface CookieOptions {
  /**
   * `'refresh'` puts only the refresh token in a cookie, and sends the access token in the response
   * body. Session guards then read no cookie and renew nothing, so the client must call the refresh
   * route itself.
   * @defaultValue both tokens are in cookies
   * @see docs/guides/single-page-app.md
   */
  only?: 'refresh';
  /**
   * The name of the cookie that holds the access token. Apps on one host share cookies, even on
   * different ports, so give each app its own cookie names.
   * @defaultValue `'__Host-access_token'`; `'__Secure-access_token'` with `domain`;
   * `'access_token'` with `secure: false`
   */
  accessName?: string;
  /**
   * The name of the cookie that holds the refresh token. The same name as `accessName` throws a
   * `ConfigError`.
   * @defaultValue `'__Host-refresh_token'`; `'__Secure-refresh_token'` with `domain`;
   * `'refresh_token'` with `secure: false`
   */
  refreshName?: string;
  /**
   * Marks the cookies as `Secure`, so that browsers send them only over HTTPS. Set `false` for
   * development on plain HTTP.
   * @defaultValue `true`
   */
  secure?: boolean;
  /**
   * The `SameSite` attribute of the cookies. With `'strict'`, a browser leaves the cookies out when
   * the user arrives from another site, such as a login provider. `'none'` with `secure: false`
   * throws a `ConfigError`.
   * @defaultValue `'lax'`, or `'none'` with `partitioned`
   */
  sameSite?: 'strict' | 'lax' | 'none';
  /**
   * Marks the cookies as `Partitioned`, for an app that other sites embed in a frame or call with
   * `fetch`. The browser then keeps separate cookies for each of those sites. Combining
   * `partitioned` with `secure: false`, or with a `sameSite` other than `'none'`, throws a
   * `ConfigError`.
   * @defaultValue `false`
   */
  partitioned?: boolean;
  /**
   * The `Domain` attribute of the cookies, such as `'example.com'`. The browser then sends the
   * cookies to that host and to all of its subdomains.
   * @defaultValue only the host that set the cookies
   */
  domain?: string | undefined;
  /**
   * Other origins whose pages may log in, refresh, log out and change data with the cookies, such
   * as `'https://app.example.com'`. To prevent CSRF, jwtgate refuses these requests with the error
   * `cross_origin` if they come from an origin that is neither your app's own nor listed.
   * @defaultValue `[]`
   * @see docs/reference/extractors.md#other-origins
   */
  trustedOrigins?: readonly TrustedOrigin[];
  /**
   * Decides for each new login whether the client gets cookies, so that one `createSessions` serves
   * browsers and phone apps. Only `false` gives the client both tokens in the response body. A
   * request that already has a session cookie always gets cookies, and `when` is not called.
   * @defaultValue every client gets cookies
   * @see docs/reference/cookies.md#browsers-and-phones
   */
  when?: Callback<[req: IncomingMessage], boolean> | undefined;
}

/** The cookie options, resolved once. */
export interface CookieSettings {
  /** `undefined` if the access token is sent in the response body. */
  accessName: string | undefined;
  refreshName: string;
  attributes: Pick<CookieOptions, 'secure' | 'sameSite' | 'partitioned' | 'domain'>;
  trustedOrigins: readonly TrustedOrigin[];
  when: CookieOptions['when'];
}

const CHECKS: OptionChecks<CookieOptions> = {
  only: oneOf('refresh'),
  accessName: httpName,
  refreshName: httpName,
  secure: flag,
  sameSite: oneOf('strict', 'lax', 'none'),
  partitioned: flag,
  domain: expecting(
    "a bare host name such as 'example.com'",
    (value) => typeof value === 'string' && /^\.?[a-z\d][a-z\d.-]{0,252}$/i.test(value),
  ),
  trustedOrigins: trustedOriginsCheck,
  when: callback,
};

/** Refuses settings whose cookies a browser would silently drop. */
function refuseDroppable({ accessName = '', refreshName, attributes }: CookieSettings): void {
  const { secure, domain, sameSite, partitioned } = attributes;
  const hasPrefix = (prefix: RegExp): boolean =>
    prefix.test(accessName) || prefix.test(refreshName);
  if (accessName === refreshName) {
    throw new ConfigError('`accessName` and `refreshName` must differ.');
  }
  if (!secure && (partitioned || sameSite === 'none' || hasPrefix(/^__(Host|Secure)-/i))) {
    throw new ConfigError(
      "`partitioned`, sameSite: 'none', and __Host- and __Secure- names all need `secure`. " +
        'Remove secure: false, or the setting that needs it.',
    );
  }
  if (partitioned && sameSite !== 'none') {
    throw new ConfigError(
      "A browser sends a cookie from another site's frame only with sameSite: 'none'. " +
        'With `partitioned`, remove `sameSite`.',
    );
  }
  if (domain && hasPrefix(/^__Host-/i)) {
    throw new ConfigError('A __Host- cookie cannot have a `domain`. Name it __Secure- instead.');
  }
  if (!secure && hasPrefix(/^__Http-/i)) {
    warn(
      'cookie_prefix_insecure',
      'Browsers drop an __Http- cookie that is not Secure. Remove secure: false, or the prefix.',
    );
  }
}

export function resolveCookieOptions(options: CookieOptions): CookieSettings {
  checkOptions('`cookies`', options, CHECKS);
  const { only, secure = true, partitioned = false, domain, trustedOrigins = [] } = options;
  const { sameSite = partitioned ? 'none' : 'lax' } = options;
  if (only && options.accessName !== undefined) {
    throw new ConfigError("With only: 'refresh' there is no access cookie. Remove `accessName`.");
  }
  const prefix = !secure ? '' : domain ? '__Secure-' : '__Host-';
  const settings = {
    accessName: only ? undefined : (options.accessName ?? `${prefix}access_token`),
    refreshName: options.refreshName ?? `${prefix}refresh_token`,
    attributes: { secure, sameSite, partitioned, domain },
    trustedOrigins,
    when: options.when,
  };
  refuseDroppable(settings);
  return settings;
}
