const { once } = require('node:events');
const http = require('node:http');
const net = require('node:net');
const express = require('express');
const request = require('supertest');

const servers = [];
const closeServers = () =>
  servers.splice(0).forEach((server) => server.close().closeAllConnections());
afterEach(closeServers);

/** Serves a handler on a free loopback port until the test ends. */
async function listen(handler) {
  const server = http.createServer(handler).listen(0, '127.0.0.1');
  servers.push(server);
  await once(server, 'listening');
  const { port } = server.address();
  return { server, port, url: `http://127.0.0.1:${port}` };
}

/** The last handler of an app: it shows what was passed to `next(error)`. */
function showError(error, req, res, next) {
  if (res.headersSent) return next(error);
  const { name, message, cause } = error;
  res.status(500).json({ passedOn: { name, message, cause } });
}

/** An app whose every route is behind the middleware, and answers with `req.user`. */
function guarded(...middleware) {
  return express()
    .use(...middleware)
    .use((req, res) => res.json({ reached: true, user: req.user }))
    .use(showError);
}

function get(app, token, path = '/') {
  const pending = request(app).get(path);
  return token === undefined ? pending : pending.set('Authorization', `Bearer ${token}`);
}

/** Sends a request exactly as written, which HTTP clients would tidy up first. */
async function rawRequest(app, requestLine, headers = [], body = '') {
  const { port } = await listen(app);
  const socket = net.connect(port, '127.0.0.1');
  const head = [`${requestLine} HTTP/1.1`, 'Host: app.test', 'Connection: close', ...headers];
  socket.write(`${head.join('\r\n')}\r\n\r\n${body}`, 'latin1');
  const text = Buffer.concat(await socket.toArray()).toString();
  return { status: Number(text.split(' ')[1]), text };
}

/** Polls for something that happens in the background. */
async function eventually(check) {
  for (let tries = 0; ; tries++) {
    try {
      return await check();
    } catch (error) {
      if (tries === 750) throw error;
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
  }
}

/** A promise that the test settles when it chooses. */
function deferred() {
  const handle = {};
  handle.promise = new Promise((resolve) => (handle.resolve = resolve));
  return handle;
}

module.exports = {
  closeServers,
  deferred,
  eventually,
  get,
  guarded,
  listen,
  rawRequest,
  showError,
};
