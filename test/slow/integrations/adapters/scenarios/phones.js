// Sessions that have cookies also give tokens in the body: by `cookies.when`, or `sessions.tokens`.
const is = require('./expected');

const { NO_STORE, RIGHT, TOKENS, handled } = is;
const PHONE = { 'x-device': 'phone' };

module.exports = [
  {
    name: 'cookies.when gives a browser cookies, even if it then claims to be a phone',
    async run({ see, ada }) {
      see(await ada.ask('POST /both/login', { json: RIGHT }), is.LOGGED_IN);
      see(await ada.ask('POST /both/refresh', { headers: PHONE }), is.LOGGED_IN);
      see(await ada.ask('POST /both/start', { headers: PHONE }), { ...is.LOGGED_IN, handled: 1 });
      see(await ada.ask('POST /both/logout'), is.LOGGED_OUT);
    },
  },
  {
    name: 'cookies.when gives a phone tokens in the body, from any origin',
    async run({ see, ada }) {
      const headers = { ...PHONE, ...is.FROM_ELSEWHERE };
      const post = (path, options) => ada.ask(`POST /both/${path}`, { headers, ...options });
      see(await post('start'), { ...TOKENS, handled: 1 });
      const first = see(await post('login', { json: RIGHT }), TOKENS).body;
      see(await post('update', { bearer: first.access_token }), handled(is.ACCESS_TOKEN, NO_STORE));
      const form = { refresh_token: first.refresh_token };
      const { access_token, refresh_token } = see(await post('refresh', { form }), TOKENS).body;
      see(await post('logout', { json: { refresh_token } }), { status: 204, ...NO_STORE });
      see(await post('update', { bearer: access_token }), is.REVOKED);
    },
    // Whether a CORS plugin names its origin to a stranger is the plugin's own affair.
    setUps: ['bare'],
  },
  {
    name: "cookies.when can read the login's body",
    async run({ see, ada }) {
      for (const format of ['json', 'form']) {
        see(await ada.ask('POST /both/login', { [format]: { ...RIGHT, device: 'phone' } }), TOKENS);
      }
    },
  },
  {
    name: "sessions.tokens sets no header, and hands the framework's request to the callbacks",
    async run({ see, note, ada, world }) {
      const post = (name, json) => ada.ask(`POST /tokens/${name}`, { json });
      const given = handled(TOKENS.body);
      see(await post('start', { user: 'grace' }), given);
      see(await post('login', { user: 'ada' }), handled({ refused: 'request_malformed' }));
      const first = see(await post('login', { user: 'ada', secret: 'right' }), given).body;
      const next = see(await post('refresh', { token: first.refresh_token }), given).body;
      see(await ada.ask('GET /me', { bearer: next.access_token }), is.BY_HEADER);
      see(await post('logout', { token: next.refresh_token }), handled({}));
      see(await ada.ask('GET /me', { bearer: next.access_token }), is.REVOKED);
      for (const [name, url] of Object.entries({
        auth: '/tokens/login',
        onRefresh: '/tokens/refresh',
      })) {
        const [{ req }] = world.callsOf(name);
        note(name, [req.url, req.headers['content-type']], [url, 'application/json']);
      }
    },
  },
];
