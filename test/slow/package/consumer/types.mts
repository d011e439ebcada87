// What must compile, and what must not, in a project that has no types for Express.
import { createServer, type IncomingMessage } from 'node:http';
import { authenticate, createSessions, createVerifier, jwtMiddleware, loadKey } from 'jwtgate';
import { fromHeader, JwtError, requireScopes, type Guard, type Middleware } from 'jwtgate';
import 'jwtgate/express';
import { decrypter } from 'jwtgate/jwe';
import { redisStore } from 'jwtgate/redis';
import { createTestIssuer } from 'jwtgate/testing';
import { Cluster, Redis } from 'ioredis';
import { createClient, createCluster } from 'redis';
import * as valibot from 'valibot';
import { z } from 'zod';

declare const req: IncomingMessage;
const jwt = { key: process.env.JWT_SECRET, algorithm: 'HS256' } as const;

const byZod = jwtMiddleware({ ...jwt, customClaims: z.object({ id: z.number() }) });
const byValibot = jwtMiddleware({ ...jwt, customClaims: valibot.object({ id: valibot.number() }) });
const byFunction = createVerifier({
  ...jwt,
  customClaims: async ({ sub }) => ({ id: Number(sub) }),
});
[
  byZod.claims(req).id,
  byValibot.claims(req).id,
  (await byFunction('')).claims.id,
] satisfies number[];
createSessions(jwt).middleware().claims(req).sid satisfies string;

// @ts-expect-error The output has no such member.
byZod.claims(req).other;
// @ts-expect-error The output has no such member.
byValibot.claims(req).other;
// @ts-expect-error An anonymous request has no claims.
jwtMiddleware({ ...jwt, credentialsOptional: true }).claims(req).sub;
// @ts-expect-error There is no such option.
jwtMiddleware({ ...jwt, aud: 'api' });
// @ts-expect-error There is no such algorithm.
jwtMiddleware({ ...jwt, algorithm: 'none' });

declare function findUser(id: unknown): Promise<{ name: string } | null>;
const loading = jwtMiddleware({ ...jwt, loadUser: ({ sub }) => findUser(sub) });
const loadingByZod = jwtMiddleware({
  ...jwt,
  customClaims: z.object({ id: z.number() }),
  loadUser: ({ id }, { headers }) => id > 0 && { name: `${id.toFixed()}${headers.host}` },
});
const loadingByFunction = jwtMiddleware({
  ...jwt,
  customClaims: ({ sub }) => ({ id: Number(sub) }),
  loadUser: async ({ id }) => findUser(id.toFixed()),
});
[
  loading.user(req).name,
  loadingByZod.user(req).name,
  loadingByFunction.user(req).name,
  (await loading.verifyRequest(req)).user.name,
] satisfies string[];
loading.claims(req).sub satisfies string | undefined;
loading satisfies Guard;
// @ts-expect-error The user has no such member.
loading.user(req).other;
// @ts-expect-error An anonymous request has no user.
jwtMiddleware({ ...jwt, credentialsOptional: true, loadUser: () => findUser(1) }).user(req).name;

declare const request: Request;
[
  (await loading.verifyRequest(request)).user.name,
  (await loading.verifyToken(request.headers.get('x-token'), request)).user.name,
  loading.user(request).name,
] satisfies string[];
byZod.claims(request).id satisfies number;
// The routes that are not public need no check.
jwtMiddleware({ ...jwt, except: '/docs/**' }).claims(req).sub;
requireScopes('a')(request, undefined, () => {});
[requireScopes('a')].push(loading);
requireScopes('a') satisfies Middleware;
new JwtError('forbidden').toResponse() satisfies Response;
// @ts-expect-error A token is not a request.
loading.verifyRequest('');

jwtMiddleware({ ...jwt, extractor: ['x-a', 'x-b'].map(fromHeader) });
jwtMiddleware({ ...jwt, extractor: fromHeader('x-auth', 'Bearer') });

authenticate({
  ...jwt,
  auth: async (email) => email !== '' && { id: 1 },
  claims: ({ id }) => ({ id }),
});
createServer(jwtMiddleware({ ...createTestIssuer().options }).wrap((_req, res) => res.end()));
createVerifier({ decrypt: decrypter({ key: '', algorithm: 'dir', encryption: 'A256GCM' }) });
createVerifier({ ...jwt, key: loadKey('', { algorithm: 'ES256' }).export({ format: 'jwk' }) });
for (const client of [
  createClient(),
  createCluster({ rootNodes: [] }),
  new Redis(),
  new Cluster([]),
]) {
  createSessions({ ...jwt, store: redisStore(client) });
}
