// Logging in, refreshing and logging out, by jwtgate's routes and by the app's own.
const is = require('./expected');

const { AS_PAGE, FROM_ELSEWHERE, RIGHT, WRONG, handled, refused } = is;
const redirected = (location, more) => ({ status: 303, location, ...is.NO_STORE, ...more });

module.exports = [
  {
    name: 'a browser logs in with JSON, refreshes and logs out',
    async run({ see, ada }) {
      see(await ada.ask('GET /me'), is.MISSING);
      see(await ada.ask('POST /login', { json: RIGHT }), is.LOGGED_IN);
      see(await ada.ask('GET /me'), is.BY_COOKIE);
      see(await ada.ask('POST /refresh'), is.LOGGED_IN);
      const copy = ada.copy();
      see(await ada.ask('POST /logout'), is.LOGGED_OUT);
      see(await ada.ask('GET /me'), is.MISSING);
      see(await copy.ask('GET /me'), is.REVOKED);
      see(await copy.ask('POST /refresh'), refused(401, 'refresh_invalid'));
    },
  },
  {
    name: 'a browser logs in with a form',
    async run({ see, ada }) {
      see(await ada.ask('POST /login', { form: { ...RIGHT, email: 'zoë +&' } }), is.LOGGED_IN);
      see(await ada.ask('GET /me'), { ...is.BY_COOKIE, body: { sub: 'zoë +&' } });
    },
  },
  {
    name: 'the login route refuses a wrong password and a GET',
    async run({ see, ada }) {
      see(await ada.ask('POST /login', { json: WRONG }), is.WRONG_PASSWORD);
      see(await ada.ask('POST /login', { form: WRONG }), is.WRONG_PASSWORD);
      see(await ada.ask('GET /login'), refused(405, 'method_not_allowed', { allow: 'POST' }));
    },
  },
  {
    name: 'a phone logs in, refreshes and logs out with tokens in the body',
    async run({ see, ada, world }) {
      const first = see(await ada.ask('POST /phone/login', { json: RIGHT }), is.TOKENS).body;
      see(await ada.ask('GET /phone/me', { bearer: first.access_token }), is.BY_HEADER);
      world.expireAccessTokens();
      see(await ada.ask('GET /phone/me', { bearer: first.access_token }), is.EXPIRED);
      const form = { refresh_token: first.refresh_token };
      const next = see(await ada.ask('POST /phone/refresh', { form }), is.TOKENS).body;
      const json = { refresh_token: next.refresh_token };
      see(await ada.ask('POST /phone/logout', { json }), { status: 204, ...is.NO_STORE });
      see(await ada.ask('GET /phone/me', { bearer: next.access_token }), is.REVOKED);
    },
  },
  {
    name: 'a phone logs out with its access token',
    async run({ see, ada }) {
      const { access_token: bearer } = await ada.logIn('ada', 'POST /phone/login');
      see(await ada.ask('POST /phone/logout', { bearer }), { status: 204, ...is.NO_STORE });
      see(await ada.ask('GET /phone/me', { bearer }), is.REVOKED);
    },
  },
  {
    name: 'a refresh token that comes back after its grace ends the login',
    async run({ see, ada, world }) {
      await ada.logIn();
      const thief = ada.copy();
      see(await ada.ask('POST /refresh'), is.LOGGED_IN);
      world.passMinutes(5);
      see(await thief.ask('POST /refresh'), refused(401, 'refresh_invalid'));
      see(await ada.ask('GET /me'), is.REVOKED);
    },
  },
  {
    name: 'authenticate answers with JSON, or with the token alone',
    async run({ see, ada }) {
      const ok = (body) => ({ status: 200, body, ...is.NO_STORE });
      see(await ada.ask('POST /token', { form: RIGHT }), ok(is.ACCESS_TOKEN));
      const headers = { accept: 'text/plain' };
      const { body } = see(await ada.ask('POST /token', { json: RIGHT, headers }), ok('*'));
      see(await ada.ask('GET /plain', { bearer: body }), is.BY_HEADER);
      see(await ada.ask('POST /token', { json: WRONG }), is.WRONG_PASSWORD);
    },
  },
  {
    name: 'another origin cannot log in, refresh, log out or change data',
    async run({ see, ada }) {
      await ada.logIn();
      for (const path of ['/login', '/refresh', '/logout', '/me', '/start']) {
        see(
          await ada.ask(`POST ${path}`, { json: RIGHT, headers: FROM_ELSEWHERE }),
          is.CROSS_ORIGIN,
        );
      }
      see(await ada.ask('GET /me', { headers: FROM_ELSEWHERE }), is.BY_COOKIE);
    },
    // Whether a CORS plugin names its origin to a stranger is the plugin's own affair.
    setUps: ['bare'],
  },
  {
    name: "the app's own origin is known by the Host header",
    async run({ see, ada }) {
      await ada.logIn();
      const from = (origin) => ({ headers: { host: 'own.example', origin } });
      see(await ada.ask('POST /me', from('https://own.example')), is.BY_COOKIE);
      see(await ada.ask('POST /me', from(undefined)), is.BY_COOKIE);
      see(await ada.ask('POST /me', from('https://other.example')), is.CROSS_ORIGIN);
    },
    setUps: ['bare'],
  },
  {
    name: 'pages leads a browser to the form, back, and out',
    async run({ see, ada }) {
      const page = (route, form) => ada.ask(route, { form, headers: AS_PAGE });
      const next = 'next=%2Fsite%2Fme%3Ftab%3D2';
      see(await page('GET /site/me?tab=2'), redirected(`/site/form?${next}`));
      see(
        await page(`POST /site/login?${next}`, WRONG),
        redirected(`/site/form?error=credentials_invalid&${next}`),
      );
      see(
        await page('POST /site/login', { ...RIGHT, next: '/site/me?tab=2' }),
        redirected('/site/me?tab=2', is.NEW_COOKIES),
      );
      see(await page('GET /site/me'), is.BY_COOKIE);
      see(await page('POST /site/logout'), redirected('/site/form', { cookies: is.CLEARED }));
    },
  },
  {
    name: 'pages redirects neither a script nor a POST, and never to another site',
    async run({ see, ada }) {
      see(await ada.ask('GET /site/me'), is.MISSING);
      see(await ada.ask('POST /site/me', { headers: AS_PAGE }), is.MISSING);
      const form = { ...RIGHT, next: 'https://other.example/' };
      see(
        await ada.ask('POST /site/login', { form, headers: AS_PAGE }),
        redirected('/site/me', is.NEW_COOKIES),
      );
    },
  },
  {
    name: "pages redirects a route rule's 401, with the renewed cookies",
    async run({ see, ada, world }) {
      await ada.logIn('ada', 'POST /site/login');
      world.expireAccessTokens();
      see(
        await ada.ask('GET /site/recent', { headers: AS_PAGE }),
        redirected('/site/form?next=%2Fsite%2Frecent', is.NEW_COOKIES),
      );
    },
  },
  {
    name: "sessions.start and sessions.end take the framework's own pair",
    async run({ see, ada }) {
      see(await ada.ask('POST /start'), { ...is.LOGGED_IN, handled: 1 });
      see(await ada.ask('GET /me'), { ...is.BY_COOKIE, body: { sub: 'grace' } });
      const copy = ada.copy();
      see(await ada.ask('POST /end'), handled({}, { cookies: is.CLEARED, ...is.NO_STORE }));
      see(await copy.ask('GET /me'), is.REVOKED);
      see(await ada.ask('POST /phone/start'), { ...is.TOKENS, handled: 1 });
    },
  },
  {
    name: "sessions.identify takes the framework's own request",
    async run({ see, ada }) {
      see(await ada.ask('POST /identify', { json: RIGHT }), handled({ id: 'ada' }));
      see(await ada.ask('POST /identify', { form: RIGHT }), handled({ id: 'ada' }));
      see(
        await ada.ask('POST /identify', { json: WRONG }),
        handled({ refused: 'credentials_invalid' }),
      );
    },
  },
];
