// Middleware that is mounted before jwtgate's must not keep a login alive, or get it into a cache.
const { ServerResponse } = require('node:http');
const express = require('express');
const request = require('supertest');
const { jarOf, visit } = require('../support/cookies');
const { listen } = require('../support/http');
const { serveSessions } = require('../support/sessions');

const CLEARED = ['__Host-access_token=', '__Host-refresh_token='];

async function loggedIn() {
  const api = await serveSessions({ cookies: true });
  return { ...api, jar: jarOf(await api.logIn()) };
}

test('a cache that lists the headers as they are sent finds no cookie of a renewal', async () => {
  const { guard, jar } = await loggedIn();
  let stored;
  function cache(req, res, next) {
    const { writeHead } = res;
    res.writeHead = (...given) => ((stored = res.getHeaderNames()), writeHead.apply(res, given));
    next();
  }
  const site = await listen(express().use(cache, guard, (req, res) => res.json({})));
  expect(jarOf(await visit(site, jar.slice(1)))).toHaveLength(2);
  expect(stored).toContain('content-type');
  expect(stored).not.toContain('set-cookie');
});

test('a streamed answer is private, although a compressor sends the headers by itself', async () => {
  const { guard, jar } = await loggedIn();
  function compressor(req, res, next) {
    const { writeHead } = res;
    for (const name of ['write', 'end']) {
      const original = res[name];
      res[name] = (...given) => {
        if (!res.headersSent) writeHead.call(res, res.statusCode);
        return original.apply(res, given);
      };
    }
    next();
  }
  const stream = (req, res) => (res.write('private'), res.end());
  const site = await listen(express().use(compressor, guard, stream));
  await visit(site, jar).expect('private').expect('Cache-Control', 'private, no-store');
});

test('logout clears the cookies that earlier middleware has set again', async () => {
  const { jar, sessions } = await loggedIn();
  const setAgain = (req, res, next) => (res.setHeader('Set-Cookie', jar), next());
  const { url } = await listen(express().use(setAgain, sessions.logout));
  expect(jarOf(await request(url).post('/').set('Cookie', jar.join('; ')))).toEqual(CLEARED);
});

test('a stand-in response loses the cookies of a renewal if the login ends before it is sent', async () => {
  const { guard, jar, sessions } = await loggedIn();
  const site = await listen(async (req, res) => {
    const standIn = new ServerResponse({ method: 'GET' });
    const sent = new Promise((resolve) => (standIn.end = resolve));
    await new Promise((resolve) => guard(req, standIn, resolve));
    const offered = standIn.getHeader('Set-Cookie');
    await sessions.revokeAll('ada');
    standIn.end();
    await sent;
    res.end(JSON.stringify([offered.length, standIn.getHeader('Set-Cookie')]));
  });
  await visit(site, jar.slice(1)).expect('[2,[]]');
});
