import { JwtError } from 'jwtgate';
import { toFastify } from 'jwtgate/fastify';
import constants from '../constants.js';
import { EVENT_HEADERS, eventsUntil, inTwoParts } from './streams.mjs';

const { CACHED, ELSEWHERE, EXPOSED, LIMIT, ORIGIN } = constants;

const SEND = {
  json: (reply, body) => reply.send(body),
  stream: (reply, body) => reply.type('application/json').send(inTwoParts(body)),
  redirect: (reply) => reply.redirect(ELSEWHERE),
  ownCookie(reply, body) {
    if (reply.setCookie) reply.setCookie('theme', 'dark', { path: '/', sameSite: 'lax' });
    else reply.header('set-cookie', 'theme=dark; Path=/; SameSite=Lax');
    return reply.send(body);
  },
  cached: (reply, body) =>
    reply.headers({ 'cache-control': CACHED, 'cdn-cache-control': CACHED }).send(body),
  events: (reply, signal) => reply.headers(EVENT_HEADERS).send(eventsUntil(signal)),
};

function handle({ kind, run }) {
  return async (request, reply) => {
    const readJson = () => request.body;
    return SEND[kind](reply, await run({ request, pair: [request, reply], readJson }));
  };
}

function useOwnErrors(app) {
  app.addHook('onSend', async (_request, reply) => void reply.header('x-hook', 'yes'));
  app.setErrorHandler((error, _request, reply) => {
    if (!(error instanceof JwtError)) return reply.code(500).send();
    return reply.code(error.status).send({ caught: error.code, subcode: error.subcode });
  });
}

export async function serve({ everywhere, routes }, { hasPlugins, hasOwnErrors, major }) {
  const plugin = (name) => import(major === 4 ? `fastify4-${name}` : `@fastify/${name}`);
  const { default: fastify } = await import(major === 4 ? 'fastify4' : 'fastify');
  const app = fastify();
  await app.register(plugin('formbody'));
  if (hasPlugins) {
    await app.register(plugin('cors'), { origin: ORIGIN, exposedHeaders: EXPOSED });
    await app.register(plugin('cookie'));
    await app.register(plugin('compress'));
    const keyGenerator = (request) => request.headers['x-client'];
    await app.register(plugin('rate-limit'), { max: LIMIT, keyGenerator });
  }
  if (hasOwnErrors) useOwnErrors(app);
  if (everywhere.length > 0) app.addHook('onRequest', toFastify(...everywhere));
  for (const { method, path, layers, handler } of routes) {
    const steps = layers.map((layer) => toFastify(...layer));
    const last = handler ? handle(handler) : steps.pop();
    const [onRequest = [], preHandler = []] = steps;
    app.route({ method, url: path, onRequest, preHandler, handler: last });
  }
  await app.ready();
  return app.server;
}
