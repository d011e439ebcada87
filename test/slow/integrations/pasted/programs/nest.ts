import { Controller, Get, HttpException, Module, Post, Req, Res, UseGuards } from '@nestjs/common';
import type { CanActivate, ExecutionContext } from '@nestjs/common';
import type { Request, Response } from 'express';
import { JwtError, requireScopes, type Middleware } from 'jwtgate';
import { sessions } from './auth.js';

const guard = sessions.middleware({ errorHandler: (error, req, res, next) => next(error) });

function canActivateBy(middleware: Middleware): CanActivate {
  return {
    async canActivate(context: ExecutionContext) {
      const http = context.switchToHttp();
      const res = http.getResponse<Response>();
      const error = await new Promise((next) => middleware(http.getRequest(), res, next));
      if (error === undefined) return true;
      if (!(error instanceof JwtError)) throw error;
      res.set(error.headers);
      throw new HttpException(error.toJSON(), error.status, { cause: error });
    },
  };
}

@Controller()
@UseGuards(canActivateBy(guard))
class AccountController {
  @Get('me')
  me(@Req() req: Request) {
    return { sub: guard.claims(req).sub };
  }

  @Post('orders')
  @UseGuards(canActivateBy(requireScopes('orders:write')))
  order(@Req() req: Request) {
    return { orderedBy: guard.claims(req).sub };
  }
}

@Controller()
class LoginController {
  @Post('login')
  login(@Req() req: Request, @Res() res: Response) {
    sessions.login(req, res);
  }

  @Post('logout')
  logout(@Req() req: Request, @Res() res: Response) {
    sessions.logout(req, res);
  }
}

@Module({ controllers: [AccountController, LoginController] })
export class AppModule {}
