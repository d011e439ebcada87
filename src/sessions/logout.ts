import type { IncomingMessage } from 'node:http';
import { isRefusal, JwtError } from '../base/errors';
import { isObject, isText, omit, own } from '../base/values';
import { warningOnce } from '../base/warnings';
import { extractToken, fromHeader, joinedCookiesOf } from '../guard/extractors';
import { readFields, readOptionalFields, requireText, toJson } from '../http/body';
import type { Extractor } from '../http/callbacks';
import type { HasHeaders } from '../http/cookies';
import type { Exchange } from '../http/exchange';
import type { ReadToken } from '../logins/access-tokens';
import type { LoginParts } from '../logins/parts';
import type { Login } from '../logins/record';
import { findRefreshTokens } from '../logins/refresh-token';
import type { SessionCookies } from './cookies';
import { Ending, MAX_LOGINS_ENDED } from './ending';
import { forgivingIf, refreshTokenIn } from './refresh-route';

/**
 * The most guards that logout remembers. It bounds memory in an app that makes a guard for each
 * request.
 */
const MAX_TOKEN_SOURCES = 1000;

/** The body's fields that may hold a token. RFC 7009 uses the name `token`. */
const TOKEN_FIELDS = ['refresh_token', 'access_token', 'token'];

/** A shorter body cannot hold a token that jwtgate has issued. */
const MIN_TOKEN_BYTES = 64;

const MISSING_REQUEST =
  'Without the request, `start` cannot end the login whose cookies it overwrites. ' +
  'Call start(claims, req, res).';

const TOO_MANY_TOKENS =
  `The request has more than ${MAX_LOGINS_ENDED} logins or refresh tokens, so a login may live on. ` +
  "In a browser, delete this site's cookies.";

/** Where a guard finds access tokens, and how it reads them. */
export interface TokenSource {
  extractors: readonly Extractor[];
  readToken: ReadToken;
}

/**
 * Strips cookie-parser's signature unchecked. The token's own signature is enough to end its login.
 */
function withoutCookieSignature(value: string): string {
  return value.startsWith('s:') ? value.slice(2, value.lastIndexOf('.')) : value;
}

async function addText(
  ending: Ending,
  text: unknown,
  readers: readonly ReadToken[],
): Promise<void> {
  // Strips any scheme before the token, and any cookies that a comma has joined to its end.
  if (isText(text)) await ending.addToken(text.replace(/^[\w-]+ +|,.*/g, ''), readers);
}

/** Ends every login that a request has a token of. */
export class Logout {
  readonly #authorization: TokenSource;
  readonly #guards: TokenSource[] = [];
  /** The login whose cookies a response is about to set. */
  readonly #started = new WeakMap<object, Login>();
  readonly #warn = warningOnce('request_missing');

  constructor(
    private readonly parts: LoginParts,
    private readonly cookies: SessionCookies | undefined,
  ) {
    this.#authorization = { extractors: [fromHeader('Authorization')], readToken: parts.readToken };
  }

