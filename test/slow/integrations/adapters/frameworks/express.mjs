import { createServer } from 'node:http';
import compression from 'compression';
import cookieParser from 'cookie-parser';
import cors from 'cors';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import { JwtError } from 'jwtgate';
import constants from '../constants.js';
import { EVENT_HEADERS, eventsUntil, inTwoParts } from './streams.mjs';

const { CACHED, ELSEWHERE, EXPOSED, LIMIT, ORIGIN } = constants;

const SEND = {
  json: (res, body) => res.json(body),
  stream: (res, body) => inTwoParts(body).pipe(res.type('json')),
  redirect: (res) => res.status(302).location(ELSEWHERE).end(),
  ownCookie: (res, body) => res.cookie('theme', 'dark', { sameSite: 'lax' }).json(body),
  cached: (res, body) =>
    res.set({ 'cache-control': CACHED, 'cdn-cache-control': CACHED }).json(body),
  events: (res, signal) => eventsUntil(signal).pipe(res.set(EVENT_HEADERS)),
};

function handle({ kind, run }) {
  return async (req, res) => {
    const readJson = () => new Promise((done) => express.json()(req, res, () => done(req.body)));
    SEND[kind](res, await run({ request: req, pair: [req, res], readJson }));
  };
}

export function serve({ everywhere, routes }, { hasPlugins, hasOwnErrors }) {
  const app = express();
  if (hasPlugins) {
    app.use(cors({ origin: ORIGIN, exposedHeaders: EXPOSED }), cookieParser(), compression());
    app.use(rateLimit({ limit: LIMIT, keyGenerator: (req) => req.headers['x-client'] }));
  }
  if (hasOwnErrors) app.use((_req, res, next) => void (res.set('x-hook', 'yes'), next()));
  for (const middleware of everywhere) app.use(middleware);
  for (const { method, path, layers, handler } of routes) {
    app[method.toLowerCase()](path, ...layers.flat(), ...(handler ? [handle(handler)] : []));
  }
  if (hasOwnErrors) {
    app.use((error, _req, res, next) => {
      if (!(error instanceof JwtError)) return next(error);
      // An `errorHandler` must forbid caching itself. The adapters do it for their frameworks.
      res.set({ ...error.headers, 'cache-control': 'no-store', pragma: 'no-cache' });
      res.status(error.status).json({ caught: error.code, subcode: error.subcode });
    });
  }
  return createServer(app);
}
