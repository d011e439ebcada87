import 'reflect-metadata';
import * as common from '@nestjs/common';
import { APP_FILTER, APP_GUARD, NestFactory } from '@nestjs/core';
import { ThrottlerGuard, ThrottlerModule } from '@nestjs/throttler';
import { JwtError } from 'jwtgate';
import { toNest } from 'jwtgate/nestjs';
import { Observable } from 'rxjs';
import constants from '../constants.js';
import { controller, decorated } from './decorate.mjs';
import { claimsControllers, publicControllers } from './nest-controllers.mjs';
import { inTwoParts } from './streams.mjs';

const { Catch, HttpCode, HttpException, Module, Redirect, Req, Res, Sse } = common;
const { StreamableFile, UseGuards } = common;
const { CACHED, ELSEWHERE, EXPOSED, LIMIT, ORIGIN } = constants;
const METHODS = { GET: common.Get, POST: common.Post, OPTIONS: common.Options };

const SEND = {
  json: (_, body) => body,
  stream: (_, body) => new StreamableFile(inTwoParts(body), { type: 'application/json' }),
  redirect: () => undefined,
  ownCookie(res, body) {
    if (res.cookie) res.cookie('theme', 'dark', { path: '/', sameSite: 'lax' });
    else res.header('set-cookie', 'theme=dark; Path=/; SameSite=Lax');
    return body;
  },
  cached(res, body) {
    res.header('cache-control', CACHED).header('cdn-cache-control', CACHED);
    return body;
  },
  events: (_, signal) =>
    new Observable((events) => {
      events.next({ data: 'hello' });
      signal.addEventListener('abort', () => {
        events.next({ data: signal.reason.code });
        events.complete();
      });
    }),
};

function toMethod({ method, path, layers, handler }) {
  const guards = layers.map((layer) => toNest(...layer));
  if (!handler) {
    const route = guards.pop();
    return {
      decorators: [METHODS[method](path), UseGuards(...guards)],
      parameters: [Req(), Res()],
      run: (req, res) => route.handle(req, res),
    };
  }
  const { kind, run } = handler;
  return {
    decorators: [
      kind === 'events' ? Sse(path) : METHODS[method](path),
      kind === 'redirect' ? Redirect(ELSEWHERE) : HttpCode(200),
      UseGuards(...guards),
    ],
    parameters: [Req(), Res({ passthrough: true })],
    run: async (req, res) =>
      SEND[kind](res, await run({ request: req, pair: [req, res], readJson: () => req.body })),
  };
}

function ownFilter() {
  class Filter {
    catch({ cause }, host) {
      const res = host.switchToHttp().getResponse();
      res
        .status(cause.status)
        .send({ caught: cause instanceof JwtError && cause.code, subcode: cause.subcode });
    }
  }
  return { provide: APP_FILTER, useClass: decorated(Filter, Catch(HttpException)) };
}

const PLATFORMS = {
  express: {
    create: async () => new (await import('@nestjs/platform-express')).ExpressAdapter(),
    async usePlugins(app) {
      for (const name of ['cookie-parser', 'compression']) app.use((await import(name)).default());
    },
    addHook: (express) => express.use((_req, res, next) => void (res.set('x-hook', 'yes'), next())),
  },
  fastify: {
    create: async () => new (await import('@nestjs/platform-fastify')).FastifyAdapter(),
    async usePlugins(app) {
      for (const name of ['cookie', 'compress']) await app.register(import(`@fastify/${name}`));
    },
    addHook: (fastify) =>
      fastify.addHook('onSend', async (_request, reply) => void reply.header('x-hook', 'yes')),
  },
};

export async function serve(description, { hasPlugins, hasOwnErrors, platform }) {
  const { everywhere, routes } = description;
  const isGlobal = everywhere.length > 0;
  const getTracker = (req) => req.headers['x-client'];
  const throttlers = [{ ttl: 60_000, limit: LIMIT }];
  const metadata = {
    imports: hasPlugins ? [ThrottlerModule.forRoot({ throttlers, getTracker })] : [],
    controllers: [
      controller('', [], routes.map(toMethod)),
      ...(isGlobal ? publicControllers(everywhere) : claimsControllers(description)),
    ],
    providers: [
      hasPlugins && { provide: APP_GUARD, useClass: ThrottlerGuard },
      isGlobal && !hasPlugins && { provide: APP_GUARD, useValue: toNest(...everywhere) },
      hasOwnErrors && ownFilter(),
    ].filter(Boolean),
  };
  const { create, usePlugins, addHook } = PLATFORMS[platform];
  const adapter = await create();
  const options = { logger: false, abortOnError: false };
  const app = await NestFactory.create(decorated(class {}, Module(metadata)), adapter, options);
  if (hasPlugins) {
    app.enableCors({ origin: ORIGIN, exposedHeaders: EXPOSED });
    await usePlugins(app);
    // The set-up without plugins has the other way to mount a global guard.
    if (isGlobal) app.useGlobalGuards(toNest(...everywhere));
  }
  if (hasOwnErrors) addHook(adapter.getInstance());
  await app.init();
  await adapter.getInstance().ready?.();
  return app.getHttpServer();
}
