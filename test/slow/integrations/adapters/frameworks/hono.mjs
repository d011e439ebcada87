import { Readable } from 'node:stream';
import { createAdaptorServer } from '@hono/node-server';
import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { compress } from 'hono/compress';
import { setCookie } from 'hono/cookie';
import { cors } from 'hono/cors';
import { HTTPException } from 'hono/http-exception';
import { streamSSE } from 'hono/streaming';
import { validator } from 'hono/validator';
import { JwtError, requireScopes } from 'jwtgate';
import { toHono } from 'jwtgate/hono';
import constants from '../constants.js';
import { inTwoParts } from './streams.mjs';

const { CACHED, ELSEWHERE, EXPOSED, LIMIT, ORIGIN } = constants;

const SEND = {
  json: (c, body) => c.json(body),
  stream: (_, body) =>
    new Response(Readable.toWeb(inTwoParts(body)), {
      headers: { 'content-type': 'application/json' },
    }),
  redirect: (c) => c.redirect(ELSEWHERE),
  ownCookie(c, body) {
    setCookie(c, 'theme', 'dark', { sameSite: 'Lax' });
    return c.json(body);
  },
  cached: (c, body) => c.json(body, 200, { 'cache-control': CACHED, 'cdn-cache-control': CACHED }),
  events: (c, signal) =>
    streamSSE(c, async (stream) => {
      const aborted = new Promise((resolve) => signal.addEventListener('abort', resolve));
      await stream.writeSSE({ data: 'hello' });
      await aborted;
      await stream.writeSSE({ data: signal.reason.code });
    }),
};

function handle({ kind, run }) {
  return async (c) => {
    const context = { request: c.req.raw, pair: [c.req, c], readJson: () => c.req.json() };
    return SEND[kind](c, await run(context));
  };
}

async function usePlugins(app, major) {
  // The limiter loads nothing of Hono, but npm installs it only beside Hono 4.
  const besideHono4 = '../../../previous/node_modules/hono-rate-limiter/dist/index.js';
  const { rateLimiter } = await import(major === 4 ? 'hono-rate-limiter' : besideHono4);
  app.use(cors({ origin: ORIGIN, exposeHeaders: [EXPOSED] }), compress());
  app.use(rateLimiter({ limit: LIMIT, keyGenerator: (c) => c.req.header('x-client') }));
}

function useOwnErrors(app) {
  app.use(async (c, next) => {
    await next();
    c.header('x-hook', 'yes');
  });
  app.onError((error, c) => {
    if (!(error instanceof JwtError)) return c.body(null, 500);
    return c.json({ caught: error.code, subcode: error.subcode }, error.status);
  });
}

/** The routes of scenarios/hono.js. */
function addOwnRoutes(app, { sessions, guard }) {
  const [login, loggedIn] = [toHono(sessions.login), toHono(guard)];
  const limit = bodyLimit({ maxSize: 64 * 1024 });
  const validated = (source) => validator(source, (value) => value);
  const me = (c) => c.json({ sub: guard.claims(c.req.raw).sub });
  const earlyCookie = async (c, next) => {
    setCookie(c, 'theme', 'dark', { sameSite: 'Lax' });
    await next();
  };

  app.post('/hono/json-validator', validated('json'), login);
  app.post('/hono/form-validator', validated('form'), login);
  app.post('/hono/limit/login', limit, login);
  app.post('/hono/limit-first', limit, loggedIn, toHono(requireScopes('read')), me);
  app.post('/hono/guard-first', loggedIn, limit, toHono(requireScopes('read')), me);
  app.post('/hono/guard-first/logout', loggedIn, limit, toHono(sessions.logout));
  app.post('/hono/early-cookie', earlyCookie, login);
  app.get('/hono/early-cookie', earlyCookie, loggedIn, me);
  app.get('/hono/immutable', loggedIn, () => Response.redirect(ELSEWHERE));

  // This is the error handler that Hono's manual prints.
  const stock = new Hono().onError((error, c) =>
    error instanceof HTTPException ? error.getResponse() : c.body(null, 500),
  );
  stock.get('/me', loggedIn, me);
  stock.get('/write', toHono(guard, requireScopes('write')), me);
  app.route('/hono/stock', stock);
  app.post('/hono/stop', loggedIn, async (c) => c.json(await sessions.stopImpersonating(c.req, c)));

  const mounted = sessions.middleware({ except: ['/hono/mounted/open', '/closed'] });
  const inner = new Hono().use(toHono(mounted)).get('/:name', (c) => c.json({}));
  app.route('/hono/mounted', inner);
}

export async function serve(description, { hasPlugins, hasOwnErrors, major }) {
  const { everywhere, routes } = description;
  const app = new Hono();
  if (hasPlugins) await usePlugins(app, major);
  if (hasOwnErrors) useOwnErrors(app);
  if (everywhere.length > 0) app.use(toHono(...everywhere));
  else addOwnRoutes(app, description);
  for (const { method, path, layers, handler } of routes) {
    const middleware = layers.map((layer) => toHono(...layer));
    app.on(method, path, ...middleware, ...(handler ? [handle(handler)] : []));
  }
  return createAdaptorServer({ fetch: app.fetch });
}
