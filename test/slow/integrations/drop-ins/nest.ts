import 'reflect-metadata';
import { Controller, Get, HttpException, Injectable, Module, Req, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TokenExpiredError } from '@nestjs/jwt';
import { AuthGuard, PassportModule, PassportStrategy } from '@nestjs/passport';
import type { Request } from 'express';
import { passportJwtSecret } from 'jwks-rsa';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { secret, visit } from './visit.js';

@Injectable()
export class JwtStrategy extends PassportStrategy(Strategy) {
  constructor() {
    super({
      jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(),
      ignoreExpiration: false,
      secretOrKey: secret,
    });
  }

  async validate(payload: { sub: number; name: string }) {
    return payload.sub === 1 ? { name: payload.name } : null;
  }
}

@Injectable()
export class ProviderStrategy extends PassportStrategy(Strategy, 'provider') {
  constructor() {
    super({
      jwtFromRequest: ExtractJwt.fromExtractors([(req) => req?.cookies?.token]),
      secretOrKeyProvider: passportJwtSecret({ jwksUri: 'http://127.0.0.1/never-asked' }),
      algorithms: ['RS256'],
      passReqToCallback: true,
    });
  }

  validate(req: Request, payload: { sub: string }) {
    return { id: payload.sub, ip: req.ip };
  }
}

@Injectable()
class JwtGuard extends AuthGuard('jwt') {
  override handleRequest<User>(error: unknown, user: User, info: unknown): User {
    if (info instanceof TokenExpiredError) throw new HttpException(info.message, 419);
    if (error || !user) throw new HttpException(String(info), 401);
    return user;
  }
}

@Controller()
class Me {
  @UseGuards(JwtGuard)
  @Get('me')
  me(@Req() req: Request) {
    return req.user;
  }
}

@Module({
  imports: [PassportModule.register({})],
  controllers: [Me],
  providers: [JwtStrategy, ProviderStrategy],
})
class App {}

void NestFactory.create(App, { logger: ['error'] }).then(async (app) =>
  visit((await app.init()).getHttpServer()),
);
