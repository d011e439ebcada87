import { createServer } from 'node:http';
import express, { type Request } from 'express';
import passport from 'passport';
import passportJwt, { ExtractJwt, Strategy as JwtStrategy } from 'passport-jwt';
import type { StrategyOptions, VerifiedCallback, VerifyCallback } from 'passport-jwt';
import { secret, visit } from './visit.js';

interface Payload {
  sub: number;
  name: string;
}

const options: StrategyOptions = {
  jwtFromRequest: ExtractJwt.fromExtractors([
    (req) => req.cookies?.token ?? null,
    (req: Request) => req.get('x-token') ?? null,
    passportJwt.ExtractJwt.fromAuthHeaderAsBearerToken(),
  ]),
  secretOrKey: secret,
  jsonWebTokenOptions: { clockTolerance: 5 },
};

passport.use(
  new JwtStrategy(options, async (payload: Payload, done: VerifiedCallback) =>
    done(null, payload.sub === 1 && { name: payload.name }),
  ),
);

const byId: VerifyCallback = (payload, done) => done(null, { id: payload.sub });
passport.use('by id', new passportJwt.Strategy(options, byId));

passport.use(
  'tenant',
  new JwtStrategy(
    {
      jwtFromRequest: (req) => req.query.token,
      secretOrKeyProvider: (req, token, done) => done(null, req.hostname + token.length),
      algorithms: ['HS256'],
      passReqToCallback: true,
    },
    (req, payload, done) => done(null, { id: payload.sub, token: options.jwtFromRequest(req) }),
  ),
);

class GuestsToo extends JwtStrategy {
  constructor() {
    const jwtFromRequest = (req: { raw: { token: string } }) => req.raw.token;
    super({ jwtFromRequest, secretOrKey: secret }, (payload: Payload, done: VerifiedCallback) =>
      done(null, payload),
    );
  }

  override authenticate(req: Request, given?: object): void {
    if (ExtractJwt.fromHeader('x-token')({ headers: req.headers })) super.authenticate(req, given);
    else this.success({ name: 'guest' });
  }
}
passport.use('guests too', new GuestsToo());

export const fromCookie = ExtractJwt.fromExtractors([(req) => req.cookies.jwt]);
export const plainOptions = { jwtFromRequest: ExtractJwt.fromHeader('x'), secretOrKey: secret };
export const strategy = new JwtStrategy(plainOptions, byId);

const app = express();
app.get('/me', passport.authenticate('jwt', { session: false }), (req, res) => {
  res.json(req.user);
});

void visit(createServer(app));
