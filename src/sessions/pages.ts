import type { IncomingMessage } from 'node:http';
import { URL, URLSearchParams } from 'node:url';
import { ConfigError } from '../base/errors';
import { checkOptions, type Check, type OptionChecks } from '../base/option-checks';
import { own } from '../base/values';
import type { RefusalPolicy } from '../http/answers';
import { prefersToJson, wholePathOf, wholeUrlOf } from '../http/requests';

/** Where jwtgate redirects browsers before a login, after a login and after a logout. */
export interface PageOptions {
  /**
   * The path of your login form as the browser sees it, such as `'/login'`. jwtgate redirects there
   * when a browser is not logged in, fails to log in, or logs out.
   */
  login: string;
  /**
   * The path that a browser is redirected to after logging in, unless the login request names a
   * valid path in its `next` field or query parameter.
   * @defaultValue `'/'`, or `basePath` with a final slash
   */
  home?: string;
  /**
   * The prefix that a reverse proxy strips from each path, such as `'/shop'`. A user who asked for
   * `/cart` then returns to `/shop/cart` after logging in. Write the prefix into `login` and `home`
   * yourself.
   * @defaultValue none
   * @see docs/reference/cookies.md#pages-behind-a-reverse-proxy
   */
  basePath?: string | undefined;
}

/**
 * The longest `next`. URL-encoding can triple its length, and proxies allow 4 KiB for all headers.
 */
const MAX_PATH_LENGTH = 1024;

/** A base URL for parsing paths. It never appears in a response. */
const BASE = 'http://site.invalid';

/** The path as a browser will read it, in ASCII; `undefined` unless that stays on this site. */
function toLocalPath(value: unknown): string | undefined {
  // Browsers read a backslash as a slash, and skip tabs and line breaks.
  if (typeof value !== 'string' || !/^\/(?![/\\])\P{Cc}*$/u.test(value)) return undefined;
  const { pathname, search, hash } = new URL(value, BASE);
  const path = pathname + search + hash;
  // Refuses "/.//evil.test" too, which names a host once its dot segment is removed.
  return path.startsWith('//') || path.length > MAX_PATH_LENGTH ? undefined : path;
}

const localPath: Check = (value, name) => {
  if (toLocalPath(value) !== undefined) return;
  throw new ConfigError(
    `\`${name}\` must be a path of this site, such as '/${name}', with no host.`,
  );
};

const prefix: Check = (value, name) => {
  if (value === '' || (toLocalPath(value) !== undefined && !/[?#]/.test(value as string))) return;
  throw new ConfigError(`\`${name}\` must be a path such as '/shop', with no host or query.`);
};

const CHECKS: OptionChecks<PageOptions> = { login: localPath, home: localPath, basePath: prefix };

function nextOf(req: IncomingMessage & { body?: unknown }): string | undefined {
  const [, query] = /\?(.*)/.exec(req.url ?? '') ?? [];
  return toLocalPath(own(req.body, 'next') || new URLSearchParams(query).get('next'));
}

export function prefersHtml(req: IncomingMessage): boolean {
  return prefersToJson(req, 'text/html');
}

/** Answers browsers with redirects where other clients get JSON. */
export class Pages {
  readonly login: string;
  readonly #home: string;
  /** The prefix, without a final slash. */
  readonly #basePath: string;

  constructor(options: PageOptions) {
    checkOptions('`pages`', options, CHECKS, ['login']);
    this.login = toLocalPath(options.login) as string;
    this.#basePath = toLocalPath(options.basePath)?.replace(/\/+$/, '') ?? '';
    this.#home = toLocalPath(options.home) ?? `${this.#basePath}/`;
  }

  afterLogin(req: IncomingMessage): string {
    const next = nextOf(req);
    if (next === undefined) return this.#home;
    // The guard's `next` has the prefix already. A link that the app wrote may not.
    const isInside = `${next.split(/[?#]/, 1).join('')}/`.startsWith(`${this.#basePath}/`);
    return isInside ? next : this.#basePath + next;
  }

  /** Where a guard sends a browser that it has refused. */
  readonly forGuard: RefusalPolicy['pageFor'] = ({ status, subcode }, req) => {
    const isRead = req.method === 'GET' || req.method === 'HEAD';
    if (status !== 401 || !isRead || !prefersHtml(req)) return undefined;
    // The login form is never redirected: behind the guard, it would redirect to itself for ever.
    if (this.#basePath + wholePathOf(req) === new URL(this.login, BASE).pathname) return undefined;
    const path = toLocalPath(wholeUrlOf(req));
    return this.#loginForm({ subcode, next: path && toLocalPath(this.#basePath + path) });
  };

  /** Where the login route sends a browser that it has refused. */
  readonly forLogin: RefusalPolicy['pageFor'] = ({ code, subcode }, req) =>
    code !== 'method_not_allowed' && prefersHtml(req)
      ? this.#loginForm({ error: code, subcode, next: nextOf(req) })
      : undefined;

  #loginForm(query: Record<string, string | undefined>): string {
    const url = new URL(this.login, BASE);
    for (const [name, value] of Object.entries(query)) if (value) url.searchParams.set(name, value);
    return url.pathname + url.search + url.hash;
  }
}
