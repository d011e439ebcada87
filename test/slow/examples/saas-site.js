// examples/saas in this process, and the two kinds of client that visit it.
const crypto = require('node:crypto');
const request = require('supertest');
const { createApp } = require('../../../examples/saas/app');
const { DEMO_PASSWORD, seed } = require('../../../examples/saas/data/demo-data');
const { openTables } = require('../../../examples/saas/data/tables');
const { listen } = require('../../support/http');
const { jwt } = require('../../support/tokens');

const { scrypt } = crypto;

/** Serves the site until the test ends. Its e-mails go to `outbox`. */
async function startSite(database) {
  // The real cost is a large part of a second for each password. The tests of server.ts pay it.
  jest
    .spyOn(crypto, 'scrypt')
    .mockImplementation((password, salt, length, _cost, done) =>
      scrypt(password, salt, length, { N: 2 }, done),
    );
  const [tables, outbox] = [openTables(database), []];
  await seed(tables);
  const { server, url } = await listen();
  server.on(
    'request',
    createApp({ key: jwt.key, tables, url, sendMail: (mail) => outbox.push(mail) }),
  );
  return { url, tables, outbox };
}

/** Presses a form's button, and waits for the page that follows. */
async function submit(page, name, part = page) {
  await Promise.all([page.waitForEvent('load'), part.getByRole('button', { name }).click()]);
}

/** Fills in the fields by their labels, and presses the button. */
async function fillIn(page, fields, button) {
  for (const [label, value] of Object.entries(fields)) await page.getByLabel(label).fill(value);
  await submit(page, button);
}

const logIn = (page, name, password = DEMO_PASSWORD) =>
  fillIn(page, { Email: `${name}@example.com`, Password: password }, 'Log in');

/** A phone app: it has no cookies, and sends its access token in a header. */
function phoneFor(url) {
  const tokens = {};
  function send(method, path, body) {
    const pending = request(url)[method](path).set('X-Client', 'phone').send(body);
    if (tokens.access_token) pending.auth(tokens.access_token, { type: 'bearer' });
    return pending.on(
      'response',
      (answer) => answer.ok && answer.body.access_token && Object.assign(tokens, answer.body),
    );
  }
  const post = (path, body) => send('post', path, body);
  return {
    tokens,
    post,
    me: () => send('get', '/api/me'),
    logIn: (name, password = DEMO_PASSWORD) =>
      post('/login', { email: `${name}@example.com`, password }),
    refresh: () => post('/refresh', { refresh_token: tokens.refresh_token }),
  };
}

module.exports = { fillIn, logIn, phoneFor, startSite, submit };
