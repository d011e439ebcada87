import { types } from 'node:util';
import type { Request } from 'express';
import { attempt, type MaybePromise } from '../../base/maybe-async';
import { reasonOf, warn } from '../../base/warnings';
import { asFailure } from '../errors';
import type {
  Annotatable,
  AnnotatableOptions,
  JwtFromRequestFunction,
  StrategyOptions,
  StrategyOptionsWithoutRequest,
  StrategyOptionsWithRequest,
  VerifyCallback,
  VerifyCallbackWithRequest,
  WithSecretOrKey,
  WithSecretOrKeyProvider,
} from './types';
import { createJwtVerifier, type VerifyJwt } from './verify';

type Done = (error: unknown, value?: unknown, info?: unknown) => void;
type Provider = (req: Request, token: string, done: Done) => unknown;

/**
 * Obeys only the first call of `done`. A callback that lacks a `return` may refuse a user and then
 * go on to accept the user.
 */
function once(done: Done): Done {
  let isAnswered = false;
  return (error, value, info) => {
    if (isAnswered) return;
    isAnswered = true;
    done(error, value, info);
  };
}

function onRejection(result: unknown, handle: (thrown: unknown) => void): void {
  if (types.isPromise(result)) result.catch(handle);
}

/**
 * Passes to Express an error that the app's callback to `authenticate` threw asynchronously.
 * passport-jwt verifies synchronously, so Express catches such an error itself. After a wait for
 * the thread pool nothing would catch it, and the process would end.
 */
function handToRouter({ next }: Request, thrown: unknown): void {
  if (next) next(asFailure(thrown));
  else warn('callback_failed', `A request failed: ${reasonOf(thrown)}`);
}

/** The methods that Passport adds to a strategy for each request. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging
export interface Strategy {
  success(user: unknown, info?: unknown): void;
  fail(challenge?: unknown, status?: number): void;
  redirect(url: string, status?: number): void;
  pass(): void;
  error(err: unknown): void;
}

/**
 * A drop-in for passport-jwt 4: a Passport strategy named `'jwt'` that verifies a request's token.
 * The strategy then calls your verify callback with the token's claims, and the callback passes the
 * user to `done`. Like the original, the strategy does not demand a strong secret or an `exp`
 * claim.
 * @example
 * ```ts
 * import { ExtractJwt, Strategy } from 'jwtgate/passport-jwt';
 * import passport from 'passport';
 *
 * const options = {
 *   jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(),
 *   secretOrKey: process.env.JWT_SECRET!,
 * };
 * passport.use(new Strategy(options, (claims, done) => done(null, { id: claims.sub })));
 * app.get('/me', passport.authenticate('jwt', { session: false }), handler);
 * ```
 * @see docs/reference/drop-ins.md
 */
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging
export class Strategy {
  name = 'jwt';
  // These are not `#` fields, because Passport runs an object that only inherits from the strategy.
  // They have passport-jwt's names, so existing subclasses can read them and do not clash with them.
  private readonly _jwtFromRequest: JwtFromRequestFunction;
  private readonly _secretOrKeyProvider: Provider;
  private readonly _verify: (...parameters: unknown[]) => unknown;
  private readonly _passReqToCallback: boolean | undefined;
  private readonly _verifyJwt: VerifyJwt;

  constructor(
    options: AnnotatableOptions<StrategyOptionsWithoutRequest>,
    verify: Annotatable<VerifyCallback>,
  );
  constructor(
    options: AnnotatableOptions<StrategyOptionsWithRequest>,
    verify: Annotatable<VerifyCallbackWithRequest>,
  );
  constructor(options: object, verify: unknown) {
    const { secretOrKey, secretOrKeyProvider, jwtFromRequest, passReqToCallback } =
      options as Partial<
        WithSecretOrKey & WithSecretOrKeyProvider & { passReqToCallback: boolean }
      >;
    if (secretOrKey && secretOrKeyProvider) {
      throw new TypeError(
        'JwtStrategy has been given both a secretOrKey and a secretOrKeyProvider',
      );
    }
    if (!secretOrKey && !secretOrKeyProvider) {
      throw new TypeError('JwtStrategy requires a secret or key');
    }
    if (!verify) throw new TypeError('JwtStrategy requires a verify callback');
    if (!jwtFromRequest) {
      throw new TypeError(
        'JwtStrategy requires a function to retrieve jwt from requests (see option jwtFromRequest)',
      );
    }
    this._jwtFromRequest = jwtFromRequest;
    this._secretOrKeyProvider =
      secretOrKeyProvider ||
      ((_req, _token, done) => done(null, (options as WithSecretOrKey).secretOrKey));
    this._verify = verify as typeof this._verify;
    this._passReqToCallback = passReqToCallback;
    this._verifyJwt = createJwtVerifier(options as StrategyOptions, secretOrKey);
  }

  /** Checks one request. Passport calls this method. */
  authenticate(req: Request, options?: unknown): void;
  authenticate(req: Request): void {
    try {
      const token = this._jwtFromRequest(req);
      if (!token) return this.fail(new Error('No auth token'));
      const done = once((error, secret) =>
        error ? this.fail(error) : this._checkToken(req, token, secret),
      );
      onRejection(this._secretOrKeyProvider(req, token, done), (thrown) =>
        this.error(asFailure(thrown)),
      );
    } catch (thrown) {
      throw asFailure(thrown);
    }
  }

  private _checkToken(req: Request, token: string, secret: unknown): void {
    const checked = attempt(
      () => this._verifyJwt(token, secret),
      (payload) => this._findUser(req, payload),
      (refusal) => this.fail(refusal),
    );
    onRejection(checked, (thrown) => handToRouter(req, thrown));
  }

  private _findUser(req: Request, payload: unknown): MaybePromise<void> {
    const done = once((error, user, info) => {
      if (error) this.error(asFailure(error));
      else if (user) this.success(user, info);
      else this.fail(info);
    });
    return attempt(
      () =>
        this._passReqToCallback ? this._verify(req, payload, done) : this._verify(payload, done),
      () => undefined,
      (thrown) => this.error(asFailure(thrown)),
    );
  }
}
