// One instance of the app under test: its options, its callbacks and its own routes.
//
// Each request has a plan, which tells the app's code what to do and records what that code saw.
// The claims `team`, `org` and `role` are numbers that only rise, so a lower one is an earlier one.
// `onRefresh` raises `team`, `update` sets `org`, and `role` is read from the app's user table.
const { z } = require('zod');

const [IDLE, GRACE, TRUST] = [1000, 30, 5];
const CNF = { kid: 'device' };

const COOKIES = {
  browser: { secure: false },
  spa: { secure: false, only: 'refresh' },
  phone: false,
};

/** It would strip every claim that it does not name. */
const SCHEMA = z.object({
  ...{ sub: z.string(), app: z.string(), note: z.string().optional() },
  ...{ team: z.number(), org: z.number(), role: z.number() },
});

/** What tells the apps apart, as options of `createSessions`. */
const TOLD_APART_BY = {
  key: (app, keys) => ({ key: keys.map((key) => key + app) }),
  getter: (app, keys) => ({ key: () => keys.map((key) => key + app), issuer: 'both' }),
  audience: (app, keys) => ({ key: keys, ...(app === 'admin' && { audience: app }) }),
  'key and audiences': (app, keys) => ({
    key: keys.map((key) => key + app),
    audience: [app, 'api', 'reports'],
  }),
};

function callbacksOf(deployment, app) {
  const { clock, settings } = deployment;
  return {
    async auth(email, password, req) {
      const user = { email, role: deployment.roleOf(email) };
      await deployment.step();
      await deployment.planOf(req).wait();
      return user;
    },
    claims: ({ email, role }, req) => ({
      ...{ sub: email, app, team: 0, org: 0, role, aud: deployment.planOf(req).aud },
      ...(!settings.isRelease && { auth_time: clock.seconds(), cnf: CNF }),
    }),
    // As apps write it: the claims are made anew, and `aud` is left out or set without a thought.
    async onRefresh({ sub, team, org, act }, req) {
      const plan = deployment.planOf(req);
      const role = deployment.roleOf(sub);
      const given = { sub, app, team: plan.raisesTeam && !act ? team + 1 : team, org, role };
      plan.refreshes.push({ got: { sub, team, org, act }, given });
      await deployment.step();
      return plan.bans !== sub && { ...given, aud: plan.aud, ...plan.spoils };
    },
    onReuse: ({ sid, sub }) => deployment.reuses.push({ sid, sub }),
  };
}

/** The options that the first release lacks. */
function laterOptionsOf(deployment, kind) {
  const { graceFrom, hasPages, hasSchema, hasWhen, maxLifetime } = deployment.settings;
  const kindOf = (req) => deployment.planOf(req).kind;
  const when = (req) => kindOf(req) !== 'phone';
  return {
    graceFrom,
    maxLifetime,
    pages: hasPages && kind === 'browser' ? { login: '/form' } : undefined,
    remember: (user, req) => deployment.planOf(req).remember,
    details: (user, req) => ({ kind: kindOf(req) }),
    onEvent: (event) => deployment.events.push(event),
    ...(hasSchema && { customClaims: SCHEMA }),
    ...(hasWhen && kind === 'browser' && { cookies: { ...COOKIES.browser, when } }),
  };
}

/** Each resolves to the body of its answer. All but `/start` are behind the guard. */
function routesOf(deployment, app, sessions, { claims }) {
  return {
    '/': async (plan) => (await plan.wait(), {}),
    async '/start'({ kind, remember, maxLifetime }, req, res) {
      const given = claims(await sessions.identify(req), req);
      // `refreshAll` covers a login while `identify` runs, and not claims that are already read.
      deployment.cancelPause();
      return sessions.start(given, req, res, { remember, maxLifetime, details: { kind } });
    },
    '/update': ({ org, asks }, req, res) => sessions.update({ org, ...asks }, req, res),
    '/impersonate'({ org, asks, other, maxLifetime }, req, res) {
      const given = { sub: other, app, team: 0, org, role: deployment.roleOf(other), ...asks };
      return sessions.impersonate(given, req, res, { maxLifetime });
    },
    '/stop': (plan, req, res) => sessions.stopImpersonating(req, res),
  };
}

function createApp(deployment, { jwtgate, store, app, kind }) {
  const { toldApartBy, expiresIn, isRelease, checkStore } = deployment.settings;
  const callbacks = callbacksOf(deployment, app);
  const sessions = jwtgate.createSessions({
    ...TOLD_APART_BY[toldApartBy](app, deployment.keys),
    ...{ algorithm: 'HS256', store, now: deployment.clock.now },
    ...{ expiresIn, refreshExpiresIn: IDLE, reuseGrace: GRACE, cookies: COOKIES[kind] },
    ...callbacks,
    ...(!isRelease && laterOptionsOf(deployment, kind)),
  });
  const loadUser = (claims) => ({ ...claims });
  return {
    sessions,
    guard: sessions.middleware(isRelease ? {} : { checkStore, loadUser }),
    routes: routesOf(deployment, app, sessions, callbacks),
  };
}

module.exports = { CNF, createApp, GRACE, IDLE, TOLD_APART_BY, TRUST };
