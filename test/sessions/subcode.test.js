const { authenticate, JwtError } = require('jwtgate');
const { serveApp } = require('../support/devices');
const { captureWarnings, jwt } = require('../support/tokens');

const subcode = 'email_unverified';
const refusing = (code) => () => Promise.reject(new JwtError(code, { subcode, message: 'No.' }));
const BODY = { error: 'forbidden', message: 'No.', subcode };
const SITE = { cookies: true, pages: { login: '/form' } };

const queryOf = ({ headers }) => Object.fromEntries(new URLSearchParams(headers.location.slice(5)));

test.each([subcode, '2', 'a'.repeat(40)])('%s is on the error and in its JSON', async (word) => {
  const error = new JwtError('forbidden', { subcode: word, message: 'No.' });
  expect(error.subcode).toBe(word);
  expect(error.toJSON()).toEqual({ ...BODY, subcode: word });
  expect(await error.toResponse().json()).toEqual({ ...BODY, subcode: word });
});

test('an error without one has the JSON of before', () => {
  expect(Object.keys(new JwtError('forbidden').toJSON())).toEqual(['error', 'message']);
});

test('a value that is no such word is dropped, with a warning', () => {
  const warnings = captureWarnings();
  for (const wrong of ['', 'Upper', 'a-b', 'a b', 'a\n', 'é', 'a'.repeat(41), 7, ['a'], {}]) {
    const error = new JwtError('forbidden', { subcode: wrong });
    expect([error.subcode, 'subcode' in error.toJSON()]).toEqual([undefined, false]);
  }
  expect(warnings[0]).toMatchObject({
    code: expect.stringMatching(/argument_wrong/i),
    message: expect.stringContaining('subcode'),
  });
});

test('a refusal by auth has it in the body and in the event', async () => {
  const app = await serveApp({ auth: refusing('forbidden') });
  const onEvent = (event) => app.events.push(event);
  const path = app.mount([authenticate({ ...jwt, auth: refusing('forbidden'), onEvent })]);
  for (const route of ['/login', path]) {
    const { body } = await app.device().send('post', route, { email: 'ada', password: 'right' });
    expect(body).toEqual(BODY);
  }
  const event = { type: 'login_failed', identity: 'ada', code: 'forbidden', subcode };
  expect(app.events).toEqual([event, event]);
});

test('a refusal by a guard or by onRefresh has it in the body', async () => {
  const callback = refusing('forbidden');
  const app = await serveApp({ onRefresh: callback }, { loadUser: callback });
  const ada = await app.logIn();
  expect([await ada.seen(), (await ada.refresh()).body]).toEqual([BODY, BODY]);
});

test("with pages, it is in the login route's redirect", async () => {
  const app = await serveApp({ ...SITE, auth: refusing('forbidden') });
  const answer = await app.device({ Accept: 'text/html' }).logIn('ada', { next: '/cart' });
  expect(queryOf(answer)).toEqual({ error: 'forbidden', subcode, next: '/cart' });
});

test("with pages, it is in a guard's redirect, from a callback of the guard or of a renewal", async () => {
  const callback = refusing('token_revoked');
  const app = await serveApp({ ...SITE, onRefresh: callback }, { loadUser: callback });
  const ada = Object.assign(await app.logIn(), { headers: { Accept: 'text/html' } });
  for (const seconds of [0, 900]) {
    app.clock.advance(seconds);
    expect(queryOf(await ada.send('get', '/me'))).toEqual({ subcode, next: '/me' });
  }
});
