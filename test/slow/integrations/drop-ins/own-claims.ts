// What no longer compiles after the change of import, and the cures that the manual names.
import type { Request } from 'jwtgate/express-jwt';
import {
  ExtractJwt,
  Strategy,
  type StrategyOptions,
  type VerifyCallback,
} from 'jwtgate/passport-jwt';
import 'jwtgate';

declare module 'jwtgate' {
  interface Claims {
    org?: string;
  }
}

interface Payload {
  name: string;
}
declare const options: StrategyOptions & { passReqToCallback?: false };
declare function fromOtherRequest(req: { raw: string }): string;

// @ts-expect-error A claim of the app's own is unknown.
export const untyped = (req: Request): string | undefined => req.auth?.name;
export const named = (req: Request<Payload>): string | undefined => req.auth?.name;
export const merged = (req: Request): string | undefined => req.auth?.org;

// @ts-expect-error The same holds in a verify callback.
new Strategy(options, (payload, done) => done(null, payload.name.trim()));
new Strategy(options, (payload, done) => done(null, payload.org?.trim()));
new Strategy(options, (payload: Payload, done) => done(null, payload.name));
export const verify: VerifyCallback<Payload> = (payload, done) => done(null, payload.name);

// @ts-expect-error These options are for Express's request.
export const other: StrategyOptions = { secretOrKey: '', jwtFromRequest: fromOtherRequest };
export const wrapped: StrategyOptions = {
  secretOrKey: '',
  jwtFromRequest: ExtractJwt.fromExtractors([fromOtherRequest]),
};
