import type { IncomingMessage } from 'node:http';
import { JwtError } from '../../base/errors';
import type { Callback, MaybePromise } from '../../base/maybe-async';
import { reasonOf } from '../../base/warnings';
import { printable, withoutTokens } from '../../base/text';
import { pathOf } from '../paths';

/** Why a request passed or failed. It never holds a token, a key or a password. */
export interface DebugEvent {
  outcome: 'passed' | 'anonymous' | 'answered' | 'refused';
  method: string;
  /** Without its query. */
  path: string;
  /** The code of the `JwtError`, where there is one. */
  code: JwtError['code'] | undefined;
  detail: string;
}

export type DebugOption = boolean | Callback<[event: DebugEvent], unknown>;

/** `why` is a sentence, or what was thrown. */
export type Report = (
  req: IncomingMessage,
  outcome: DebugEvent['outcome'],
  why: unknown,
) => MaybePromise<unknown>;

const MAX_PATH_LENGTH = 200;

function print({ outcome, method, path, code, detail }: DebugEvent): void {
  console.error(`jwtgate: ${method} ${path} ${outcome}${code ? ` (${code})` : ''}: ${detail}`);
}

export function createReport(debug: DebugOption = false): Report | undefined {
  if (debug === false) return undefined;
  const listener = debug === true ? print : debug;
  return (req, outcome, why) => {
    const error = why instanceof JwtError ? why : undefined;
    const isSentence = outcome !== 'refused' && typeof why === 'string';
    // A link, or an app's own extractor, may have a token in the path. There it may be any JSON.
    const path = withoutTokens(pathOf(req)).replace(/e[wy][\w%.=+-]{20,}/g, '[token]');
    return listener({
      outcome,
      method: String(req.method),
      path: printable(path.slice(0, MAX_PATH_LENGTH)),
      code: error?.code,
      detail: printable(withoutTokens(error?.detail ?? (isSentence ? why : reasonOf(why)))),
    });
  };
}
