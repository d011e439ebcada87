import type { IncomingMessage, ServerResponse } from 'node:http';
import { attempt } from '../base/maybe-async';
import { answerFailure } from '../http/respond';
import type { ErrorHandler, Next } from '../http/types';
import { addChallenge, type ChallengeSettings, type Demands } from '../http/challenge';
import type { Report } from './debug';

/** How a guard refuses. Route rules behind it refuse in the same way. */
export interface RefusalSettings extends ChallengeSettings {
  errorHandler?: ErrorHandler | undefined;
  report?: Report | undefined;
}

export function refuse(
  settings: RefusalSettings,
  thrown: unknown,
  [req, res, next]: [IncomingMessage, ServerResponse, Next],
  demands?: Demands,
): void {
  const { errorHandler, report } = settings;
  addChallenge(thrown, settings, [req, res], demands);
  void attempt(
    () => report?.(req, 'refused', thrown),
    () => answerFailure(thrown, req, res, next, errorHandler),
    (failure) => answerFailure(failure, req, res, next, errorHandler),
  );
}
