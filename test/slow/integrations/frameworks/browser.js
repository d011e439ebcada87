const assert = require('node:assert/strict');

/** What a browser adds to a request that another site has caused. */
const FROM_ELSEWHERE = { origin: 'https://other.example', 'sec-fetch-site': 'same-site' };

/** A client that keeps cookies. `send(path, init)` resolves to a Fetch `Response`. */
class Browser {
  #jar = new Map();

  constructor(send) {
    this.send = send;
  }

  get cookie() {
    return [...this.#jar].map((pair) => pair.join('=')).join('; ');
  }

  get accessToken() {
    return this.#jar.get('__Host-access_token');
  }

  async ask(route, { headers, json } = {}) {
    const [method, path] = route.split(' ');
    const response = await this.send(path, {
      method,
      headers: {
        ...(this.cookie && { cookie: this.cookie }),
        ...(json && { 'content-type': 'application/json' }),
        ...headers,
      },
      body: json && JSON.stringify(json),
    });
    const cookies = response.headers.getSetCookie().map((line) => line.split(';')[0].split('='));
    for (const [name, value] of cookies) {
      if (value) this.#jar.set(name, value);
      else this.#jar.delete(name);
    }
    const text = await response.text();
    return {
      status: response.status,
      headers: response.headers,
      body: text && /json/.test(response.headers.get('content-type')) ? JSON.parse(text) : text,
      cookiesSet: cookies.map(([name]) => name).sort(),
    };
  }

  async logIn(email = 'ada') {
    const { status } = await this.ask('POST /login', { json: { email, password: 'right' } });
    assert.equal(status, 200);
    return this;
  }
}

const overHttp = (url) => (path, init) => fetch(url + path, init);

module.exports = { Browser, FROM_ELSEWHERE, overHttp };
