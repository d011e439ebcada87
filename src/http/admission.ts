import type { IncomingMessage, ServerResponse } from 'node:http';
import { JwtError } from '../errors';
import { andThen, attempt, type MaybePromise } from '../maybe-async';
import type { Accepted } from '../token/verifier';
import type { OneOrMany } from '../values';
import { createPublicTest, type PublicRoute } from './except';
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

type Admit = (req: IncomingMessage, res: ServerResponse) => MaybePromise<Admission>;

function byToken(identify: Identify, isOptional: boolean): Admit {
  return (req, res) =>
    andThen(identify(req, res), (accepted): Admission => {
      if (accepted) return { outcome: 'passed', why: 'The token is valid.', accepted };
      if (!isOptional) throw tokenMissing(req);
      return { outcome: 'anonymous', why: 'There is no token, and credentials are optional.' };
    });
}

function ignoringInvalid(admit: Admit): Admit {
  return (req, res) =>
    attempt<Admission, Admission>(
      () => admit(req, res),
      (admission) => admission,
      (thrown) => {
        if (!(thrown instanceof JwtError && thrown.status === 401)) throw thrown;
        return { outcome: 'anonymous', why: thrown };
      },
    );
}

function exceptOptions(admit: Admit, onOptions: 'respond' | 'next'): Admit {
  const outcome = onOptions === 'next' ? 'anonymous' : 'answered';
  const admission: Admission = { outcome, why: `onOptions is '${onOptions}'.` };
  return (req, res) => (req.method === 'OPTIONS' ? admission : admit(req, res));
}

function exceptPublic(admit: Admit, routes: OneOrMany<PublicRoute>): Admit {
  const isPublic = createPublicTest(routes);
  const admission: Admission = { outcome: 'anonymous', why: 'The route is public.' };
  return (req, res) => andThen(isPublic(req), (matches) => (matches ? admission : admit(req, res)));
}

/** Builds the decision about a request, from the innermost question out. A refusal is thrown. */
export function createAdmission(
  { except, credentialsOptional = false, onOptions = 'respond' }: MiddlewareOptions<unknown>,
  identify: Identify,
): Admit {
  let admit = byToken(identify, credentialsOptional !== false);
  if (credentialsOptional === 'ignoreInvalid') admit = ignoringInvalid(admit);
  if (onOptions !== 'authenticate') admit = exceptOptions(admit, onOptions);
  return except === undefined ? admit : exceptPublic(admit, except);
}
