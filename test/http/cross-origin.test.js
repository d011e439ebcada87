const request = require('supertest');
const { fromCookie, jwtMiddleware } = require('jwtgate');
const { guarded } = require('../support/http');
const { craft, jwt } = require('../support/tokens');

const token = craft({ exp: 4e9 });
const errorHandler = (error, req, res) => res.status(error.status).type('text').send(error.detail);
const guardOf = (trustedOrigins) =>
  jwtMiddleware({ ...jwt, extractor: fromCookie('t', { trustedOrigins }), errorHandler });
const post = (headers, trustedOrigins) =>
  request(guarded(guardOf(trustedOrigins)))
    .post('/')
    .set({ Cookie: `t=${token}`, ...headers });

test.each([
  ['https://app.test', 'app.test:443', 200],
  ['http://app.test', 'app.test:80', 200],
  ['https://app.test', 'App.Test', 200],
  ['https://[::1]', '[::1]:443', 200],
  ['https://app.test:8443', 'app.test:8443', 200],
  ['http://app.test', 'app.test:443', 403],
  ['https://app.test', 'app.test:80', 403],
  ['https://app.test', 'app.test:4430', 403],
  ['https://app.test:8443', 'app.test:443', 403],
  ['https://app.test:8443', 'app.test', 403],
  ['capacitor://app.test', 'app.test:443', 403],
])('Origin %s with Host %s is %i', async (Origin, Host, status) => {
  await post({ Origin, Host }).expect(status);
});

test('a trusted origin may be written with its default port', async () => {
  await post({ Origin: 'https://web.test' }, ['https://web.test:443']).expect(200);
  await post({ Origin: 'http://web.test' }, ['https://web.test:443']).expect(403);
  await post({ Origin: 'https://web.test:8443' }, ['https://web.test:443']).expect(403);
});

test('Origin: null is refused, and the detail does not ask to trust it', async () => {
  for (const headers of [{}, { 'Sec-Fetch-Site': 'cross-site' }]) {
    const { text } = await post({ Origin: 'null', ...headers }).expect(403, /Referrer-Policy/);
    expect(text).not.toContain('add it to trustedOrigins');
  }
  await post({ Origin: 'null', 'Sec-Fetch-Site': 'same-origin' }).expect(200);
});
