import { ConfigError } from '../../base/errors';
import { checkOptions, expecting, flag, oneOf, type OptionChecks } from '../../base/option-checks';
import { warn } from '../../base/warnings';
import { trustedOriginsCheck, type TrustedOrigin } from '../../http/cross-origin';
import { httpName } from '../../http/guard/extractors';

/** How sessions set their cookies. */
export interface CookieOptions {
  /** `'refresh'`: the access token goes in the body, and guards read no cookie. */
  only?: 'refresh';
  accessName?: string;
  refreshName?: string;
  /** Default: `true`. */
  secure?: boolean;
  /** Default: `'lax'`, or `'none'` with `partitioned`. */
  sameSite?: 'strict' | 'lax' | 'none';
  /** For an app that other sites embed: the browser keeps its cookies apart for each of them. */
  partitioned?: boolean;
  domain?: string | undefined;
  /** Other origins that may log in, refresh, log out and send unsafe methods. */
  trustedOrigins?: readonly TrustedOrigin[];
}

/** The cookie options, resolved once. */
export interface CookieSettings {
  /** Unset where the access token goes in the body. */
  accessName: string | undefined;
  refreshName: string;
  attributes: Pick<CookieOptions, 'secure' | 'sameSite' | 'partitioned' | 'domain'>;
  trustedOrigins: readonly TrustedOrigin[];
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
};

/** A browser would drop such a cookie without a word. */
function refuseDroppable({ accessName = '', refreshName, attributes }: CookieSettings): void {
  const { secure, domain, sameSite, partitioned } = attributes;
  const hasPrefix = (prefix: RegExp): boolean =>
    prefix.test(accessName) || prefix.test(refreshName);
  if (accessName === refreshName) {
    throw new ConfigError('`accessName` and `refreshName` must differ.');
  }
  if (!secure && (partitioned || sameSite === 'none' || hasPrefix(/^__(Host|Secure)-/i))) {
    throw new ConfigError(
      "`partitioned`, sameSite: 'none', and __Host- and __Secure- names all need `secure`.",
    );
  }
  if (partitioned && sameSite !== 'none') {
    throw new ConfigError(
      "In another site's frame only sameSite: 'none' is sent. With `partitioned`, remove `sameSite`.",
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
  };
  refuseDroppable(settings);
  return settings;
}
