import Fastify, {
  type FastifyReply,
  type FastifyRequest,
  type preParsingHookHandler,
} from 'fastify';
import { requireScopes, type Middleware } from 'jwtgate';
import { guard, sessions } from './auth.js';

function run(
  middleware: Middleware,
  request: FastifyRequest,
  reply: FastifyReply,
  done: (error?: Error) => void,
) {
  // Copy the headers of earlier hooks, such as CORS, to the raw response. Without the copy, a response
  // that jwtgate sends itself would lack them.
  for (const [name, value] of Object.entries(reply.getHeaders())) {
    if (value !== undefined) reply.raw.setHeader(name, value);
  }
  middleware(request.raw, reply.raw, (error) => done(error as Error | undefined));
}

const hook =
  (middleware: Middleware): preParsingHookHandler =>
  (request, reply, payload, done) =>
    run(middleware, request, reply, (error) => done(error ?? null));

export const app = Fastify();
// Register your plugins here, each with await: @fastify/rate-limit limits only the routes that are added later.

app.register(async (routes) => {
  // Switch off Fastify's body parsers for these routes, because jwtgate reads the body itself.
  routes.removeAllContentTypeParsers();
  routes.addContentTypeParser('*', (request, payload, done) => done(null));
  for (const name of ['login', 'refresh', 'logout'] as const) {
    routes.post(`/${name}`, (request, reply) =>
      run(sessions[name], request, reply, (error) => reply.send(error)),
    );
  }
});

app.get('/me', { preParsing: hook(guard) }, (request) => ({ sub: guard.claims(request.raw).sub }));
app.post(
  '/orders',
  { preParsing: [hook(guard), hook(requireScopes('orders:write'))] },
  (request) => ({
    orderedBy: guard.claims(request.raw).sub,
  }),
);
