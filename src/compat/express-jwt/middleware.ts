import type { IncomingMessage } from 'node:http';
import type { NextFunction, Request, Response } from 'express';
import { makeCheapToExtend } from '../../adapters/node/middleware';
import { andThen, attempt, runSteps, type MaybePromise, type Step } from '../../base/maybe-async';
import { isFunction } from '../../base/option-checks';
import { isList } from '../../base/values';
import type { Claims } from '../../token/types';
import type { CacheEntry } from '../../token/verify/cache';
import type { Verified } from '../../token/verify/verify-token';
import { asFailure, isExpiry } from '../errors';
import { createClaimCheck, type ClaimCheck } from '../jsonwebtoken/claims';
import { readJwt, toJwt, type DecodedJwt } from '../jsonwebtoken/read';
import { createSignatureCheck, type SignatureCheck } from '../jsonwebtoken/signature';
import type { Params } from './types';
import { UnauthorizedError } from './unauthorized-error';
import { unless, type SkippableMiddleware } from './unless';

interface Settings {
  options: Params;
  signature: SignatureCheck;
  checkClaims: ClaimCheck;
  attach: (req: Request, claims: Claims) => void;
}

/**
 * What is known of one request. Each field marked `!` is set by a step before any that reads it.
 */
class Check {
  secret: unknown;
  known: CacheEntry | undefined;
  verified!: Omit<Verified, 'policy'>;
  /** The token that the callbacks get. Its payload goes on `req`, with any changes they make. */
  decoded: DecodedJwt | undefined;

  constructor(
    readonly settings: Settings,
    readonly req: Request,
    readonly token: string,
  ) {}
}

/** The checks of a token, in order. A step refuses by throwing. */
const STEPS: readonly Step<Check>[] = [
  findSecret,
  checkSignature,
  checkClaims,
  checkRevocation,
  attach,
];

function refuseToken(error: unknown): never {
  throw new UnauthorizedError('invalid_token', error as Error);
}

function findSecret(state: Check): MaybePromise<void> {
  const { settings, token } = state;
  const { secret } = settings.options;
  if (typeof secret !== 'function') {
    state.secret = secret;
    return;
  }
  const known = (state.known = settings.signature.recall(token));
  try {
    state.decoded = known ? toJwt(token, known.parsed, known.parsed.copyClaims()) : readJwt(token);
  } catch (error) {
    refuseToken(error);
  }
  return andThen(secret(state.req, state.decoded), (found) => {
    state.secret = found;
  });
}

function checkSignature(state: Check): MaybePromise<void> {
  return attempt(
    () => state.settings.signature.verify(state.token, state.secret, state.known),
    (verified) => {
      state.verified = verified;
    },
    refuseToken,
  );
}

function checkClaims({ settings, req, verified }: Check): MaybePromise<void> {
  const { options } = settings;
  const claims = verified.claims as Claims;
  const error = settings.checkClaims(claims);
  if (!error) return;
  if (typeof options.onExpired !== 'function') refuseToken(error);
  // `onExpired` may forgive a token's age, but not that it was meant for someone else.
  const otherError = settings.checkClaims(claims, isExpiry);
  if (otherError) refuseToken(otherError);
  return andThen(
    options.onExpired(req, new UnauthorizedError('invalid_token', error)),
    () => undefined,
  );
}

function checkRevocation(state: Check): MaybePromise<void> {
  const { settings, req, token, verified } = state;
  if (!settings.options.isRevoked) return;
  state.decoded ??= toJwt(token, verified.parsed, verified.claims);
  return andThen(settings.options.isRevoked(req, state.decoded), (isRevoked) => {
    if (isRevoked) {
      throw new UnauthorizedError('revoked_token', { message: 'The token has been revoked.' });
    }
  });
}

function attach({ settings, req, decoded, verified }: Check): void {
  makeCheapToExtend(req);
  settings.attach(req, decoded ? decoded.payload : (verified.claims as Claims));
}

type Members = Record<string, unknown>;

const EXPECTED_FORMAT = 'Format is Authorization: Bearer [token]';

