import type { IncomingMessage, ServerResponse } from 'node:http';
import { answerFailure, forbidCaching, requireMethod } from './respond';
import type { ErrorHandler, RouteHandler } from './types';

/** What the login, refresh and logout routes share: POST only, never cached, failing closed. */
export function postRoute(
  errorHandler: ErrorHandler | undefined,
  work: (req: IncomingMessage, res: ServerResponse) => Promise<void>,
): RouteHandler {
  const run: typeof work = async (req, res) => {
    requireMethod(req, 'POST');
    forbidCaching(res);
    await work(req, res);
  };
  return (req, res, next) => {
    run(req, res).catch((thrown: unknown) => answerFailure(thrown, req, res, next, errorHandler));
  };
}
