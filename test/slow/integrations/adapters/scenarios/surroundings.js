// jwtgate among the framework's own parts: event streams, plugins, error handlers and hooks.
const { createInterface } = require('node:readline');
const { LIMIT } = require('../constants');
const is = require('./expected');

async function* eventsIn(stream) {
  for await (const line of createInterface(stream)) {
    if (line.startsWith('data: ')) yield line.slice('data: '.length);
  }
}

const caught = ({ code, ...refusal }) => ({ ...refusal, body: { caught: code } });

module.exports = [
  ...[false, true].map((isRenewed) => ({
    name: `guard.signal ends an event stream at logout${isRenewed ? ', after a renewal' : ''}`,
    async run({ note, ada, world }) {
      await ada.logIn();
      if (isRenewed) world.expireAccessTokens();
      const { status, headers, stream } = await ada.open('GET /events');
      note('status', status, 200);
      note('cookies set', headers['set-cookie']?.length ?? 0, isRenewed ? 2 : 0);
      const events = eventsIn(stream);
      note('first event', (await events.next()).value, 'hello');
      await ada.ask('POST /logout');
      note('last event', (await events.next()).value, 'token_revoked');
      note('has ended', (await events.next()).done, true);
    },
  })),
  {
    name: 'guard.signal ends an event stream at an update',
    async run({ note, ada }) {
      await ada.logIn();
      const events = eventsIn((await ada.open('GET /events')).stream);
      note('first event', (await events.next()).value, 'hello');
      await ada.ask('POST /update');
      note('last event', (await events.next()).value, 'token_expired');
    },
  },
  {
    name: 'the rate limiter counts password guesses',
    async run({ note, ada, world }) {
      const statuses = [];
      for (const json of [...Array(LIMIT).fill(is.WRONG), is.RIGHT]) {
        statuses.push((await ada.ask('POST /login', { json })).status);
      }
      note('statuses', statuses, [...Array(LIMIT).fill(401), 429]);
      note('calls of auth', world.callsOf('auth').length, LIMIT);
      note('cookies', ada.jar.size, 0);
    },
    setUps: ['with plugins'],
  },
  {
    name: 'a response with renewed cookies is compressed',
    async run({ see, note, ada, world }) {
      await ada.logIn();
      world.expireAccessTokens();
      const expected = { ...is.RENEWED, body: { text: 'a'.repeat(5000) } };
      const { headers } = see(await ada.ask('GET /large'), expected);
      note('encoding', headers['content-encoding'], 'gzip');
    },
    setUps: ['with plugins'],
  },
  {
    name: 'a preflight gets the answer of the CORS plugin',
    async run({ note, ada }) {
      const { status, headers } = await ada.ask('OPTIONS /me', {
        headers: { 'access-control-request-method': 'POST' },
      });
      note('status', status, 204);
      note('allows POST', /POST/.test(headers['access-control-allow-methods']), true);
    },
    setUps: ['with plugins', 'global guard with plugins'],
  },
  {
    name: "refusals go through the framework's error handler and hooks",
    async run({ see, note, ada, world }) {
      see(await ada.ask('GET /me'), caught(is.MISSING));
      see(await ada.ask('POST /login', { json: is.WRONG }), caught(is.WRONG_PASSWORD));
      see(await ada.ask('POST /start', { headers: is.FROM_ELSEWHERE }), caught(is.CROSS_ORIGIN));
      await ada.logIn();
      world.expireAccessTokens();
      see(await ada.ask('GET /write'), caught({ ...is.NO_WRITE_SCOPE, ...is.NEW_COOKIES }));
      note('calls of errorHandler', world.callsOf('errorHandler').length, 4);
    },
    setUps: ['own error handler'],
  },
  {
    name: "jwtgate's own answers go through the framework's hooks",
    async run({ see, ada }) {
      see(await ada.ask('POST /login', { json: is.RIGHT }), is.LOGGED_IN);
      see(await ada.ask('POST /logout'), is.LOGGED_OUT);
      see(await ada.ask('OPTIONS /me'), { status: 204 });
      see(await ada.ask('GET /site/me', { headers: is.AS_PAGE }), {
        status: 303,
        location: '/site/form?next=%2Fsite%2Fme',
        ...is.NO_STORE,
      });
    },
    setUps: ['own error handler'],
  },
];
