// One app on jwtgate/fetch for Bun, Deno and workerd. client.mjs runs the checks against it.
import { subscribe } from 'node:diagnostics_channel';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  createSessions,
  createSigner,
  createVerifier,
  introspect,
  jwtMiddleware,
  memoryStore,
  remoteKeys,
} from 'jwtgate';
import { toFetch } from 'jwtgate/fetch';
import { decrypter, encrypter } from 'jwtgate/jwe';

const { JWT_SECRET, PROVIDER_URL } = process.env;
const hs256 = { key: JWT_SECRET, algorithm: 'HS256' };
let skippedMs = 0;
let storeDelayMs = 0;

/** The memory store, whose reads can be made to take time, as a database's do. */
const memory = memoryStore();
const store = {
  ...memory,
  get: (...key) =>
    storeDelayMs ? sleep(storeDelayMs).then(() => memory.get(...key)) : memory.get(...key),
};

const sessions = createSessions({
  store,
  ...hs256,
  auth: (email, password) => password === 'right' && { id: email },
  claims: ({ id }) => ({ sub: id }),
  cookies: true,
  now: () => Date.now() + skippedMs,
});
const guard = sessions.middleware();
const bearerGuard = jwtMiddleware(hs256);

const showUser = (one) =>
  toFetch(one, (request) => Response.json({ sub: one.claims(request).sub }));

/** Answers with a stream that says "open", and ends with the reason why the signal aborted. */
const streamBehind = (one) =>
  toFetch(one, (request) => {
    const signal = one.signal(request);
    const encoder = new TextEncoder();
    const start = (controller) => {
      controller.enqueue(encoder.encode('open\n'));
      signal.addEventListener('abort', () => {
        controller.enqueue(encoder.encode(signal.reason.code));
        controller.close();
      });
    };
    const headers = { 'content-type': 'text/event-stream' };
    return new Response(new ReadableStream({ start }), { headers });
  });

/** A route that gives the posted JSON to `work`, and answers with its result or its error. */
const running = (work) => async (request) => {
  try {
    return Response.json({ result: await work(await request.json()) });
  } catch ({ name, code, message }) {
    return Response.json({ result: name === 'JwtError' ? code : `${name}: ${message}` });
  }
};

let lastDecision;
subscribe('jwtgate:request', ({ outcome }) => (lastDecision = outcome));

const opaque = introspect({
  url: PROVIDER_URL.replace('8788', '8789'),
  clientId: 'api',
  clientSecret: JWT_SECRET,
  audience: 'api',
});

const ROUTES = {
  '/login': toFetch(sessions.login),
  '/refresh': toFetch(sessions.refresh),
  '/logout': toFetch(sessions.logout),
  '/me': showUser(guard),
  '/stream': streamBehind(guard),
  '/bearer-stream': streamBehind(bearerGuard),
  '/remote': showUser(
    jwtMiddleware({
      key: remoteKeys(PROVIDER_URL, { maxAge: '2s' }),
      algorithm: ['RS256', 'ES256', 'EdDSA'],
      issuer: 'provider',
      audience: 'api',
    }),
  ),
  '/bound': showUser(
    jwtMiddleware({
      ...hs256,
      dpop: { baseUrl: 'https://api.test', nonceKey: JWT_SECRET },
      certificate: { from: ({ headers }) => headers['client-cert'] },
    }),
  ),
  '/opaque': showUser(jwtMiddleware({ opaque })),
  '/auth': toFetch(bearerGuard.forwardAuth({ headers: { 'X-User': 'sub' } })),
  '/last-decision': running(() => lastDecision),
  '/skip': running(({ ms }) => (skippedMs += ms)),
  '/delay-store': running(({ ms }) => (storeDelayMs = ms)),
  '/revoke-all': running(({ sub }) => sessions.revokeAll(sub)),
  '/sign': running(({ jwe, ...options }) =>
    createSigner({ ...options, encrypt: jwe && encrypter(jwe) })({ sub: 'ada' }),
  ),
  '/verify': running(async ({ token, jwe, ...options }) => {
    const { claims } = await createVerifier({ ...options, decrypt: jwe && decrypter(jwe) })(token);
    return claims.sub;
  }),
};

export default { fetch: (request) => ROUTES[new URL(request.url).pathname](request) };
