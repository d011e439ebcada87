import type { IncomingMessage } from 'node:http';
import { ConfigError } from '../base/errors';
import { andThen, findFirst, type Callback, type MaybePromise } from '../base/maybe-async';
import { isFunction } from '../base/option-checks';
import { quote } from '../base/text';
import { toList, typeName, type OneOrMany } from '../base/values';
import { pathOf } from '../http/requests';

/**
 * An entry of the `except` option: a pattern such as `'/health'`, `'POST /login'`, `'/docs/**'` or
 * `'/users/:id'`, or a function that returns `true` for a public request.
 */
export type PublicRoute = string | Callback<[req: IncomingMessage], boolean>;

/** Paths that a router, proxy or file server might read differently from the guard. */
const AMBIGUOUS_PATH = /\/(\.|%2e){1,2}(\/|;|$)|\/\/|%2f|%5c|[\\#]|[^\x21-\x7e]/i;

function isValidSegment(segment: string, index: number, all: readonly string[]): boolean {
  if (segment === '*' || segment === '**') return index === all.length - 1;
  return segment.startsWith(':') ? /^:\w+$/.test(segment) : !/[*?(){}]/.test(segment);
}

function compile(pattern: unknown): (req: IncomingMessage) => boolean {
  const text = typeof pattern === 'string' ? pattern : undefined;
  const [, method, path] = /^(?:([A-Za-z-]+) )?(\/.*)$/.exec(text ?? '') ?? [];
  const segments = path?.split('/') ?? [];
  if (!path || AMBIGUOUS_PATH.test(path) || !segments.every(isValidSegment)) {
    throw new ConfigError(
      `\`except\` cannot use ${text === undefined ? typeName(pattern) : quote(text)}. Write it like ` +
        "'/health', 'POST /login', '/docs/**' or '/users/:id', percent-encoded, or as a function.",
    );
  }
  const only = method?.toUpperCase();
  const isOpenEnded = path.endsWith('*');
  // A final `**` may match nothing, so it is dropped. A final `*` must match a segment.
  if (segments.at(-1) === '**') segments.pop();

  const matches = (requested: string): boolean => {
    const actual = requested.split('/');
    return (
      (isOpenEnded || actual.length === segments.length) &&
      segments.every((segment, index) =>
        segment === '*' || segment.startsWith(':') ? actual[index] : actual[index] === segment,
      )
    );
  };
  // Some routers, such as Fastify 4's, end a path at a semicolon. Both readings must then be public.
  const matchesCut = (requested: string): boolean =>
    !requested.includes(';') || path.includes(';') || matches(requested.split(';', 1).join(''));

  return (req) => {
    // Express answers HEAD with the GET route.
    if (only && req.method !== only && !(only === 'GET' && req.method === 'HEAD')) return false;
    const requested = pathOf(req);
    return matches(requested) && matchesCut(requested) && !AMBIGUOUS_PATH.test(requested);
  };
}

export function createPublicTest(
  routes: OneOrMany<PublicRoute>,
): (req: IncomingMessage) => MaybePromise<boolean> {
  const tests = toList(routes).map((route) => (isFunction(route) ? route : compile(route)));
  return (req) =>
    andThen(
      findFirst(tests, (test) => test(req)),
      (match) => match !== undefined,
    );
}
