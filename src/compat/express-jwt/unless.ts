import { types } from 'node:util';
import type { NextFunction, Request, Response } from 'express';
import { andThen, attempt, type MaybePromise } from '../../base/maybe-async';
import { isObject, toList } from '../../base/values';
import { pathOf } from '../../http/requests';
import { asFailure } from '../errors';

type Path =
  | string
  | RegExp
  | { url: string | RegExp; method?: string | string[]; methods?: string | string[] };

type RequestChecker = (req: Request) => boolean | Promise<boolean>;

/** The requests that skip the token check. A request needs to match only one of the options. */
interface UnlessOptions {
  /**
   * The paths that need no token: an exact path, a RegExp, `{ url, methods }`, or a list of them. A
   * request for a misleading path, such as `/public/../secret`, matches none of them.
   * @defaultValue none
   * @see docs/reference/drop-ins.md#misleading-paths-in-unless
   */
  path?: Path | Path[];
  /**
   * The HTTP methods that need no token on any path, in upper case, such as `'OPTIONS'`.
   * @defaultValue none
   */
  method?: string | string[];
  /**
   * The path endings that need no token, such as `'.css'`.
   * @defaultValue none
   */
  ext?: string | string[];
  /**
   * A function that returns `true` for a request that needs no token. The function may be async.
   * @defaultValue none
   */
  custom?: RequestChecker;
  /**
   * Whether `path` includes the path at which the middleware is mounted. For middleware mounted at
   * `/api`, write `'/api/login'` with `true`, and `'/login'` with `false`.
   * @defaultValue `true`
   */
  useOriginalUrl?: boolean;
}

type Handler = (req: Request, res: Response, next: NextFunction) => Promise<void>;

/** The middleware that `expressjwt` returns. */
export interface SkippableMiddleware extends Handler {
  /**
   * Returns middleware that skips the token check for each request that matches any one of the
   * options. `unless(fn)` is short for `unless({ custom: fn })`.
   */
  unless: (options: UnlessOptions | RequestChecker) => SkippableMiddleware;
}

/** Matches a path that the router or a file server may resolve to a different path. */
const MISLEADING_PATH = /^(?!\/)|(\/|%2f)(\.|%2e){1,2}(\/|%2f|;|$)|%5c|[\\#]|[^\x21-\x7e]/i;

function matches(rule: unknown, path: string, method: string): boolean {
  if (types.isRegExp(rule)) return path.search(rule) !== -1;
  if (!isObject(rule)) return rule === path;
  const methods = rule.method || rule.methods;
  return (
    matches(rule.url, path, method) && (methods === undefined || toList(methods).includes(method))
  );
}

function createSkipTest(options: UnlessOptions): (req: Request) => MaybePromise<boolean> {
  const { custom, useOriginalUrl = true } = options;
  const paths = toList(options.path ?? []);
  const methods = toList(options.method ?? []);
  // Drop an empty extension, which would match every path.
  const extensions = toList(options.ext ?? []).filter(Boolean);

  const isListed = (req: Request): boolean => {
    if (methods.includes(req.method)) return true;
    const path = pathOf({ url: (useOriginalUrl && req.originalUrl) || req.url || '' });
    return (
      (paths.some((rule) => matches(rule, path, req.method)) ||
        extensions.some((extension) => path.endsWith(extension))) &&
      !MISLEADING_PATH.test(path)
    );
  };
  return custom ? (req) => andThen(custom(req), (skip) => skip || isListed(req)) : isListed;
}

/** Wraps `this`, not a fixed middleware, because apps copy `unless` onto other middleware. */
export function unless(
  this: Handler,
  options: UnlessOptions | RequestChecker,
): SkippableMiddleware {
  const isSkipped = createSkipTest(typeof options === 'function' ? { custom: options } : options);
  const middleware: Handler = async (req, res, next) =>
    attempt(
      () => isSkipped(req),
      (skip) => (skip ? next() : this(req, res, next)),
      (thrown) => next(asFailure(thrown)),
    );
  return Object.assign(middleware, { unless });
}
