const assert = require('node:assert/strict');
const { createServer } = require('node:http');
const express = require('express');
const { io: createClient } = require('socket.io-client');
const { blocksOf, runCode } = require('../../../support/docs');
const { catchChecks, listen } = require('./app');
const { Browser, overHttp } = require('./browser');

const next = (socket, event) => new Promise((resolve) => socket.once(event, resolve));

/** Attaches the program's Socket.IO server to a server with the session routes. */
async function serveSockets(t, app) {
  const { io } = await app.load('socket');
  const { login, refresh, logout } = app.sessions;
  const server = createServer(
    express().post('/login', login).post('/refresh', refresh).post('/logout', logout),
  );
  // The clients share the clock that jumps, and would take that for a lost heartbeat.
  io.attach(server, { pingTimeout: 3_600_000 });
  t.after(() => io.close());
  const url = await listen(t, server);
  const loggedIn = () => new Browser(overHttp(url)).logIn();
  return { io, url, loggedIn };
}

async function testSocketIo(t, app) {
  const { url, loggedIn } = await serveSockets(t, app);

  function runClient(t, getAccessToken) {
    const [code] = blocksOf('docs/guides/frameworks/socket-io.md', 'js');
    const { socket } = runCode(code.replace('https://api.example.com', url), { getAccessToken });
    t.after(() => socket.close());
    return socket;
  }

  await t.test('welcomes a browser, and drops it at the logout', async (t) => {
    const ada = await loggedIn();
    const socket = createClient(url, { extraHeaders: { cookie: ada.cookie, origin: url } });
    t.after(() => socket.close());
    assert.equal(await next(socket, 'welcome'), 'ada');
    const closing = Promise.all([next(socket, 'refused'), next(socket, 'disconnect')]);
    await ada.ask('POST /logout');
    assert.deepEqual(await closing, ['token_revoked', 'io server disconnect']);
  });

  await t.test('the client comes back with a new token when its token expires', async (t) => {
    const ada = await loggedIn();
    let connections = 0;
    const checkNow = catchChecks(t);
    const socket = runClient(t, async () => {
      if (connections++ > 0) await ada.ask('POST /refresh');
      return ada.accessToken;
    });
    await next(socket, 'welcome');
    app.expireAccessTokens();
    checkNow();
    assert.equal(await next(socket, 'refused'), 'token_expired');
    assert.deepEqual([await next(socket, 'welcome'), connections], ['ada', 2]);
  });

  await t.test('the client is refused when it can get no token', async (t) => {
    const socket = runClient(t, () => Promise.reject(new Error('logged out')));
    assert.equal((await next(socket, 'connect_error')).message, 'token_missing');
  });
}

module.exports = { next, serveSockets, testSocketIo };
