// The app's own routes change a live login, with the framework's own request and response.
const is = require('./expected');

const { NEW_COOKIES, NO_STORE, cookie, handled } = is;

const UPDATED = { sub: 'ada', org: 'second' };
const ACTING = { sub: 'grace', act: { sub: 'ada' } };

const byCookie = (body) => ({ ...is.BY_COOKIE, body });
const refusalIn = ({ body, headers }) => [body.refused, headers['set-cookie'] ?? 'no cookies'];
const newAccessCookie = (seconds) =>
  handled(
    { expires_in: seconds },
    { cookies: [cookie('access', '*', `Max-Age=${seconds}`)], ...NO_STORE },
  );

module.exports = [
  {
    name: 'update replaces the access cookie, and another tab is renewed',
    async run({ see, ada, world }) {
      await ada.logIn();
      const tab = ada.copy();
      world.passMinutes(5);
      see(await ada.ask('POST /update'), newAccessCookie(600));
      see(await ada.ask('GET /claims'), byCookie(UPDATED));
      see(await tab.ask('GET /claims'), handled(UPDATED, NEW_COOKIES));
    },
  },
  {
    name: 'update answers a bearer token in the body, and outdates the old one',
    async run({ see, ada, client }) {
      await ada.logIn();
      const [script, bearer] = [client(), ada.jar.get('__Host-access_token')];
      const answer = await script.ask('POST /update', { bearer });
      see(answer, handled(is.ACCESS_TOKEN, NO_STORE));
      see(await script.ask('GET /claims', { bearer: answer.body.access_token }), handled(UPDATED));
      see(await script.ask('GET /claims', { bearer }), is.EXPIRED);
    },
  },
  {
    name: 'update needs a guard, and refuses a login that has ended since the guard',
    async run({ see, note, ada, world }) {
      await ada.logIn();
      see(await ada.ask('POST /unguarded/update'), { status: 500, handled: 1 });
      const paused = world.pause('handler');
      const slow = ada.ask('POST /update');
      const resume = await paused;
      await ada.copy().ask('POST /logout');
      resume();
      note('the refusal', refusalIn(await slow), ['token_revoked', 'no cookies']);
    },
    setUps: ['bare'],
  },
  ...[false, true].map((isRenewed) => ({
    name: `a late answer to an update sets no cookie of an ended login, renewed: ${isRenewed}`,
    async run({ see, ada, world }) {
      await ada.logIn();
      if (isRenewed) world.expireAccessTokens();
      const paused = world.pause('updated');
      const slow = ada.ask('POST /slow/update');
      const resume = await paused;
      await ada.copy().ask('POST /logout');
      resume();
      see(await slow, handled({ expires_in: 900 }, NO_STORE));
    },
  })),
  {
    name: 'an update that fails for an outdated cookie renews it, for the next try',
    async run({ see, note, ada }) {
      await ada.logIn();
      await ada.copy().ask('POST /update');
      note('the refusal', (await ada.ask('POST /lax/update')).body.refused, 'token_expired');
      see(await ada.ask('POST /lax/update'), newAccessCookie(900));
    },
  },
  {
    name: 'refreshAll makes the guard renew the cookies',
    async run({ see, ada }) {
      await ada.logIn('lin');
      see(await ada.ask('POST /refresh-all'), byCookie({}));
      see(await ada.ask('GET /me'), handled({ sub: 'lin' }, NEW_COOKIES));
      see(await ada.ask('GET /me'), byCookie({ sub: 'lin' }));
    },
  },
  {
    name: 'an impersonation starts and stops',
    async run({ see, note, ada, world }) {
      await ada.logIn();
      see(await ada.ask('POST /impersonate'), newAccessCookie(900));
      see(await ada.ask('GET /claims'), byCookie(ACTING));
      note('a nested one', refusalIn(await ada.ask('POST /impersonate')), [
        'forbidden',
        'no cookies',
      ]);
      const { status, body } = await ada.ask('GET /recent');
      note(
        'a recent login',
        [status, body.code ?? body.error],
        [401, 'authentication_insufficient'],
      );
      see(await ada.ask('POST /stop'), newAccessCookie(900));
      note(
        'URLs that onRefresh got',
        world.callsOf('onRefresh').map(({ req }) => req.url),
        ['/stop'],
      );
      see(await ada.ask('GET /claims'), byCookie({ sub: 'ada' }));
    },
  },
  ...[
    ['POST /update', UPDATED],
    ['POST /layered/update', UPDATED],
    ['POST /impersonate', ACTING],
    ['POST /stop', { sub: 'ada' }, 'POST /impersonate'],
  ].map(([route, claims, before]) => ({
    name: `${route} after a renewal sends each cookie once, and starts the grace`,
    async run({ see, ada, world }) {
      await ada.logIn();
      if (before) await ada.ask(before);
      const thief = ada.copy();
      world.expireAccessTokens();
      see(await ada.ask(route), handled({ expires_in: 900 }, NEW_COOKIES));
      see(await ada.ask('GET /claims'), byCookie(claims));
      world.expireAccessTokens();
      see(await ada.copy().ask('GET /claims'), handled(claims, NEW_COOKIES));
      see(await thief.ask('GET /claims'), is.ENDED);
    },
  })),
  {
    name: 'start gives a login its own maxLifetime',
    async run({ see, ada, world }) {
      const cookies = ['access', 'refresh'].map((name) => cookie(name, '*', 'Max-Age=300'));
      see(
        await ada.ask('POST /brief/start'),
        handled({ expires_in: 300 }, { cookies, ...NO_STORE }),
      );
      see(await ada.ask('GET /me'), byCookie({ sub: 'grace' }));
      world.passMinutes(5);
      see(await ada.ask('GET /me'), is.ENDED);
    },
  },
];
