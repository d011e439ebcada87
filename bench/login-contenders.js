// Each way to keep users logged in, given a database's name and a client of it. `guard` answers 401
// unless the request is logged in, and `logIn` answers with a user's credentials.
const { openBuild } = require('./builds');
const { DATABASES } = require('./databases');
const { audience, claimsOf, issuer, makeKeys } = require('./fixtures');

const { privateKey: key, privateText } = makeKeys('HS256');

function admit(user, req, res, next) {
  if (!user) return res.sendStatus(401);
  req.user = user;
  next();
}

function mysqlSessions(session, pool) {
  const store = new (require('express-mysql-session')(session))(
    { clearExpired: false, disableTouch: true },
    pool,
  );
  return store.onReady().then(() => store);
}

const SESSION_STORES = {
  PostgreSQL(session, pool) {
    const options = {
      pool,
      createTableIfMissing: true,
      pruneSessionInterval: false,
      disableTouch: true,
    };
    return new (require('connect-pg-simple')(session))(options);
  },
  MongoDB: (session, { client }) =>
    require('connect-mongo').MongoStore.create({
      client,
      autoRemove: 'disabled',
      touchAfter: 3600,
    }),
  MySQL: mysqlSessions,
  MariaDB: mysqlSessions,
  Redis: async (session, client) =>
    new (await import('connect-redis')).RedisStore({ client, disableTouch: true }),
};

async function betterAuthWith(database, client, options) {
  const { betterAuth } = await import('better-auth');
  if (database === 'MongoDB') {
    const { mongodbAdapter } = await import('better-auth/adapters/mongodb');
    return betterAuth({ ...options, database: mongodbAdapter(client) });
  }
  const { getMigrations } = await import('better-auth/db/migration');
  await (await getMigrations({ ...options, database: client })).runMigrations();
  return betterAuth({ ...options, database: client });
}

const CONTENDERS = {
  empty() {
    const user = claimsOf(0);
    return {
      guard: (req, res, next) => admit(req.headers.cookie && user, req, res, next),
      logIn: (number, req, res) => res.cookie('user', number).json({}),
    };
  },

  jwtgate(database, client, { version, options }) {
    const build = openBuild(version);
    const store = DATABASES[database].storeOf(build, client);
    const rules = { key, algorithm: 'HS256', issuer, audience };
    const sessions = build().createSessions({ ...rules, store, ...options });
    return {
      guard: sessions.middleware(),
      logIn: async (user, req, res) => res.json(await sessions.start(claimsOf(user), req, res)),
      refresh: sessions.refresh,
    };
  },

  async 'express-session'(database, client, { isTuned }) {
    const session = require('express-session');
    const store = await SESSION_STORES[database](session, client);
    // Better than `disableTouch`: while a store has the method, each response is written in two pieces.
    if (isTuned) store.touch = undefined;
    const load = session({ store, secret: key, resave: false, saveUninitialized: false });
    return {
      guard: (req, res, next) =>
        load(req, res, (error) => (error ? next(error) : admit(req.session.user, req, res, next))),
      logIn: (user, req, res) =>
        load(req, res, () => ((req.session.user = claimsOf(user)), res.json({}))),
    };
  },

  async 'better-auth'(database, client) {
    // The variable would win over the option.
    delete process.env.BETTER_AUTH_TELEMETRY;
    const { fromNodeHeaders } = await import('better-auth/node');
    const { api } = await betterAuthWith(database, client, {
      baseURL: 'http://127.0.0.1',
      secret: privateText,
      telemetry: { enabled: false },
      // Reads the session and its user with one query.
      advanced: { database: { joins: true } },
      // A real hash would only make the logins slow, and those are not measured.
      emailAndPassword: { enabled: true, password: { hash: async (password) => password } },
    });
    return {
      guard: (req, res, next) =>
        api
          .getSession({ headers: fromNodeHeaders(req.headers) })
          .then((session) => admit(session?.user, req, res, next), next),
      async logIn(user, req, res) {
        const name = claimsOf(user).sub;
        const body = { name, email: `${name}@example.com`, password: 'password' };
        const { headers } = await api.signUpEmail({ body, returnHeaders: true });
        res.set('Set-Cookie', headers.getSetCookie()).json({});
      },
    };
  },
};

module.exports = { CONTENDERS, SESSION_STORES };
