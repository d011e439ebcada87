// API keys beside logins, and the route that a reverse proxy asks.
const is = require('./expected');

const { NEW_COOKIES, NO_STORE, refused } = is;
const RENEWAL = { ...NEW_COOKIES, repeatedCookies: is.BOTH_COOKIES };
const ALLOWED = { status: 200, user: 'ada', ...NO_STORE };

const about = (method, more) => ({
  headers: {
    'x-forwarded-method': method,
    'x-forwarded-uri': '/orders',
    'x-forwarded-host': 'app.test',
    'x-forwarded-proto': 'https',
    ...more,
  },
});

module.exports = [
  {
    name: 'an opaque token passes by its lookup and its scopesOf',
    warnings: ['lookup_unavailable'],
    async run({ see, ada }) {
      see(await ada.ask('GET /keyed', { bearer: 'api-key' }), is.BY_HEADER);
      see(await ada.ask('GET /keyed/write', { bearer: 'api-key' }), is.NO_WRITE_SCOPE);
      see(await ada.ask('GET /keyed', { bearer: 'unknown' }), is.REVOKED);
      see(await ada.ask('GET /keyed', { bearer: 'breaks' }), refused(503, 'lookup_unavailable'));
    },
  },
  {
    name: "forwardAuth judges the client's request",
    setUps: ['bare'],
    async run({ see, ada }) {
      const challenge = is.bearer('invalid_request');
      see(await ada.ask('GET /auth'), refused(400, 'request_malformed', { challenge }));
      see(await ada.ask('GET /auth', about('OPTIONS')), is.MISSING);
      see(await ada.ask('GET /auth', { ...about('GET'), bearer: 'api-key' }), ALLOWED);
      see(await ada.ask('GET /auth/site', about('GET', is.AS_PAGE)), {
        status: 303,
        location: '/site/form?next=%2Forders',
        ...NO_STORE,
      });
      await ada.logIn();
      see(await ada.ask('GET /auth', about('POST')), ALLOWED);
      see(await ada.ask('GET /auth', about('POST', is.FROM_ELSEWHERE)), is.CROSS_ORIGIN);
      const upgrade = { ...is.FROM_ELSEWHERE, 'sec-websocket-key': 'a' };
      see(await ada.ask('GET /auth', about('GET', upgrade)), is.CROSS_ORIGIN);
    },
  },
  {
    name: 'forwardAuth sends both renewed cookies, even with a refusal',
    async run({ see, ada, world }) {
      await ada.logIn();
      world.expireAccessTokens();
      see(await ada.ask('GET /auth/write', about('GET')), { ...is.NO_WRITE_SCOPE, ...RENEWAL });
      world.expireAccessTokens();
      see(await ada.ask('GET /auth', about('GET')), { ...ALLOWED, ...RENEWAL });
    },
  },
  {
    name: "forwardAuth keeps its refusals from the app's error handler",
    setUps: ['own error handler'],
    async run({ see, ada }) {
      see(await ada.ask('GET /auth', about('GET')), is.MISSING);
    },
  },
];
