import type { IncomingMessage } from 'node:http';
import { JwtError } from '../base/errors';
import type { Callback, MaybePromise } from '../base/maybe-async';
import { printable, withoutToken, withoutTokens } from '../base/text';
import { reasonOf } from '../base/warnings';
import { RequestNote } from '../http/request-state';
import { pathOf } from '../http/requests';

/**
 * What a `debug` function receives: why one request passed or was refused. jwtgate puts no token,
 * key or password in the event, but `detail` quotes the message of an error that a callback throws.
 */
export interface DebugEvent {
  /**
   * `'passed'`: the token is valid. `'anonymous'`: the request goes on with no claims.
   * `'answered'`: the guard answered an OPTIONS request with 204. `'refused'`: the guard or a route
   * rule stopped the request.
   */
  outcome: 'passed' | 'anonymous' | 'answered' | 'refused';
  /** The request's HTTP method. */
  method: string;
  /** The request's path, relative to where the guard is mounted, without the query. */
  path: string;
  /**
   * The code of the `JwtError`, if there was one. An `'anonymous'` event has a code, such as
   * `token_expired`, if `credentialsOptional` let the request in despite an invalid token.
   */
  code: JwtError['code'] | undefined;
  /** The reason for the outcome, in words meant for your logs and not for the client. */
  detail: string;
}

export type DebugOption = boolean | Callback<[event: DebugEvent], unknown>;

/** Reports an outcome to `debug`. `why` is a sentence, or what was thrown. */
export type Report = (
  req: IncomingMessage,
  outcome: DebugEvent['outcome'],
  why: unknown,
) => MaybePromise<unknown>;

const MAX_PATH_LENGTH = 200;

/** The request's opaque token, which a report must be told to hide. */
export const opaqueTokenOf = new RequestNote<string>();

function print({ outcome, method, path, code, detail }: DebugEvent): void {
  console.error(`jwtgate: ${method} ${path} ${outcome}${code ? ` (${code})` : ''}: ${detail}`);
}

export function createReport(debug: DebugOption = false): Report | undefined {
  if (debug === false) return undefined;
  const listener = debug === true ? print : debug;
  return (req, outcome, why) => {
    const error = why instanceof JwtError ? why : undefined;
    const isSentence = outcome !== 'refused' && typeof why === 'string';
    const hide = (text: string): string =>
      withoutTokens(withoutToken(text, opaqueTokenOf.get(req)));
    // Hides anything in the path that looks like base64 JSON, since a link may carry a token there.
    const path = hide(pathOf(req)).replace(/e[wy][\w%.=+-]{20,}/g, '[token]');
    return listener({
      outcome,
      method: String(req.method),
      path: printable(path.slice(0, MAX_PATH_LENGTH)),
      code: error?.code,
      detail: printable(hide(error?.detail ?? (isSentence ? why : reasonOf(why)))),
    });
  };
}
