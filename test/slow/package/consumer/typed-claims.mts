// What must compile, and what must not, in an app that gives `customClaims` to `createSessions`.
import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  createSessions,
  type Guard,
  type SessionClaims,
  type SessionOptions,
  type Sessions,
} from 'jwtgate';
import type { RequestView } from 'jwtgate/fetch';
import { loginAs } from 'jwtgate/testing';
import * as valibot from 'valibot';
import { z } from 'zod';

declare const req: IncomingMessage;
declare const res: ServerResponse;
declare function check(email: string): Promise<{ id: string; org: string } | undefined>;
declare const isGone: boolean;

const jwt = { key: process.env.JWT_SECRET, algorithm: 'HS256' } as const;
const customClaims = z.object({
  org: z.string(),
  role: z.enum(['admin', 'member']),
  team: z.string().optional(),
});

const sessions = createSessions({
  ...jwt,
  customClaims,
  auth: (email) => check(email),
  claims: (user) => ({ sub: user.id, org: user.org, role: 'member', auth_time: 1 }),
  async onRefresh(claims) {
    if (isGone || claims.act?.sub === claims.org) return false;
    return { ...claims, role: 'admin' };
  },
});
const claims = sessions.middleware().claims(req);
[claims.sub, claims.sid, claims.org] satisfies string[];
claims.role satisfies 'admin' | 'member';
(await sessions.identify(req)).org satisfies string;
sessions satisfies Sessions;
sessions.middleware() satisfies Guard<{ org: string }>;
sessions.middleware({ loadUser: ({ org }) => check(org) }).user(req).id satisfies string;
sessions.middleware({ customClaims: z.object({ id: z.number() }) }).claims(req).id satisfies number;

await sessions.start({ sub: '1', org: 'a', role: 'admin' }, req, res, { maxLifetime: '1h' });
await sessions.update({ org: 'b', team: undefined }, req, res);
await sessions.update({ ...claims, org: 'b' }, req, res);
await sessions.impersonate({ sub: '2', org: 'a', role: 'member' }, req, res);
(await sessions.tokens.start({ sub: '1', org: 'a', role: 'admin' })).refresh_token satisfies string;
await loginAs(sessions, { sub: '1', org: 'a', role: 'admin' });

// @ts-expect-error There is no such claim.
claims.rol;
// @ts-expect-error An anonymous request has no claims.
sessions.middleware({ credentialsOptional: true }).claims(req).org;
// @ts-expect-error `role` is missing.
await sessions.start({ sub: '1', org: 'a' }, req, res);
// @ts-expect-error `sub` is missing.
await sessions.start({ org: 'a', role: 'admin' }, req, res);
// @ts-expect-error `team` is misspelt.
await sessions.start({ sub: '1', org: 'a', role: 'admin', teem: 'x' }, req, res);
// @ts-expect-error `org` is misspelt.
await sessions.update({ orgs: 'b' }, req, res);
// @ts-expect-error There is no such role.
await sessions.update({ role: 'owner' }, req, res);
// @ts-expect-error `org` is required, and so cannot be removed.
await sessions.update({ org: undefined }, req, res);
// @ts-expect-error `role` is missing.
await sessions.impersonate({ sub: '2', org: 'a' }, req, res);
// @ts-expect-error `role` is missing.
await sessions.tokens.start({ sub: '1', org: 'a' });
// @ts-expect-error `role` is missing.
await loginAs(sessions, { sub: '1', org: 'a' });

const typed = { ...jwt, customClaims, auth: check };
// @ts-expect-error `role` is missing.
createSessions({ ...typed, claims: (user) => ({ sub: user.id, org: user.org }) });
// @ts-expect-error `team` is misspelt.
createSessions({ ...typed, claims: () => ({ sub: '1', org: 'a', role: 'admin', teem: 'x' }) });
// @ts-expect-error `role` is missing.
createSessions({ ...typed, onRefresh: ({ sub, org }) => ({ sub, org }) });
// @ts-expect-error `role` is misspelt.
createSessions({ ...typed, onRefresh: (claims) => ({ ...claims, rol: 'admin' }) });
// @ts-expect-error `role` is misspelt.
createSessions({ ...typed, onRefresh: async (claims) => !isGone && { ...claims, rol: 'admin' } });
// @ts-expect-error `role` is misspelt.
createSessions({ ...typed, onRefresh: (claims) => claims.rol === 'admin' && claims });
// @ts-expect-error There is no such option.
createSessions({ ...typed, aud: 'api' });

const byValibot = createSessions({
  ...jwt,
  customClaims: valibot.object({ id: valibot.number() }),
});
const byFunction = createSessions({
  ...jwt,
  customClaims: ({ id }) => ({ id: Number(id) }),
  onRefresh: (claims) => ({ ...claims, id: claims.id + 1 }),
});
[byValibot.middleware().claims(req).id, byFunction.middleware().claims(req).id] satisfies number[];

const withDefault = createSessions({
  ...jwt,
  customClaims: z.object({ plan: z.string().default('free') }),
  claims: () => ({ sub: '1', plan: 'paid' }),
});
withDefault.middleware().claims(req).plan satisfies string;

const byKind = createSessions({
  ...jwt,
  customClaims: z.discriminatedUnion('kind', [
    z.object({ kind: z.literal('team'), org: z.string() }),
    z.object({ kind: z.literal('solo') }),
  ]),
});
await byKind.update({ kind: 'solo', org: undefined }, req, res);
// @ts-expect-error `org` is misspelt.
await byKind.update({ kind: 'solo', orgs: undefined }, req, res);
// @ts-expect-error Every kind needs `kind`.
await byKind.update({ kind: undefined }, req, res);

// Without `customClaims`, any claims compile.
const untyped: SessionOptions<{ id: string }> = { ...jwt, claims: ({ id }) => ({ sub: id, a: 1 }) };
await createSessions(untyped).update({ anything: 1 }, req, res);
createSessions<{ id: string }>({ ...jwt, onRefresh: (claims) => ({ ...claims, b: claims.a }) });
// Only the schema types the claims, and never the annotation of a callback.
const reload = (old: SessionClaims): object => old;
await createSessions({ ...jwt, onRefresh: reload }).start({ sub: '1' }, req, res);

// An app with `declaration: true` must be able to name the types of what it exports.
export const guard = sessions.middleware();
export const { tokens } = sessions;
export const claimsOf = (request: Request) => guard.claims(request);
export { sessions };

sessions.middleware({
  except: (view: RequestView) => view.headers.get('x-public') === view.headers.host,
});
