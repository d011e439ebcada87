import type { IncomingMessage } from 'node:http';
import { stringifySetCookie } from 'cookie';
import { ConfigError } from '../base/errors';
import type { MaybePromise } from '../base/maybe-async';
import { isObject } from '../base/values';
import { warningOnce } from '../base/warnings';
import { checkedOneOf, contextsOf } from '../guard/context';
import { mergeCookies, readCookies, readJoinedCookies, type HasHeaders } from '../http/cookies';
import { refuseCrossOrigin } from '../http/cross-origin';
import type { Exchange } from '../http/exchange';
import type { TokenPair } from '../logins/lifecycle';
import type { Login } from '../logins/record';
import { currentToken } from '../logins/refresh-token';
import type { SignedToken } from '../token/sign/signer';
import type { CookieSettings } from './cookie-options';
import { explainAbsence, explainRefusal, namesOf } from './explain-cookies';

const MAX_COOKIE_BYTES = 4096;
/**
 * The size above which cookies raise a warning. It leaves about 1.5 KiB of nginx's 4 KiB for other
 * headers: those of Express, helmet and cors can pass 1 KiB.
 */
const SAFE_BYTES_BEHIND_PROXY = 2500;
/** Browsers keep no cookie longer than 400 days. */
const MAX_COOKIE_SECONDS = 400 * 86_400;

/**
 * The tokens in a request's cookies. A name can come several times, once for each domain and path.
 */
export interface SentTokens {
  access: readonly string[];
  refresh: readonly string[];
}

/**
 * A cookie's value and its Max-Age. Without a Max-Age, the cookie lasts until the browser closes.
 */
type CookieValue = [value: string, seconds: number | undefined];

function valueFor({ remember }: Login, token: string, seconds: number): CookieValue {
  return [token, remember === false ? undefined : Math.max(seconds, 0)];
}

/** Reads and writes the cookies of a login. */
export class SessionCookies {
  readonly accessName: string | undefined;
  /** Whether some clients may keep their tokens themselves, by the option `when`. */
  readonly isOptional: boolean;
  readonly #warnOfSize = warningOnce('cookies_large');

  constructor(private readonly settings: CookieSettings) {
    this.accessName = settings.accessName;
    this.isOptional = settings.when !== undefined;
    this.checkFits('');
  }

  read(req: HasHeaders): SentTokens {
    const { accessName, refreshName } = this.settings;
    const access = accessName === undefined ? [] : readCookies(req, accessName);
    return { access, refresh: readCookies(req, refreshName) };
  }

  /**
   * Reads the cookies that stand behind a comma. They may only end logins: see `readJoinedCookies`.
   */
  readJoined(req: HasHeaders): string[] {
    return namesOf(this.settings).flatMap((name) => readJoinedCookies(req, name));
  }

  /** Whether the request's client must be taken for one that keeps its tokens in these cookies. */
  areUsedBy(req: IncomingMessage): boolean {
    if (!this.isOptional || !isObject(req) || !isObject(req.headers)) return true;
    return this.findSent(req) !== undefined;
  }

  /** The request with these cookies: as it is, or as a guard saw it before the app removed them. */
  findSent(req: IncomingMessage): HasHeaders | undefined {
    const earlier = contextsOf(checkedOneOf(req)).map(({ cookie }) => ({ headers: { cookie } }));
    return [req, ...earlier].find((seen) => {
      const { access, refresh } = this.read(seen);
      return access.length + refresh.length + this.readJoined(seen).length > 0;
    });
  }

  /**
   * Gives these cookies, unless `when` says that a new login's tokens go in the body. A browser with
   * a login is not asked, so that a script in its page cannot have the tokens given out.
   */
  async forNewLogin(req: IncomingMessage): Promise<this | undefined> {
    const { when } = this.settings;
    const answer: unknown = this.areUsedBy(req) || (await when?.(req));
    return answer === false ? undefined : this;
  }

