import type { IncomingMessage, ServerResponse } from 'node:http';
import { isRefusal } from '../../base/errors';
import { isObject, isText, own } from '../../base/values';
import { warningOnce } from '../../base/warnings';
import { extractToken, fromHeader, joinedCookiesOf } from '../../http/guard/extractors';
import { readFields, readOptionalFields } from '../../http/login/body';
import type { Extractor } from '../../http/types';
import type { ReadToken } from '../logins/access-tokens';
import type { LoginLifecycle } from '../logins/lifecycle';
import { isLoginId, type Login } from '../logins/record';
import { parseRefreshToken } from '../logins/refresh-token';
import type { SessionCookies } from './cookies';
import { refreshTokenIn, forgivingIf } from './refresh-route';

/** Guards are made at start-up. This bounds an app that makes one for each request. */
const MAX_TOKEN_SOURCES = 1000;

/** `token` is RFC 7009's. */
const TOKEN_FIELDS = ['refresh_token', 'access_token', 'token'];

const MISSING_REQUEST =
  'Without the request, `start` cannot end the login whose cookies it overwrites. ' +
  'Call start(claims, req, res).';

/** Where a guard finds access tokens, and how it reads them. */
export interface TokenSource {
  extractors: readonly Extractor[];
  readToken: ReadToken;
}

type Reason = 'logout' | 'revoked';
type Job = () => Promise<unknown>;

/** Runs every job, so that no failure keeps another login alive, then throws the first failure. */
async function runAll(jobs: readonly Job[]): Promise<void> {
  const failures: unknown[] = [];
  for (const job of jobs) await job().catch((thrown: unknown) => failures.push(thrown));
  if (failures.length > 0) throw failures[0];
}

/** Ends every login that a request has a token of. */
export class Logout {
  readonly #authorization: TokenSource;
  readonly #guards: TokenSource[] = [];
  /** The login whose cookies a response is about to set. */
  readonly #started = new WeakMap<ServerResponse, Login>();
  readonly #warn = warningOnce('request_missing');

  constructor(
    private readonly lifecycle: LoginLifecycle,
    private readonly cookies: SessionCookies | undefined,
    readToken: ReadToken,
  ) {
    this.#authorization = { extractors: [fromHeader('Authorization')], readToken };
  }

  /** For a guard that lets in tokens which we would otherwise not find, or not take. */
  addGuard(source: TokenSource): void {
    if (this.#guards.push(source) > MAX_TOKEN_SOURCES) this.#guards.shift();
  }

  async end(req: IncomingMessage, res: ServerResponse): Promise<void> {
    const { cookies } = this;
    await cookies?.refuseCrossOrigin(req);
    const ended = new Set<string>();
    const unreadable: unknown[] = [];
    const endBy = async (text: unknown, sources: readonly TokenSource[]): Promise<void> => {
      // Clients put a scheme of their own before a token, or none.
      const token = isText(text) && text.replace(/^[\w-]+ +/, '');
      if (!token || ended.has(token)) return;
      if (await this.#endByToken(token, sources, req, 'logout')) ended.add(token);
    };
    const endByExtractor =
      (extractor: Extractor, source: TokenSource): Job =>
      async () => {
        let token: string | undefined;
        try {
          token = await extractToken([extractor], req);
        } catch (thrown) {
          if (!isRefusal(thrown, 401)) unreadable.push(thrown);
        }
        await endBy(token, [source]);
      };
    const endByBody = async (): Promise<void> => {
      const isOptional = (): boolean => cookies !== undefined || ended.size > 0;
      const read = isOptional() ? readOptionalFields : readFields;
      const fields = await forgivingIf(isOptional(), () => read(req));
      await runAll(TOKEN_FIELDS.map((name) => () => endBy(own(fields, name), this.#sources())));
      if (fields) await forgivingIf(isOptional(), () => refreshTokenIn(fields));
    };

    // The body comes last, since it may never arrive.
    await runAll([
      ...this.#jobsForCookies(req, res, 'logout'),
      ...this.#sources().flatMap((source) =>
        source.extractors.map((extractor) => endByExtractor(extractor, source)),
      ),
      ...this.#guards.flatMap((source) =>
        joinedCookiesOf(source.extractors, req).map((token) => () => endBy(token, [source])),
      ),
      endByBody,
    ]);
    // A request whose only token may be in a place that we could not read has not logged out.
    const hasToken = ended.size > 0 || Boolean(cookies?.read(req).refresh.length);
    if (!hasToken && unreadable.length > 0) throw unreadable[0];
    cookies?.clear(req, res);
  }

  /** Once its cookies are overwritten, nobody could log out of a login, and a copy would live on. */
  async endOverwrittenBy(login: Login, req: IncomingMessage, res: ServerResponse): Promise<void> {
    if (!this.cookies) return;
    if (!isObject(req) || !isObject(req.headers)) return this.#warn(MISSING_REQUEST);
    // A failure stops the new login, and so must leave the old one.
    for (const job of this.#jobsForCookies(req, res, 'revoked')) await job();
    this.#started.set(res, login);
  }

  #sources(): TokenSource[] {
    return [this.#authorization, ...this.#guards];
  }

  #jobsForCookies(req: IncomingMessage, res: ServerResponse, reason: Reason): Job[] {
    const { access = [], refresh = [] } = this.cookies?.read(req) ?? {};
    // Whoever can plant a token behind a comma could end its login anyway.
    const joined = this.cookies?.readJoined(req) ?? [];
    const started = this.#started.get(res);
    return [
      async () => started && this.lifecycle.end(started, reason, req),
      ...[...refresh, ...access, ...joined].map(
        (token) => () => this.#endByToken(token, this.#sources(), req, reason),
      ),
    ];
  }

  /** Takes a token of either kind, wherever it came. Says whether it is one that names a login. */
  async #endByToken(
    token: string,
    sources: readonly TokenSource[],
    req: IncomingMessage,
    reason: Reason,
  ): Promise<boolean> {
    if (parseRefreshToken(token)) {
      const found = await this.lifecycle.find(token);
      if (found) await this.lifecycle.end(found.login, reason, req);
      return true;
    }
    for (const { readToken } of sources) {
      const { sid, sub } = (await readToken(token, req)) ?? {};
      if (!isLoginId(sid)) continue;
      await this.lifecycle.end({ id: sid, subject: sub }, reason, req);
      return true;
    }
    return false;
  }
}
