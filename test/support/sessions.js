const express = require('express');
const request = require('supertest');
const { createSessions, decodeUnverified, memoryStore } = require('jwtgate');
const { get, listen, showError } = require('./http');
const { jwt, testClock } = require('./tokens');

/** Serves the routes of these sessions, with `handlers` on every other path, and gives a client. */
async function serveRoutes(sessions, ...handlers) {
  const app = express()
    .post('/login', sessions.login)
    .post('/refresh', sessions.refresh)
    .post('/logout', sessions.logout)
    .use(...handlers, showError);
  const { server, url } = await listen(app);
  const post = (path, body) => request(url).post(path).send(body);
  const logIn = (email = 'ada') => post('/login', { email, password: 'right' });
  const refresh = ({ refresh_token }) => post('/refresh', { refresh_token });

  return {
    logIn,
    post,
    refresh,
    server,
    sessions,
    url,
    tokens: async (email) => (await logIn(email).expect(200)).body,
    refreshed: async (tokens) => (await refresh(tokens).expect(200)).body,
  };
}

/** Serves the session routes, and a guard on every other path. `handlers` run behind it. */
async function serveSessions(options, guardOptions, ...handlers) {
  const clock = testClock();
  const auth = (email, password) => password === 'right';
  const claims = (user, req) => ({ sub: req.body.email });
  const sessions = createSessions({ ...jwt, now: clock.now, auth, claims, ...options });
  const guard = sessions.middleware(guardOptions);
  const api = await serveRoutes(sessions, guard, ...handlers, (req, res) =>
    res.json({ user: req.user }),
  );

  return {
    ...api,
    clock,
    guard,
    /** 'ok', or the code with which the guard refuses the access token. */
    async use({ access_token }) {
      const { ok, body } = await get(api.url, access_token);
      return ok ? 'ok' : body.error;
    },
  };
}

const claimsOf = ({ access_token }) => decodeUnverified(access_token).claims;

/** A memory store whose methods fail while they are named in `broken`. */
function breakableStore() {
  const store = { broken: [] };
  for (const [name, method] of Object.entries(memoryStore())) {
    store[name] = async (...parameters) =>
      store.broken.includes(name) ? Promise.reject(new Error('down')) : method(...parameters);
  }
  return store;
}

module.exports = { breakableStore, claimsOf, serveRoutes, serveSessions };
