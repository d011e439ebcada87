// What the app's callbacks get, and what happens when they throw.
const { JwtError } = require('jwtgate');
const is = require('./expected');

const GUARD_CALLBACKS = ['except', 'extractor', 'verifyClaims', 'isRevoked', 'loadUser', 'rule'];

/** A framework could take any of the last four for a yes. */
const THROWN = [new Error('The database is down.'), undefined, null, false, 'route'];

function seenBy(world, name) {
  const [{ req }] = world.callsOf(name);
  return { method: req.method, url: req.url, header: req.headers['x-probe'] };
}

const unverified = () => new JwtError('forbidden', { subcode: 'email_unverified' });
const headers = { 'X-Probe': 'seen' };

module.exports = [
  {
    name: "a guard's callbacks get the method, the URL and the headers",
    async run({ see, note, ada, world }) {
      await ada.logIn();
      world.expireAccessTokens();
      see(await ada.ask('GET /callbacks?a=1', { headers }), {
        ...is.RENEWED,
        body: { name: 'ADA' },
      });
      for (const name of [...GUARD_CALLBACKS, 'onRefresh']) {
        note(name, seenBy(world, name), { method: 'GET', url: '/callbacks?a=1', header: 'seen' });
      }
      const [{ req }] = world.callsOf('loadUser');
      note('original is a Request', req.original instanceof Request, false);
    },
  },
  ...['json', 'form'].map((format) => ({
    name: `auth also gets the fields of the body (${format})`,
    async run({ note, ada, world }) {
      const fields = { ...is.RIGHT, device: 'phone' };
      await ada.ask('POST /login?a=1', { [format]: fields, headers });
      note('auth', seenBy(world, 'auth'), { method: 'POST', url: '/login?a=1', header: 'seen' });
      note('body', world.callsOf('auth')[0].req.body, fields);
    },
  })),
  ...GUARD_CALLBACKS.map((name) => ({
    name: `whatever ${name} throws, the request does not get in`,
    async run({ see, ada, world }) {
      await ada.logIn();
      for (const thrown of THROWN) {
        world.fail(name, thrown);
        // Before a route rule runs, the guard has already let the cookie in.
        const cache = name === 'rule' ? 'private, no-store' : undefined;
        see(await ada.ask('GET /callbacks'), { status: 500, cache });
      }
    },
  })),
  {
    name: 'whatever auth throws, nobody is logged in',
    async run({ see, ada, world }) {
      for (const thrown of THROWN) {
        world.fail('auth', thrown);
        see(await ada.ask('POST /login', { json: is.RIGHT }), { status: 500, ...is.NO_STORE });
      }
    },
  },
  {
    name: 'whatever onRefresh throws, nothing is renewed and the login stays',
    async run({ see, ada, world }) {
      await ada.logIn();
      world.expireAccessTokens();
      for (const thrown of THROWN) {
        world.fail('onRefresh', thrown);
        see(await ada.ask('GET /me'), { status: 500 });
        see(await ada.ask('POST /refresh'), { status: 500, ...is.NO_STORE });
      }
      world.reset();
      see(await ada.ask('GET /me'), is.RENEWED);
    },
  },
  {
    name: 'a JwtError that a callback throws is the refusal',
    async run({ see, ada, world }) {
      await ada.logIn();
      const forbidden = () => new JwtError('forbidden', { message: 'Suspended.' });
      world.fail('loadUser', forbidden());
      const challenge = is.bearer('insufficient_scope');
      see(await ada.ask('GET /callbacks'), is.refused(403, 'forbidden', { challenge }));
      world.fail('auth', forbidden());
      see(await ada.ask('POST /login', { json: is.RIGHT }), is.refused(403, 'forbidden'));
    },
  },
  ...[
    ['the body', 'bare'],
    ["the app's own error handler", 'own error handler'],
  ].map(([place, setUp]) => ({
    name: `a subcode reaches ${place}`,
    async run({ note, ada, world }) {
      await ada.logIn();
      for (const [name, route, options] of [
        ['loadUser', 'GET /callbacks'],
        ['auth', 'POST /login', { json: is.RIGHT }],
      ]) {
        world.fail(name, unverified());
        const { body } = await ada.ask(route, options);
        note(`subcode in ${place}`, body.subcode ?? null, 'email_unverified');
      }
    },
    setUps: [setUp],
  })),
  {
    name: 'a subcode reaches the login form',
    async run({ see, ada, world }) {
      world.fail('auth', unverified());
      see(await ada.ask('POST /site/login', { form: is.RIGHT, headers: is.AS_PAGE }), {
        status: 303,
        location: '/site/form?error=forbidden&subcode=email_unverified',
        ...is.NO_STORE,
      });
    },
  },
];