  explainAbsence(req: IncomingMessage): string {
    return explainAbsence(this.settings, req);
  }

  explainRefusal(thrown: unknown, token: string, req: IncomingMessage): unknown {
    return explainRefusal(this.settings, thrown, token, req);
  }

  refuseCrossOrigin(req: IncomingMessage): MaybePromise<void> {
    return refuseCrossOrigin(req, this.settings.trustedOrigins);
  }

  /**
   * Throws if the access cookie would be too large for a browser. Call it before the login is
   * stored.
   */
  checkFits(accessToken: string): void {
    const [{ length }] = this.#lines([accessToken, MAX_COOKIE_SECONDS], ['', MAX_COOKIE_SECONDS]);
    if (length <= MAX_COOKIE_BYTES) return;
    throw new ConfigError(
      `The access cookie would take ${length} bytes, and browsers drop one over ` +
        `${MAX_COOKIE_BYTES}. Put fewer claims in the token.`,
    );
  }

  /**
   * Clears both cookies. Only a logout calls this: a refusal can arrive late, and would then wipe
   * the cookies of a newer login.
   */
  clear({ request: { headers }, outgoing }: Exchange): void {
    // For Chromium, changes the cookies twice: first empties them, then clears them. Its Back
    // button restores even a no-store page, unless more cookies have changed since than the
    // redirect to that page set, and the redirect after a login sets both cookies.
    const isChromium = headers['user-agent']?.includes('Chrome/');
    const emptied = isChromium ? this.#lines(['', undefined], ['', undefined]) : [];
    outgoing.sendTokens([...emptied, ...this.#lines(['', 0], ['', 0])]);
  }

  /** The request's Cookie header as it would be with these Set-Cookie lines applied. */
  headerWith({ headers }: IncomingMessage, lines: readonly string[]): string {
    const pairs = lines.map((line) => line.split(';', 1).join(''));
    return mergeCookies(headers.cookie?.split(/; */) ?? [], pairs).join('; ');
  }

  /** The Set-Cookie lines that give these tokens to a browser. */
  linesFor({ access, login, secret, isOutdated }: TokenPair): string[] {
    const loginSeconds = ((login.expiresAt ?? Infinity) - login.refreshedAt) / 1000;
    const refresh = valueFor(login, currentToken(login, secret), loginSeconds);
    const lines = this.#lines(valueFor(login, access.token, access.expiresIn as number), refresh);
    this.#warnIfLarge(lines);
    return isOutdated ? lines.slice(-1) : lines;
  }

  /** The Set-Cookie line that replaces only the access token. */
  accessLinesFor(access: SignedToken, login: Login): string[] {
    const lines = this.#lines(valueFor(login, access.token, access.expiresIn as number), ['', 0]);
    this.#warnIfLarge(lines);
    return lines.slice(0, -1);
  }

  #warnIfLarge(lines: readonly string[]): void {
    const { length } = lines.join('');
    if (length > SAFE_BYTES_BEHIND_PROXY) {
      this.#warnOfSize(
        `The cookies of a login take ${length} bytes. By default nginx answers 502 once all ` +
          'headers exceed 4 KiB. Put fewer claims in the token, or set proxy_buffer_size 16k ' +
          'and proxy_buffers 8 16k.',
      );
    }
  }

  #lines(access: CookieValue, refresh: CookieValue): [string, ...string[]] {
    const { accessName, refreshName, attributes } = this.settings;
    const line = (name: string, value: string, seconds: number | undefined): string => {
      const maxAge = seconds && Math.ceil(Math.min(seconds, MAX_COOKIE_SECONDS));
      return stringifySetCookie(name, value, { ...attributes, maxAge, httpOnly: true, path: '/' });
    };
    const last = line(refreshName, ...refresh);
    return accessName === undefined ? [last] : [line(accessName, ...access), last];
  }
}