  /**
   * Registers where a guard finds tokens and how it reads them, so that logout ends their logins
   * too.
   */
  addGuard(source: TokenSource): void {
    if (this.#guards.push(source) > MAX_TOKEN_SOURCES) this.#guards.shift();
  }

  async end(exchange: Exchange): Promise<void> {
    const req = exchange.request;
    // A phone app has no cookies to protect or to clear, whatever its origin is.
    const cookies = this.cookies?.areUsedBy(req) ? this.cookies : undefined;
    await cookies?.refuseCrossOrigin(req);
    const ending = new Ending(this.parts.lifecycle, 'logout', req);
    for (const token of this.#cookieTokens(cookies?.findSent(req) ?? req).flat())
      await ending.addToken(token, this.#readers());
    this.#addStarted(ending, exchange);
    const unreadable = await this.#addExtracted(ending, req);
    // The body comes last, since it may never arrive.
    await ending.outlast(this.#addBody(ending, req));
    await ending.finish();
    if (ending.isOverLimit) throw new JwtError('request_malformed', { message: TOO_MANY_TOKENS });
    // Fails if no token was found and an extractor threw, since the login may still be alive.
    const hasToken = ending.hasToken || Boolean(cookies?.read(req).refresh.length);
    if (!hasToken && unreadable.length > 0) throw unreadable[0];
    cookies?.clear(exchange);
  }

  /** Ends the login of an access token or a refresh token that the app has found itself. */
  async endToken(token: string, req: IncomingMessage): Promise<void> {
    const ending = new Ending(this.parts.lifecycle, 'logout', req);
    await addText(ending, token, this.#readers());
    await ending.finish();
  }

  /**
   * Ends the logins whose cookies a new login overwrites. Otherwise the user could not log out of
   * them, and a stolen copy of their tokens would keep working.
   */
  async endOverwrittenBy(login: Login, exchange: Exchange): Promise<void> {
    const req = exchange.request;
    if (!isObject(req) || !isObject(req.headers)) return this.#warn(MISSING_REQUEST);
    const ending = new Ending(this.parts.lifecycle, 'revoked', req);
    this.#addStarted(ending, exchange);
    // Finishes the refresh cookies first, which need a read. If the read fails, the new login
    // fails, and the old login must then still be alive.
    for (const tokens of this.#cookieTokens(req)) {
      for (const token of tokens) await ending.addToken(token, this.#readers());
      await ending.finish();
    }
    this.#started.set(exchange.outgoing.target, login);
  }

  #sources(): TokenSource[] {
    return [this.#authorization, ...this.#guards];
  }

  #readers(): ReadToken[] {
    return this.#sources().map(({ readToken }) => readToken);
  }

  /**
   * The tokens in the cookies, last cookie first. A browser sends the cookies for the path "/"
   * last, so jwtgate's own cookies are reached before the limit.
   */
  #cookieTokens(req: HasHeaders): string[][] {
    const { access = [], refresh = [] } = this.cookies?.read(req) ?? {};
    // Cookies behind a comma are included: whoever can plant a token there could end its login
    // anyway.
    const joined = this.cookies?.readJoined(req) ?? [];
    return [refresh, access, joined].map((tokens) => [...tokens].reverse());
  }

  #addStarted(ending: Ending, { outgoing }: Exchange): void {
    const started = this.#started.get(outgoing.target);
    if (started) ending.addLogin(started);
  }

  /**
   * Adds the tokens that the extractors find. Gives the errors that they threw, except 401
   * refusals.
   */
  async #addExtracted(ending: Ending, req: IncomingMessage): Promise<unknown[]> {
    const unreadable: unknown[] = [];
    for (const { extractors, readToken } of this.#sources()) {
      const found: unknown[] = [];
      for (const extractor of extractors) {
        try {
          found.push(await extractToken([extractor], req));
        } catch (thrown) {
          if (!isRefusal(thrown, 401)) unreadable.push(thrown);
        }
      }
      found.push(...joinedCookiesOf(extractors, req).map(withoutCookieSignature));
      for (const text of found) await addText(ending, text, [readToken]);
    }
    return unreadable;
  }

  async #addBody(ending: Ending, req: IncomingMessage): Promise<void> {
    const length = Number(req.headers['content-length']);
    const isTooShort = length < MIN_TOKEN_BYTES;
    // A browser keeps its tokens in cookies, so without any it is logged out already.
    const needsNoBody = this.cookies && (isTooShort || req.headers.origin !== undefined);
    const isOptional = (): boolean => Boolean(needsNoBody) || ending.hasToken;
    const read = isOptional() || isTooShort ? readOptionalFields : readFields;
    const fields = await forgivingIf(isOptional(), () => read(req));
    if (!fields) return;
    for (const name of TOKEN_FIELDS) await addText(ending, own(fields, name), this.#readers());
    // With no token so far, searches the rest of the body for refresh tokens. A misnamed field, or
    // JSON that is labelled as a form, must not leave a login alive.
    const strays = ending.hasToken ? [] : findRefreshTokens(toJson(omit(fields, TOKEN_FIELDS)));
    for (const token of strays) await ending.addToken(token, []);
    await forgivingIf(isOptional(), () => {
      // A long body with no fields was read by other middleware. `requireText` throws and says so.
      const isEmptied = length >= MIN_TOKEN_BYTES && Object.keys(fields).length === 0;
      return isEmptied ? requireText(fields, 'refresh_token') : refreshTokenIn(fields);
    });
  }
}
