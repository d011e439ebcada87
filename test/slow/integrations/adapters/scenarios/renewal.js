// A guard renews expired cookies in passing. Whatever the route then does, the browser keeps its login.
const { ELSEWHERE } = require('../constants');
const is = require('./expected');

const { NEW_COOKIES, RENEWED, handled } = is;

/** A scenario that begins with a browser whose access cookie has expired. */
function whenExpired(name, run) {
  return {
    name,
    async run(context) {
      await context.ada.logIn();
      context.world.expireAccessTokens();
      await run(context);
    },
  };
}

/** Long after the grace, the cookies that the browser has now still renew. */
async function expectLoginKept({ see, ada, world }) {
  world.expireAccessTokens();
  see(await ada.ask('GET /me'), RENEWED);
}

const ANSWERS = {
  JSON: ['GET /me', RENEWED],
  'a HEAD request': ['HEAD /me', { ...RENEWED, body: undefined }],
  'a stream': ['GET /stream', RENEWED],
  'a redirect': ['GET /redirect', { status: 302, location: ELSEWHERE, handled: 1, ...NEW_COOKIES }],
  "the handler's own cookie": [
    'GET /own-cookie',
    { ...RENEWED, cookies: [...is.BOTH_COOKIES, is.OWN_COOKIE] },
  ],
  'an answer that the handler wants cached': ['GET /cached', RENEWED],
  "a route rule's refusal": ['GET /write', { ...is.NO_WRITE_SCOPE, ...NEW_COOKIES }],
  "a later route rule's refusal": ['GET /layered/write', { ...is.NO_WRITE_SCOPE, ...NEW_COOKIES }],
  'two guards in one call': ['GET /two-guards', RENEWED],
  'two guards in two calls': ['GET /two-layers', RENEWED],
  'the refresh route behind a guard': ['POST /layered/refresh', is.LOGGED_IN],
};

const ENDINGS = {
  'logout in the same call': ['POST /guarded/logout', is.LOGGED_OUT],
  'logout in a later call': ['POST /layered/logout', is.LOGGED_OUT],
  'sessions.end': ['POST /guarded/end', handled({}, { cookies: is.CLEARED, ...is.NO_STORE })],
};

const NEW_LOGINS = {
  'the login route': ['POST /layered/login', is.LOGGED_IN],
  'sessions.start': ['POST /guarded/start', { ...is.LOGGED_IN, handled: 1 }],
};

const HANG_UPS = {
  'a renewal': ['onRefresh', 'GET /me'],
  'the handler after a renewal': ['handler', 'GET /me'],
  'a refresh': ['onRefresh', 'POST /refresh'],
  'a refresh behind a guard': ['onRefresh', 'POST /layered/refresh'],
};

module.exports = [
  ...Object.entries(ANSWERS).map(([name, [route, expected]]) =>
    whenExpired(`renewed cookies go out once with ${name}`, async (context) => {
      const { see, note, ada, world } = context;
      const tab = ada.copy();
      see(await ada.ask(route), expected);
      note('calls of onRefresh', world.callsOf('onRefresh').length, 1);
      see(await tab.ask('GET /me'), RENEWED);
      see(await ada.ask('GET /me'), is.BY_COOKIE);
      await expectLoginKept(context);
    }),
  ),
  whenExpired('renewed cookies go out with the 500 of a handler that throws', async (context) => {
    const { see, ada, world } = context;
    world.fail('handler', new Error('The handler has failed.'));
    see(await ada.ask('GET /me'), { status: 500, handled: 1, ...NEW_COOKIES });
    world.reset();
    await expectLoginKept(context);
  }),
  whenExpired('a refresh cookie alone renews', async ({ see, ada }) => {
    ada.jar.delete('__Host-access_token');
    see(await ada.ask('GET /me'), RENEWED);
  }),
  whenExpired('two tabs renew at once', async (context) => {
    const { see, ada } = context;
    const responses = await Promise.all([ada.ask('GET /me'), ada.ask('GET /me')]);
    // The count of handlers cannot tell two requests apart.
    for (const response of responses) see({ ...response, handled: 1 }, RENEWED);
    await expectLoginKept(context);
  }),
  whenExpired(
    'a renewal starts the grace of the old refresh cookie',
    async ({ see, ada, world }) => {
      const thief = ada.copy();
      see(await ada.ask('GET /me'), RENEWED);
      world.passMinutes(5);
      see(await thief.ask('GET /me'), is.ENDED);
      see(await ada.ask('GET /me'), is.REVOKED);
    },
  ),
  whenExpired('a slow handler does not use up the grace', async ({ see, ada, world }) => {
    const tab = ada.copy();
    const paused = world.pause('handler');
    const slow = ada.ask('GET /me');
    const resume = await paused;
    world.passMinutes(5);
    resume();
    await slow;
    see(await tab.ask('GET /me'), RENEWED);
  }),
  whenExpired('a logout during the handler keeps the cookies back', async ({ see, ada, world }) => {
    const paused = world.pause('handler');
    const slow = ada.ask('GET /me');
    const resume = await paused;
    see(await ada.ask('POST /logout'), is.LOGGED_OUT);
    resume();
    see(await slow, handled({ sub: 'ada' }, is.NO_STORE));
  }),
  whenExpired('an upload that comes late costs no login', async (context) => {
    const { see, ada, world } = context;
    const upload = ada.copy();
    await ada.ask('GET /me');
    world.passMinutes(5);
    see(await upload.ask('POST /me', { json: { file: 'a'.repeat(40_000) } }), is.ENDED);
    await expectLoginKept(context);
  }),
  ...Object.entries(ENDINGS).map(([name, [route, expected]]) =>
    whenExpired(`a guard's renewal gives way to ${name}`, async ({ see, ada }) => {
      const copy = ada.copy();
      see(await ada.ask(route), expected);
      see(await copy.ask('GET /me'), is.ENDED);
    }),
  ),
  ...Object.entries(NEW_LOGINS).map(([name, [route, expected]]) =>
    whenExpired(`a guard's renewal gives way to a new login by ${name}`, async ({ see, ada }) => {
      const copy = ada.copy();
      see(await ada.ask(route, { json: { ...is.RIGHT, email: 'grace' } }), expected);
      see(await ada.ask('GET /me'), { ...is.BY_COOKIE, body: { sub: 'grace' } });
      see(await copy.ask('GET /me'), is.ENDED);
    }),
  ),
  ...Object.entries(HANG_UPS).map(([name, [callback, route]]) =>
    whenExpired(`a client that hangs up during ${name} keeps its login`, async (context) => {
      await context.ada.hangUpDuring(callback, route);
      await expectLoginKept(context);
    }),
  ),
];
