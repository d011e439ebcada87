import type { IncomingMessage, ServerResponse } from 'node:http';
import { attempt } from '../maybe-async';
import type { Accepted } from '../token/verifier';
import { addChallenge } from './challenge';
import type { Report } from './debug';
import { answerFailure } from './respond';
import type { ErrorHandler, Next } from './types';

/** How a guard refuses. Route rules behind it refuse in the same way. */
export interface Gate {
  realm: string;
  errorHandler?: ErrorHandler | undefined;
  report?: Report | undefined;
}

/** A guard's record that it let a request through: with a token, or as anonymous. */
export interface Passage {
  gate: Gate;
  accepted: Accepted | undefined;
  earlier: Passage | undefined;
}

// Other middleware can set `req.user`, but cannot name this property.
const PASSAGE = Symbol('jwtgate');

type Stamped = IncomingMessage & { [PASSAGE]?: Passage };

export function recordPassage(req: Stamped, gate: Gate, accepted: Accepted | undefined): void {
  req[PASSAGE] = { gate, accepted, earlier: req[PASSAGE] };
}

/** The record of the given guard, or else of the guard that the request passed last. */
export function findPassage(req: Stamped, gate?: Gate): Passage | undefined {
  let passage = req[PASSAGE];
  while (gate && passage && passage.gate !== gate) passage = passage.earlier;
  return passage;
}

export function refuse(
  { realm, errorHandler, report }: Gate,
  thrown: unknown,
  [req, res, next]: [IncomingMessage, ServerResponse, Next],
  scope?: string,
): void {
  addChallenge(thrown, realm, scope);
  void attempt(
    () => report?.(req, 'refused', thrown),
    () => answerFailure(thrown, req, res, next, errorHandler),
    (failure) => answerFailure(failure, req, res, next, errorHandler),
  );
}
