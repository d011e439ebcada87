// Guards and route rules, on a route and on the whole app.
const { API, METADATA } = require('../constants');
const is = require('./expected');

const { bearer, handled, refused } = is;
const GLOBAL = ['global guard', 'global guard with plugins'];
const MISSING_WITH_METADATA = refused(401, 'token_missing', {
  challenge: `Bearer realm="api", resource_metadata="${API}${METADATA}"`,
  exposed: ['www-authenticate'],
});

module.exports = [
  {
    name: 'a guard takes a good token from a header, and no other',
    async run({ see, ada, client }) {
      await ada.logIn();
      const token = ada.jar.get('__Host-access_token');
      see(await client().ask('GET /me', { bearer: token }), is.BY_HEADER);
      see(await client().ask('GET /me', { bearer: 'nonsense' }), is.MALFORMED);
      see(
        await client().ask('GET /me', { bearer: token.replace(/[^.]+$/, 'A'.repeat(43)) }),
        is.invalid('signature_invalid'),
      );
    },
  },
  {
    name: 'a guard checks a HEAD request',
    async run({ see, ada }) {
      see(await ada.ask('HEAD /me'), { ...is.MISSING, code: undefined });
      await ada.logIn();
      see(await ada.ask('HEAD /me'), { ...is.BY_COOKIE, body: undefined });
    },
  },
  {
    name: 'the claims are on request.user',
    async run({ see, ada }) {
      await ada.logIn();
      see(await ada.ask('GET /user'), is.BY_COOKIE);
    },
  },
  {
    name: "a guard keeps the handler's own Cache-Control",
    async run({ see, ada }) {
      await ada.logIn();
      see(await ada.ask('GET /cached'), { ...is.BY_COOKIE, cache: 'public, max-age=60' });
    },
  },
  {
    name: 'onOptions answers, passes on or checks an OPTIONS request',
    async run({ see, ada }) {
      see(await ada.ask('OPTIONS /me'), { status: 204 });
      see(await ada.ask('OPTIONS /passing'), is.ANONYMOUS);
      see(await ada.ask('OPTIONS /strict'), is.MISSING);
    },
    // A CORS plugin answers OPTIONS itself.
    setUps: ['bare'],
  },
  {
    name: 'optional credentials let a visitor in as anonymous',
    async run({ see, ada, world }) {
      see(await ada.ask('GET /optional'), is.ANONYMOUS);
      see(await ada.ask('GET /optional/read'), is.MISSING);
      see(await ada.ask('GET /optional', { bearer: 'nonsense' }), is.MALFORMED);
      see(await ada.ask('GET /lenient', { bearer: 'nonsense' }), is.ANONYMOUS);
      await ada.logIn();
      see(await ada.ask('GET /optional'), is.BY_COOKIE);
      world.expireAccessTokens();
      see(await ada.ask('GET /optional'), is.RENEWED);
      await ada.copy().ask('POST /logout');
      see(await ada.ask('GET /optional'), is.ANONYMOUS);
    },
  },
  {
    name: 'route rules judge the claims, in the same call as the guard or a later one',
    async run({ see, ada }) {
      await ada.logIn();
      see(await ada.ask('GET /read'), is.BY_COOKIE);
      see(await ada.ask('GET /write'), is.NO_WRITE_SCOPE);
      see(await ada.ask('GET /layered/write'), is.NO_WRITE_SCOPE);
      const challenge = bearer('insufficient_scope');
      see(await ada.ask('GET /admin'), refused(403, 'forbidden', { challenge }));
    },
  },
  {
    name: 'a route rule with no guard before it lets nobody in',
    async run({ see, ada }) {
      await ada.logIn();
      see(await ada.ask('GET /unguarded'), is.MISSING);
    },
  },
  {
    name: 'requireAuthentication asks for a recent login',
    async run({ see, ada, world }) {
      await ada.logIn();
      see(await ada.ask('GET /recent'), is.BY_COOKIE);
      world.passMinutes(6);
      see(
        await ada.ask('GET /recent'),
        refused(401, 'authentication_insufficient', {
          challenge: bearer('insufficient_user_authentication', ', max_age="300"'),
          exposed: ['www-authenticate'],
        }),
      );
    },
  },
  {
    name: 'an outage of the store is a 503, and costs no login',
    async run({ see, ada, world }) {
      const unavailable = refused(503, 'store_unavailable');
      await ada.logIn();
      world.isStoreDown = true;
      for (const route of ['GET /me', 'GET /lenient', 'POST /refresh', 'POST /logout']) {
        see(await ada.ask(route), unavailable);
      }
      see(await ada.ask('POST /login', { json: is.RIGHT }), unavailable);
      world.expireAccessTokens();
      see(await ada.ask('GET /me'), unavailable);
      world.isStoreDown = false;
      see(await ada.ask('GET /me'), is.RENEWED);
    },
    warnings: ['store_unavailable'],
  },
  {
    name: 'except opens the listed routes and no others',
    async run({ see, ada }) {
      for (const route of ['GET /health', 'GET /health?full=1', 'POST /health', 'GET /docs/a/b']) {
        see(await ada.ask(route), is.ANONYMOUS);
      }
      for (const route of ['GET /me', 'GET /me?/health', 'GET /v1/health']) {
        see(await ada.ask(route), MISSING_WITH_METADATA);
      }
    },
    setUps: GLOBAL,
  },
  {
    name: 'a path that only looks public reaches no handler',
    async run({ note, ada, world }) {
      for (const path of ['/docs/../me', '/docs/%2e%2e/me', '/docs/..\\me', '/docs/..%2fme']) {
        const { status } = await ada.ask(`GET ${path}`);
        note(`${path} is refused or not found`, [400, 401, 404].includes(status), true);
      }
      note('calls of a handler', world.callsOf('handler').length, 0);
    },
    setUps: GLOBAL,
  },
  {
    name: 'the guard runs before a path is found to be unknown',
    async run({ note, ada }) {
      note('status of an unknown path', (await ada.ask('GET /unknown')).status, 401);
    },
    setUps: GLOBAL,
  },
  {
    name: "the guard renews, and a route's rules see its claims",
    async run({ see, note, ada, world }) {
      see(await ada.ask('POST /login', { json: is.RIGHT }), is.LOGGED_IN);
      see(await ada.ask('GET /health'), is.ANONYMOUS);
      world.expireAccessTokens();
      see(await ada.ask('GET /read'), is.RENEWED);
      note('status without the scope', (await ada.ask('GET /write')).status, 403);
    },
    setUps: GLOBAL,
  },
  {
    name: 'the guard serves its own metadata',
    async run({ see, ada }) {
      see(await ada.ask(`GET ${METADATA}`), is.metadata(API));
    },
    setUps: ['global guard'],
  },
  {
    name: 'the handler can read the body behind a guard',
    async run({ see, ada, world }) {
      const json = { order: 7 };
      await ada.logIn();
      see(await ada.ask('POST /echo', { json }), { ...is.BY_COOKIE, body: json });
      world.expireAccessTokens();
      see(await ada.ask('POST /echo', { json, isChunked: true }), handled(json, is.NEW_COOKIES));
    },
  },
];
