const assert = require('node:assert/strict');
const { randomUUID } = require('node:crypto');
const { once } = require('node:events');
const { request } = require('node:http');
const { text } = require('node:stream/consumers');
const { createGunzip } = require('node:zlib');
const { ORIGIN } = require('./constants');

function bodyOf({ json, form, body, type }) {
  if (json) return { body: JSON.stringify(json), type: 'application/json' };
  if (!form) return { body, type };
  return { body: `${new URLSearchParams(form)}`, type: 'application/x-www-form-urlencoded' };
}

/** A client that keeps cookies, as a page on `ORIGIN` does. It follows no redirect. */
class Client {
  jar = new Map();
  #id = randomUUID();

  constructor(server, world) {
    this.server = server;
    this.world = world;
  }

  /** Another client with the cookies that this one has now. */
  copy() {
    return Object.assign(new Client(this.server, this.world), { jar: new Map(this.jar) });
  }

  #send(route, options) {
    const [method, path] = route.split(' ');
    const { body, type } = bodyOf(options);
    const headers = {
      origin: ORIGIN,
      'accept-encoding': 'gzip',
      'x-client': this.#id,
      cookie: [...this.jar].map((pair) => pair.join('=')).join('; '),
      authorization: options.bearer && `Bearer ${options.bearer}`,
      'content-type': type,
      ...options.headers,
    };
    const sent = request({
      host: '127.0.0.1',
      port: this.server.address().port,
      agent: false,
      method,
      path,
      headers: Object.fromEntries(Object.entries(headers).filter(([, value]) => value)),
    });
    // Node sends a body in chunks, with no Content-Length, if it is written before the end.
    if (options.isChunked) sent.write(body);
    return sent.end(options.isChunked ? undefined : body);
  }

  /** Resolves as soon as the headers have come. `stream` is the body. */
  async open(route, options = {}) {
    const handlerCalls = () => this.world.callsOf('handler').length;
    const before = handlerCalls();
    const [response] = await once(this.#send(route, options), 'response');
    const { statusCode: status, headers } = response;
    for (const line of headers['set-cookie'] ?? []) {
      const [name, value] = line.split(';')[0].split('=');
      if (value) this.jar.set(name, value);
      else this.jar.delete(name);
    }
    const isZipped = headers['content-encoding'] === 'gzip' && !route.startsWith('HEAD');
    const stream = isZipped ? response.pipe(createGunzip()) : response;
    return { route, status, headers, stream, handled: handlerCalls() - before };
  }

  async ask(route, options) {
    const response = await this.open(route, options);
    const body = await text(response.stream);
    const isJson = body && /json/.test(response.headers['content-type']);
    return { ...response, body: isJson ? JSON.parse(body) : body };
  }

  /** Hangs up while the callback of this name runs, and lets it go on when the server knows. */
  async hangUpDuring(name, route, options = {}) {
    const connection = once(this.server, 'connection');
    const paused = this.world.pause(name);
    const sent = this.#send(route, options).on('error', () => {});
    const [[socket], resume] = await Promise.all([connection, paused]);
    sent.destroy();
    await new Promise((resolve) => socket.once('close', resolve));
    await this.world.settle();
    resume();
    await this.world.settle();
  }

  async logIn(email = 'ada', route = 'POST /login') {
    const { status, body } = await this.ask(route, { json: { email, password: 'right' } });
    assert.equal(status, 200, `${route} answered ${status} ${JSON.stringify(body)}`);
    return body;
  }
}

module.exports = { Client };