/** Whether this is a CORS preflight that asks to send a token. A preflight has no token itself. */
function isPreflight({ method, headers }: IncomingMessage): boolean {
  if (method !== 'OPTIONS') return false;
  const names = headers['access-control-request-headers']?.split(',') ?? [];
  return names.some((name) => name.trim().toLowerCase() === 'authorization');
}

function readBearerToken(req: IncomingMessage, isRequired: boolean): string | undefined {
  // A request from an adapter or a test may capitalise `Authorization`, or have no headers.
  const { headers = {} } = req as { headers?: Record<string, string | undefined> };
  const header = headers.Authorization ?? headers.authorization;
  if (!header) return undefined;
  const space = header.indexOf(' ');
  if (space === -1 || header.includes(' ', space + 1)) {
    throw new UnauthorizedError('credentials_bad_format', { message: EXPECTED_FORMAT });
  }
  if (/^bearer /i.test(header)) return header.slice(space + 1);
  if (!isRequired) return undefined;
  throw new UnauthorizedError('credentials_bad_scheme', { message: EXPECTED_FORMAT });
}

/** Makes a function that assigns to a path such as `locals.users[0]`, creating missing parents. */
function createSetter(path: string): (req: object, value: unknown) => void {
  const names = path.split(/[.[\]]/).filter(Boolean);
  const last = String(names.at(-1));
  const parents = names.slice(0, -1);
  return (req, value) => {
    let holder = req as Members;
    for (const [index, name] of parents.entries()) {
      const holdsIndex = /^\d+$/.test(names[index + 1] as string);
      if (Object(holder[name]) !== holder[name]) holder[name] = holdsIndex ? [] : {};
      holder = holder[name] as Members;
    }
    holder[last] = value;
  };
}

function findAndCheckToken(settings: Settings, req: Request): MaybePromise<unknown> {
  if (isPreflight(req)) return;
  const { options } = settings;
  const { credentialsRequired = true } = options;
  const found =
    typeof options.getToken === 'function'
      ? options.getToken(req)
      : readBearerToken(req, credentialsRequired);
  return andThen(found, (token) => {
    if (token) return runSteps(STEPS, new Check(settings, req, token));
    if (!credentialsRequired) return undefined;
    const message = 'No authorization token was found';
    throw new UnauthorizedError('credentials_required', { message });
  });
}

function checkRequired(options: Partial<Params> | undefined): void {
  const { secret, algorithms } = options ?? {};
  if (!secret) throw new RangeError('express-jwt: `secret` is a required option');
  if (!algorithms) throw new RangeError('express-jwt: `algorithms` is a required option');
  if (!isList(algorithms)) throw new RangeError('express-jwt: `algorithms` must be an array');
}

/**
 * A drop-in for express-jwt 8: makes middleware that verifies a request's token and puts its claims
 * on `req.auth`. The middleware passes an {@link UnauthorizedError} to `next` when it refuses a
 * request. Like the original, it does not demand a strong secret or an `exp` claim.
 * @example
 * ```ts
 * import { expressjwt } from 'jwtgate/express-jwt';
 *
 * const checkToken = expressjwt({ secret: process.env.JWT_SECRET!, algorithms: ['HS256'] });
 * app.use(checkToken.unless({ path: ['/login'] }));
 * ```
 * @see docs/reference/drop-ins.md
 */
export function expressjwt(options: Params): SkippableMiddleware {
  checkRequired(options);
  const { secret, requestProperty } = options;
  const settings: Settings = {
    options,
    signature: createSignatureCheck(options, isFunction(secret) ? undefined : secret),
    checkClaims: createClaimCheck(options),
    attach: createSetter(typeof requestProperty === 'string' ? requestProperty : 'auth'),
  };
  const middleware = async (req: Request, _res: Response, next: NextFunction): Promise<void> =>
    attempt(
      () => findAndCheckToken(settings, req),
      () => next(),
      (thrown) => next(asFailure(thrown)),
    );
  return Object.assign(middleware, { unless });
}
