import type { IncomingMessage, ServerResponse } from 'node:http';
import { JwtError } from '../errors';
import { andThen, attempt, type MaybePromise } from '../maybe-async';
import type { Accepted } from '../token/verifier';
import { createPublicTest } from './except';
import type { MiddlewareOptions } from './guard-options';

/** What becomes of a request that is not refused. `why` is for `debug`. */
export interface Admission {
  outcome: 'passed' | 'anonymous' | 'answered';
  why: string | JwtError;
  accepted?: Accepted;
}

/** The request's verified token, or `undefined` if it has none. Throws for a bad one. */
export type Identify = (
  req: IncomingMessage,
  res: ServerResponse,
) => MaybePromise<Accepted | undefined>;

export function tokenMissing({ headers: { authorization } }: IncomingMessage): JwtError {
  const detail = authorization
    ? 'No extractor found a token. There is an Authorization header: does it have the right scheme?'
    : 'No extractor found a token, and there is no Authorization header.';
  return new JwtError('token_missing', { detail });
}

/** Builds the decision about a request. A refusal is thrown. */
export function createAdmission(
  { except, credentialsOptional, onOptions = 'respond' }: MiddlewareOptions<unknown>,
  identify: Identify,
): (req: IncomingMessage, res: ServerResponse) => MaybePromise<Admission> {
  const admitDespite = (thrown: unknown): Admission => {
    const isBadToken = thrown instanceof JwtError && thrown.status === 401;
    if (isBadToken && credentialsOptional === 'ignoreInvalid') {
      return { outcome: 'anonymous', why: thrown };
    }
    throw thrown;
  };

  const admitProtected = (req: IncomingMessage, res: ServerResponse): MaybePromise<Admission> => {
    if (req.method === 'OPTIONS' && onOptions !== 'authenticate') {
      const outcome = onOptions === 'next' ? 'anonymous' : 'answered';
      return { outcome, why: `onOptions is '${onOptions}'.` };
    }
    return attempt<Accepted | undefined, Admission>(
      () => identify(req, res),
      (accepted) => {
        if (accepted) return { outcome: 'passed', why: 'The token is valid.', accepted };
        if (!credentialsOptional) throw tokenMissing(req);
        return { outcome: 'anonymous', why: 'There is no token, and credentials are optional.' };
      },
      admitDespite,
    );
  };

  if (except === undefined) return admitProtected;
  const isPublic = createPublicTest(except);
  return (req, res) =>
    andThen(isPublic(req), (matches): MaybePromise<Admission> =>
      matches ? { outcome: 'anonymous', why: 'The route is public.' } : admitProtected(req, res),
    );
}
