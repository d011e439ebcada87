// What only Hono has. The routes are in frameworks/hono.mjs.
const { ELSEWHERE } = require('../constants');
const is = require('./expected');

const { RIGHT } = is;
const LARGE = { ...RIGHT, padding: 'a'.repeat(20_000) };
const unhandled = (expected) => ({ ...expected, handled: undefined });
const [BY_COOKIE, RENEWED] = [is.BY_COOKIE, is.RENEWED].map(unhandled);

module.exports = [
  ...['json', 'form'].map((format) => ({
    name: `the login route takes a body that a ${format} validator has read`,
    async run({ see, ada }) {
      const route = `POST /hono/${format}-validator`;
      see(await ada.ask(route, { [format]: RIGHT }), is.LOGGED_IN);
      see(await ada.ask(route, { [format]: is.WRONG }), is.WRONG_PASSWORD);
      see(await ada.ask(route, { [format]: LARGE, isChunked: true }), is.TOO_LARGE);
    },
  })),
  {
    name: 'the login route takes a chunked body that bodyLimit has read',
    async run({ see, ada }) {
      const logIn = (json) => ada.ask('POST /hono/limit/login', { json, isChunked: true });
      see(await logIn(RIGHT), is.LOGGED_IN);
      see(await logIn(LARGE), is.TOO_LARGE);
    },
  },
  ...['limit-first', 'guard-first'].map((order) => ({
    name: `the claims outlast the new Request that bodyLimit makes (${order})`,
    async run({ see, ada, world }) {
      const post = () => ada.ask(`POST /hono/${order}`, { json: {}, isChunked: true });
      await ada.logIn();
      see(await post(), BY_COOKIE);
      world.expireAccessTokens();
      see(await post(), RENEWED);
    },
  })),
  {
    name: "a guard's renewal gives way to a logout after bodyLimit",
    async run({ see, ada, world }) {
      await ada.logIn();
      world.expireAccessTokens();
      const options = { json: {}, isChunked: true };
      see(await ada.ask('POST /hono/guard-first/logout', options), is.LOGGED_OUT);
    },
  },
  {
    name: "earlier middleware's cookie stays beside the session cookies",
    async run({ see, ada, world }) {
      const cookies = [...is.BOTH_COOKIES, is.OWN_COOKIE];
      see(await ada.ask('POST /hono/early-cookie', { json: RIGHT }), { ...is.LOGGED_IN, cookies });
      world.expireAccessTokens();
      see(await ada.ask('GET /hono/early-cookie'), { ...RENEWED, cookies });
    },
  },
  {
    name: 'renewed cookies go out with Response.redirect',
    async run({ see, ada, world }) {
      await ada.logIn();
      world.expireAccessTokens();
      see(await ada.ask('GET /hono/immutable'), {
        status: 302,
        location: ELSEWHERE,
        ...is.NEW_COOKIES,
      });
    },
  },
  {
    name: 'an onError that knows only HTTPException sends the refusal',
    async run({ see, ada, world }) {
      see(await ada.ask('GET /hono/stock/me'), is.MISSING);
      await ada.logIn();
      world.expireAccessTokens();
      see(await ada.ask('GET /hono/stock/write'), { ...is.NO_WRITE_SCOPE, ...is.NEW_COOKIES });
    },
  },
  {
    name: "Hono's default error handler sends a refusal of the handler's own call",
    async run({ see, ada }) {
      await ada.logIn();
      const challenge = is.bearer('insufficient_scope');
      see(await ada.ask('POST /hono/stop'), is.refused(403, 'forbidden', { challenge }));
    },
  },
  {
    name: 'except is matched against the whole path in a mounted app',
    async run({ see, ada }) {
      see(await ada.ask('GET /hono/mounted/open'), { status: 200, body: {} });
      see(await ada.ask('GET /hono/mounted/closed'), is.MISSING);
    },
  },
].map((scenario) => ({ ...scenario, only: 'hono' }));
