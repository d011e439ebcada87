import { ServerResponse, type IncomingMessage } from 'node:http';
import type { HttpBindings } from '@hono/node-server';
import { Hono, type Context } from 'hono';
import { createMiddleware } from 'hono/factory';
import type { StatusCode } from 'hono/utils/http-status';
import { JwtError, type RouteHandler, type SessionClaims } from 'jwtgate';
import { guard, sessions } from './auth.js';

// Sends a Response through Hono's context. If you returned the Response directly, Hono would replace
// its cookies and headers with those of earlier middleware.
function send(c: Context, { body, headers, status }: Response) {
  headers.forEach((value, name) => c.header(name, value, { append: name === 'set-cookie' }));
  return c.newResponse(body, status as StatusCode);
}

const loggedIn = createMiddleware<{ Variables: { claims: SessionClaims } }>(async (c, next) => {
  try {
    c.set('claims', (await guard.verifyRequest(c.req.raw)).claims);
  } catch (error) {
    if (error instanceof JwtError) return send(c, error.toResponse());
    throw error;
  }
  c.header('Cache-Control', 'private, no-store');
  await next();
  // Set Cache-Control again if the handler has returned its own Response without that header.
  if (!c.res.headers.has('Cache-Control')) c.header('Cache-Control', 'private, no-store');
});

// Runs a jwtgate route and captures its output as a Response, so that Hono's middleware, such as CORS, applies.
function answerOf(route: RouteHandler, req: IncomingMessage): Promise<Response> {
  return new Promise((resolve, reject) => {
    const res = new ServerResponse(req);
    function end(body?: string) {
      const headers = new Headers();
      for (const [name, values] of Object.entries(res.getHeaders())) {
        for (const value of [values].flat()) headers.append(name, String(value));
      }
      resolve(new Response(body, { status: res.statusCode, headers }));
    }
    route(req, Object.assign(res, { end }), reject);
  });
}

export const app = new Hono<{ Bindings: HttpBindings }>();

for (const name of ['login', 'refresh', 'logout'] as const) {
  app.post(`/${name}`, async (c) => send(c, await answerOf(sessions[name], c.env.incoming)));
}

app.get('/me', loggedIn, (c) => c.json({ sub: c.var.claims.sub }));
app.post('/orders', loggedIn, (c) => Response.json({ orderedBy: c.var.claims.sub }));
