import type { IncomingMessage, ServerResponse } from 'node:http';
import { stringifySetCookie } from 'cookie';
import { ConfigError } from '../errors';
import { refuseCrossOrigin, trustedOriginsCheck } from '../http/cross-origin';
import { fromCookie, httpName, readCookie } from '../http/extractors';
import { forbidCaching } from '../http/respond';
import type { Extractor } from '../http/types';
import { checkOptions, expecting, flag, oneOf, type OptionChecks } from '../options';
import { toList } from '../values';
import { beforeHeaders } from './before-headers';
import type { Grant } from './grants';

/** How sessions set their two cookies. */
export interface CookieOptions {
  accessName?: string;
  refreshName?: string;
  /** Default: `true`. */
  secure?: boolean;
  /** Default: `'lax'`. */
  sameSite?: 'strict' | 'lax' | 'none';
  domain?: string | undefined;
  /** Other origins that may log in, refresh, log out and send unsafe methods. */
  trustedOrigins?: readonly string[];
}

const CHECKS: OptionChecks<CookieOptions> = {
  accessName: httpName,
  refreshName: httpName,
  secure: flag,
  sameSite: oneOf('strict', 'lax', 'none'),
  domain: expecting(
    "a bare host name such as 'example.com'",
    (value) => typeof value === 'string' && /^\.?[a-z\d][a-z\d.-]{0,252}$/i.test(value),
  ),
  trustedOrigins: trustedOriginsCheck,
};

const MAX_COOKIE_BYTES = 4096;
/** Browsers keep no cookie longer than 400 days. */
const MAX_COOKIE_SECONDS = 400 * 86_400;

/** A browser would drop such a cookie without a word. */
function refuseDroppable(
  names: readonly string[],
  { secure, domain, sameSite }: CookieOptions,
): void {
  const hasPrefix = (prefix: RegExp): boolean => names.some((name) => prefix.test(name));
  if (names[0] === names[1]) throw new ConfigError('`accessName` and `refreshName` must differ.');
  if (!secure && (sameSite === 'none' || hasPrefix(/^__(Host|Secure)-/i))) {
    throw new ConfigError("sameSite: 'none', __Host- and __Secure- names all need `secure`.");
  }
  if (domain && hasPrefix(/^__Host-/i)) {
    throw new ConfigError('A __Host- cookie cannot have a `domain`. Name it __Secure- instead.');
  }
}

/** The two cookies of a login. */
export class SessionCookies {
  readonly accessExtractor: Extractor;
  readonly #accessName: string;
  readonly #refreshName: string;
  readonly #attributes: Pick<CookieOptions, 'secure' | 'sameSite' | 'domain'>;
  readonly #trustedOrigins: readonly string[];

  constructor(options: CookieOptions) {
    checkOptions('`cookies`', options, CHECKS);
    const { secure = true, sameSite = 'lax', domain, trustedOrigins = [] } = options;
    const prefix = !secure ? '' : domain ? '__Secure-' : '__Host-';
    this.#accessName = options.accessName ?? `${prefix}access_token`;
    this.#refreshName = options.refreshName ?? `${prefix}refresh_token`;
    this.#attributes = { secure, sameSite, domain };
    this.#trustedOrigins = trustedOrigins;
    this.accessExtractor = fromCookie(this.#accessName, { trustedOrigins });
    refuseDroppable([this.#accessName, this.#refreshName], this.#attributes);
    this.checkFits('');
  }

  accessToken(req: IncomingMessage): string | undefined {
    return readCookie(req, this.#accessName);
  }

  refreshToken(req: IncomingMessage): string | undefined {
    return readCookie(req, this.#refreshName);
  }

  refuseCrossOrigin(req: IncomingMessage): void {
    refuseCrossOrigin(req, this.#trustedOrigins);
  }

  /** To be asked before anything is stored. */
  checkFits(accessToken: string): void {
    const { length } = this.#line(this.#accessName, accessToken, MAX_COOKIE_SECONDS);
    if (length <= MAX_COOKIE_BYTES) return;
    throw new ConfigError(
      `The access cookie would take ${length} bytes, and browsers drop one over ` +
        `${MAX_COOKIE_BYTES}. Put fewer claims in the token.`,
    );
  }

  set(res: ServerResponse, { access, refreshToken, login }: Grant): void {
    const loginSeconds = ((login.expiresAt ?? Infinity) - login.refreshedAt) / 1000;
    this.#write(res, [
      this.#line(this.#accessName, access.token, access.expiresIn as number),
      this.#line(this.#refreshName, refreshToken, loginSeconds),
    ]);
  }

  /** Only logout may: a refusal can arrive late, and would wipe the cookies of a newer login. */
  clear(res: ServerResponse): void {
    this.#write(res, [this.#line(this.#accessName, '', 0), this.#line(this.#refreshName, '', 0)]);
  }

  #line(name: string, value: string, seconds: number): string {
    const maxAge = Math.ceil(Math.min(seconds, MAX_COOKIE_SECONDS));
    return stringifySetCookie(name, value, {
      ...this.#attributes,
      maxAge,
      httpOnly: true,
      path: '/',
    });
  }

  #write(res: ServerResponse, lines: readonly string[]): void {
    const present = (): readonly string[] => toList(res.getHeader('Set-Cookie') ?? []).map(String);
    const isOurs = (line: string): boolean =>
      line.startsWith(`${this.#accessName}=`) || line.startsWith(`${this.#refreshName}=`);
    const write = (): void => {
      res.setHeader('Set-Cookie', [...present().filter((line) => !isOurs(line)), ...lines]);
    };
    write();
    forbidCaching(res);
    // A later handler may replace either header, which would lose the tokens or share them.
    beforeHeaders(res, () => {
      if (!present().some(isOurs)) write();
      forbidCaching(res);
    });
  }
}
