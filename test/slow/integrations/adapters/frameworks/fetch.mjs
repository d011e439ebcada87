import { createServer } from 'node:http';
import { pipeline, Readable } from 'node:stream';
import { toFetch } from 'jwtgate/fetch';
import constants from '../constants.js';
import { EVENT_HEADERS, eventsUntil, inTwoParts } from './streams.mjs';

const { CACHED, ELSEWHERE } = constants;

const SEND = {
  json: (body, headers) => Response.json(body, { headers }),
  stream: (body) =>
    new Response(Readable.toWeb(inTwoParts(body)), {
      headers: { 'content-type': 'application/json' },
    }),
  // The headers of this response cannot be changed.
  redirect: () => Response.redirect(ELSEWHERE),
  ownCookie: (body) =>
    Response.json(body, { headers: { 'set-cookie': 'theme=dark; Path=/; SameSite=Lax' } }),
  cached: (body) =>
    Response.json(body, { headers: { 'cache-control': CACHED, 'cdn-cache-control': CACHED } }),
  events: (signal) => new Response(Readable.toWeb(eventsUntil(signal)), { headers: EVENT_HEADERS }),
};

function handle({ kind, run }) {
  return async (request) => {
    const headers = new Headers();
    const body = await run({ request, pair: [request, headers], readJson: () => request.json() });
    return SEND[kind](body, headers);
  };
}

/** Each layer is one call of `toFetch`, whose handler is the next layer. */
function nest([layer, ...inner], handler) {
  if (!layer) return handler;
  return toFetch(...layer, ...[nest(inner, handler) ?? []].flat());
}

function toRequest(req, res) {
  const hangUp = new AbortController();
  res.on('close', () => res.writableFinished || hangUp.abort());
  return new Request(`http://${req.headers.host}${req.url}`, {
    method: req.method,
    headers: req.headers,
    body: ['GET', 'HEAD'].includes(req.method)
      ? null
      : ReadableStream.from(req.iterator({ destroyOnReturn: false })),
    duplex: 'half',
    signal: hangUp.signal,
  });
}

/** The least that a Fetch runtime does: a rejection is a 500, and a hang-up aborts the request. */
function listenWith(fetch) {
  return createServer(async (req, res) => {
    const request = toRequest(req, res);
    const response = await fetch(request).catch(() => new Response(null, { status: 500 }));
    if (request.signal.aborted) return;
    res.writeHead(response.status, [...response.headers].flat());
    if (response.body) pipeline(Readable.fromWeb(response.body), res, () => {});
    else res.end();
  });
}

export function serve({ everywhere, routes }) {
  const table = new Map(
    routes.map(({ method, path, layers, handler }) => [
      `${method} ${path}`,
      nest(layers, handler && handle(handler)),
    ]),
  );
  async function router(request) {
    const name = `${request.method.replace('HEAD', 'GET')} ${new URL(request.url).pathname}`;
    return table.get(name)?.(request) ?? new Response(null, { status: 404 });
  }
  return listenWith(everywhere.length > 0 ? toFetch(...everywhere, router) : router);
}
