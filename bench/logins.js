// Requests a second by the clock and not by CPU time, since the database's work counts too.
const { RELEASE } = require('./builds');
const { startChild } = require('./child');
const { withCleanUp } = require('./clean-up');
const { openSockets, requestWith, send } = require('./client');
const { DATABASES } = require('./databases');
const { SESSION_STORES } = require('./login-contenders');
const { compare, mediansOf, PROCESSES } = require('./measure');

const LOGINS = 500;
const LOGINS_AT_ONCE = 10;
const CONNECTIONS = 64;
const WARM_UP_MS = 1500;
const TURN_MS = 200;
const ROUNDS = 11;

const OLD = `jwtgate ${RELEASE}`;
const withCookies = { library: 'jwtgate', options: { cookies: true } };

/** The contender as it was in the release, if that had a store for the database. */
const asReleased = (database, contender) =>
  DATABASES[database].isInRelease && { [OLD]: { ...contender, version: RELEASE } };

async function logIn(origin, user) {
  const response = await fetch(`${origin}/login/${user}`, { method: 'POST' });
  if (!response.ok) throw new Error(`A login failed: ${await response.text()}`);
  const cookies = response.headers.getSetCookie().map((line) => line.split(';')[0]);
  return { cookie: cookies.join('; '), ...(await response.json()) };
}

async function logAllIn(origin) {
  const logins = [];
  while (logins.length < LOGINS) {
    const users = Array.from({ length: LOGINS_AT_ONCE }, (_, index) => logins.length + index);
    logins.push(...(await Promise.all(users.map((user) => logIn(origin, user)))));
  }
  const { status } = await fetch(`${origin}/orders`);
  if (status !== 401) throw new Error(`A request without credentials got ${status}.`);
  return logins;
}

/** The logins ask for the guarded route in turn. */
function visiting(logins) {
  const requests = logins.map(({ cookie, access_token }) =>
    requestWith(cookie ? `Cookie: ${cookie}` : `Authorization: Bearer ${access_token}`),
  );
  let sent = 0;
  return { nextRequest: () => requests[sent++ % requests.length] };
}

/** A login is out of the queue until its new token has come, so it never has two refreshes at once. */
function refreshing(logins) {
  const queue = logins.map(({ refresh_token }) => refresh_token);
  const head = 'POST /refresh HTTP/1.1\r\nHost: api.example.com\r\nContent-Type: application/json';
  return {
    nextRequest() {
      const body = `{"refresh_token":"${queue.shift()}"}`;
      return `${head}\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
    },
    onAnswer: (answer) => queue.push(/"refresh_token":"([^"]+)"/.exec(answer)[1]),
  };
}

async function rateOver(sockets, { nextRequest, onAnswer }, milliseconds) {
  const start = performance.now();
  let count = 0;
  await send(sockets, (answer) => {
    if (answer) onAnswer?.(answer);
    if (performance.now() - start > milliseconds) return undefined;
    count++;
    return nextRequest();
  });
  return (count * 1000) / (performance.now() - start);
}

function raceOnce(database, contenders, baseline, settings) {
  const { trafficOf = visiting, connections = CONNECTIONS } = settings;
  const { start, create } = DATABASES[database];
  return withCleanUp(async (own) => {
    const server = await own(start(), ({ remove }) => remove());
    async function startApp([name, contender], number) {
      const place = await create(server, number);
      const app = startChild('./login-app', { database, place, ...contender });
      return { name, app, port: await own(app, app.stop).answer() };
    }
    const runners = {};
    for (const { name, app, port } of await Promise.all(Object.entries(contenders).map(startApp))) {
      const traffic = trafficOf(await logAllIn(`http://127.0.0.1:${port}`));
      await app.ask('settle');
      const sockets = openSockets(port, connections);
      await rateOver(sockets, traffic, WARM_UP_MS);
      runners[name] = () => rateOver(sockets, traffic, TURN_MS);
    }
    return compare(runners, baseline, ROUNDS);
  });
}

async function race(database, contenders, baseline, settings = {}) {
  const races = [];
  while (races.length < PROCESSES) {
    races.push(await raceOnce(database, contenders, baseline, settings));
  }
  return mediansOf(races);
}

function loggedIn(database) {
  const hasSessionStore = database in SESSION_STORES;
  const contenders = {
    'empty middleware': { library: 'empty' },
    jwtgate: withCookies,
    'jwtgate, bearer token': { library: 'jwtgate' },
    ...asReleased(database, withCookies),
    ...(hasSessionStore && {
      'express-session': { library: 'express-session', isTuned: true },
      'express-session, disableTouch': { library: 'express-session' },
    }),
    // It takes Redis only beside another database.
    ...(database !== 'Redis' && { 'better-auth': { library: 'better-auth' } }),
  };
  return race(database, contenders, hasSessionStore ? 'express-session' : OLD);
}

function loneRequest(database) {
  const contenders = { jwtgate: withCookies, ...asReleased(database, withCookies) };
  return race(database, contenders, OLD, { connections: 1 });
}

async function refreshes(database) {
  // Keep the grace short: the logins are refreshed so often that their records would grow.
  const jwtgate = { library: 'jwtgate', options: { reuseGrace: '1ms' } };
  const contenders = { jwtgate, ...asReleased(database, jwtgate) };
  const results = await race(database, contenders, OLD, { trafficOf: refreshing });
  return OLD in contenders ? results : { jwtgate: results.jwtgate.rate };
}

module.exports = { loggedIn, loneRequest, refreshes };
