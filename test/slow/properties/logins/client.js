const { decodeUnverified } = require('jwtgate');

/** The login and counter of a refresh token, by the documented format. */
const parseRefresh = (token) =>
  token && { sid: token.slice(3, 35), counter: Number(token.slice(121)) };

/** A browser with one cookie jar for all its tabs, a single-page app, or a phone. */
class Client {
  /** Who last logged in here. */
  user;
  /** Whether it has kept the manual's rules since then, and nobody else has used its tokens. */
  isHonest = true;
  /** What it has not yet got: slow routes, and answers still on the network. */
  pending = [];
  #tokens = {};

  constructor(app, kind, clock) {
    Object.assign(this, { app, kind, clock });
  }

  get access() {
    return this.#read('access_token');
  }

  get refresh() {
    return this.#read('refresh_token');
  }

  get sid() {
    return (
      parseRefresh(this.refresh)?.sid ?? (this.access && decodeUnverified(this.access).claims.sid)
    );
  }

  /** The headers and body that carry its tokens. */
  credentials() {
    const { kind, access, refresh } = this;
    const cookies = [
      kind === 'browser' && access && `access_token=${access}`,
      kind !== 'phone' && refresh && `refresh_token=${refresh}`,
    ];
    const headers = {
      cookie: cookies.filter(Boolean).join('; '),
      ...(kind === 'browser'
        ? { accept: 'text/html' }
        : access && { authorization: `Bearer ${access}` }),
    };
    return { headers, body: kind === 'phone' ? { refresh_token: refresh } : {} };
  }

  receive(answer) {
    Object.assign(this.#tokens, this.tokensIn(answer));
  }

  tokensIn({ body, cookies }) {
    const tokens = {};
    for (const name of ['access_token', 'refresh_token'])
      if (body[name]) tokens[name] = { value: body[name] };
    for (const line of cookies) {
      const [, name, value] = /^(\w+)=([^;]*)/.exec(line);
      const seconds = /Max-Age=(\d+)/.exec(line)?.[1];
      tokens[name] = { value, until: seconds && this.clock.seconds() + Number(seconds) };
    }
    return tokens;
  }

  forget() {
    this.#tokens = {};
  }

  /** Someone else with the same tokens, who may take them to the other app. */
  copy(app = this.app) {
    const copy = Object.assign(new Client(app, this.kind, this.clock), {
      user: this.user,
      isHonest: false,
    });
    copy.#tokens = structuredClone(this.#tokens);
    return copy;
  }

  #read(name) {
    const { value, until } = this.#tokens[name] ?? {};
    return this.clock.seconds() >= until ? undefined : value || undefined;
  }
}

module.exports = { Client, parseRefresh };
