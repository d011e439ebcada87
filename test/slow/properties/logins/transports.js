// Takes a request to an instance of the app: over HTTP, or as a Fetch `Request` with no server.
const { once } = require('node:events');
const http = require('node:http');
const { listen } = require('../../../support/http');

const SESSION_ROUTES = ['/login', '/refresh', '/logout'];

/** The app's error handler. */
function toAnswer(error) {
  const { name, code, status = 500, message } = error;
  return { status, body: { error: name === 'JwtError' ? code : name, message } };
}

/** Runs one of the app's own routes. `claims` are those that the guard let in. */
async function runRoute(deployment, claims, req, res) {
  const plan = deployment.planOf(req);
  Object.assign(plan, { passed: claims, renewals: plan.refreshes.length });
  await deployment.step();
  // Of two calls that both succeed, the later one has the higher `org`.
  plan.org = deployment.tick();
  const done = deployment.instanceFor(plan).routes[plan.path](plan, req, res);
  return done.then((body) => ({ status: 200, body }), toAnswer);
}

async function overHttp(deployment) {
  const agent = new http.Agent({ keepAlive: true });
  const { port } = await listen((req, res) => {
    const { sessions, guard } = deployment.instanceFor(deployment.planOf(req));
    const reply = ({ status, body }) =>
      Object.assign(res, { statusCode: status }).end(JSON.stringify(body));
    const own = async () => reply(await runRoute(deployment, req.user, req, res));
    if (SESSION_ROUTES.includes(req.url))
      return sessions[req.url.slice(1)](req, res, (error) => reply(toAnswer(error)));
    return req.url === '/start' ? own() : guard.wrap(own)(req, res);
  });

  return {
    close: () => agent.destroy(),
    async send({ path }, { body, ...head }) {
      const target = { host: '127.0.0.1', port, agent, path };
      const [res] = await once(http.request({ ...target, ...head }).end(body), 'response');
      const { location, 'set-cookie': cookies = [] } = res.headers;
      const text = `${Buffer.concat(await res.toArray())}`;
      return { status: res.statusCode, location, text, cookies };
    },
  };
}

function overFetch(deployment) {
  function handlerFor(plan) {
    const { sessions, guard, toFetch } = deployment.instanceFor(plan);
    if (SESSION_ROUTES.includes(plan.path)) return toFetch(sessions[plan.path.slice(1)]);
    const isGuarded = plan.path !== '/start';
    const own = async (request) => {
      const [claims, headers] = [isGuarded ? guard.user(request) : undefined, new Headers()];
      const { status, body } = await runRoute(deployment, claims, request, headers);
      return Response.json(body, { status, headers });
    };
    return isGuarded ? toFetch(guard, own) : own;
  }

  return {
    close() {},
    async send(plan, init) {
      const response = await handlerFor(plan)(
        new Request(`http://app.test${plan.path}`, init),
      ).catch((error) => Response.json(toAnswer(error).body, { status: 500 }));
      const { status, headers } = response;
      const [location, cookies] = [headers.get('location'), headers.getSetCookie()];
      return { status, location, text: await response.text(), cookies };
    },
  };
}

module.exports = { overFetch, overHttp };
