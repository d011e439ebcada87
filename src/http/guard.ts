import type { IncomingMessage, ServerResponse } from 'node:http';
import { ConfigError, toError } from '../errors';
import { andThen, attempt, type MaybePromise } from '../maybe-async';
import { callback, checkOptions } from '../options';
import type { Claims, VerifiedToken } from '../token/types';
import { createTokenCheck, toVerifiedToken, type TokenCheck } from '../token/verifier';
import { toList } from '../values';
import { createAdmission, tokenMissing, type Admission, type Identify } from './admission';
import { addChallenge, DEFAULT_REALM } from './challenge';
import { createReport } from './debug';
import { extractToken, fromAuthHeader } from './extractors';
import { MIDDLEWARE_CHECKS, type MiddlewareOptions } from './guard-options';
import { findPassage, recordPassage, refuse, type Gate } from './passage';
import { makeCheapToExtend } from './request-layout';
import { answerUnhandled, sendNoContent } from './respond';
import type { Middleware, Next } from './types';

/** Middleware that lets in only requests with a good token. */
export interface Guard<T = Claims, Anonymous = never> {
  (req: IncomingMessage, res: ServerResponse, next: Next): void;
  /** The request's claims; `undefined` if it is anonymous. Throws if it did not pass this guard. */
  claims(req: IncomingMessage): T | Anonymous;
  /** Verifies a request that has no response, such as a WebSocket upgrade. It needs a token. */
  verifyRequest(req: IncomingMessage): Promise<VerifiedToken<T>>;
  /** Guards a bare `node:http` handler. */
  wrap<Req extends IncomingMessage, Res extends ServerResponse>(
    handler: (req: Req, res: Res) => unknown,
  ): (req: Req, res: Res) => void;
}

/** Lets sessions renew a token in passing. */
export type WrapIdentify = (identify: Identify, check: TokenCheck) => Identify;

type Outcome = Admission['outcome'];

/** RFC 6750: a shared cache must not keep the answer to a URL that has a token in it. */
function keepPrivate({ url = '' }: IncomingMessage, res: ServerResponse, token: string): void {
  if (url.length > token.length && url.includes(token) && !res.hasHeader('Cache-Control')) {
    res.setHeader('Cache-Control', 'private');
  }
}

export function createGuard<T>(options: MiddlewareOptions<T>, wrap?: WrapIdentify): Guard<T> {
  const { userProperty = 'user', realm = DEFAULT_REALM, errorHandler } = options;
  const report = createReport(options.debug);
  const gate: Gate = { realm, errorHandler, report };
  const extractors = [...toList(options.extractor ?? fromAuthHeader())];
  const check = createTokenCheck(options);

  const identify: Identify = (req, res) =>
    andThen(extractToken(extractors, req), (token) => {
      if (token === undefined) return undefined;
      keepPrivate(req, res, token);
      return check(token, req);
    });
  const admit = createAdmission(options, wrap ? wrap(identify, check) : identify);

  const record = (req: IncomingMessage, { outcome, accepted }: Admission): Outcome => {
    if (accepted) (req as unknown as Record<string, unknown>)[userProperty] = accepted.claims;
    recordPassage(req, gate, accepted);
    return outcome;
  };
  const decide = (req: IncomingMessage, res: ServerResponse): MaybePromise<Outcome> =>
    andThen(admit(req, res), (admission) =>
      report
        ? andThen(report(req, admission.outcome, admission.why), () => record(req, admission))
        : record(req, admission),
    );

  // `next` runs outside `decide`, so an error further down the chain is never taken for ours.
  const guard: Middleware = (req, res, next) => {
    makeCheapToExtend(req);
    void attempt(
      () => decide(req, res),
      (outcome) => (outcome === 'answered' ? sendNoContent(res) : next()),
      (thrown) => refuse(gate, thrown, [req, res, next]),
    );
  };

  const methods: Pick<Guard<T>, keyof Guard<T>> = {
    claims(req) {
      const passage = findPassage(req, gate);
      if (passage) return passage.accepted?.claims as T;
      throw new ConfigError('This guard has not passed the request. Mount it before the route.');
    },
    async verifyRequest(req) {
      try {
        const token = await extractToken(extractors, req);
        if (token === undefined) throw tokenMissing(req);
        const verified = toVerifiedToken<T>(await check(token, req), token);
        await report?.(req, 'passed', 'The token is valid.');
        return verified;
      } catch (thrown) {
        addChallenge(thrown, realm);
        await report?.(req, 'refused', thrown);
        throw toError(thrown);
      }
    },
    wrap(handler) {
      callback(handler, 'handler');
      return (req, res) =>
        guard(req, res, (error) => {
          if (error === undefined) handler(req, res);
          else answerUnhandled(req, res, error);
        });
    },
  };
  return Object.assign(guard, methods);
}

/**
 * Makes middleware that verifies each request's token and puts its claims on `req.user`.
 * @example app.use(jwtMiddleware({ key: process.env.JWT_SECRET, algorithm: 'HS256' }));
 */
export function jwtMiddleware<T = Claims>(
  options: MiddlewareOptions<T> & { credentialsOptional?: false },
): Guard<T>;
/** With optional credentials, `claims(req)` may be `undefined`. */
export function jwtMiddleware<T = Claims>(options: MiddlewareOptions<T>): Guard<T, undefined>;
export function jwtMiddleware<T>(options: MiddlewareOptions<T>): Guard<T> {
  checkOptions('jwtMiddleware', options, MIDDLEWARE_CHECKS);
  return createGuard(options);
}
