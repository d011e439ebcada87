import type { IncomingMessage, ServerResponse } from 'node:http';
import { isFunction } from '../base/option-checks';
import { checkIsMounted, checkIsResponse } from './arguments';
import { forbidCaching } from './caching';
import { answerFailure, requireMethod } from './respond';
import type { ErrorHandler, RouteHandler } from './types';

export type PostHandler = (req: IncomingMessage, res: ServerResponse) => Promise<void>;

/** What the login, refresh and logout routes share: POST only, never cached, failing closed. */
export function postRoute(errorHandler: ErrorHandler | undefined, work: PostHandler): RouteHandler {
  const run: PostHandler = async (req, res) => {
    requireMethod(req, 'POST');
    forbidCaching(res);
    await work(req, res);
  };
  return (req, res, next) => {
    // With no `next` to take it, the mistake would be a rejection that nobody handles.
    if (!isFunction(next)) {
      checkIsMounted(req);
      checkIsResponse(res);
    }
    run(req, res).catch((thrown: unknown) => answerFailure(thrown, req, res, next, errorHandler));
  };
}
