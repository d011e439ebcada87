// What holds for a program beside its framework's plugins for CORS, security headers and rate limits.
const assert = require('node:assert/strict');
const { Browser } = require('./browser');

const ORIGIN = 'https://app.example.com';
const LIMIT = 3;

/** The sessions have no `trustedOrigins`, so the browser must vouch for the request. */
const FROM_ORIGIN = { origin: ORIGIN, 'sec-fetch-site': 'same-origin' };

const RIGHT = { json: { email: 'ada', password: 'right' } };
const WRONG = {
  json: { email: 'ada', password: 'wrong' },
  headers: { authorization: 'Bearer forged' },
};

async function testHeaders(t, send, guarded = 'GET /me') {
  await t.test("keeps the app's CORS and security headers on every answer", async () => {
    const NAMES = ['access-control-allow-origin', 'x-frame-options'];
    const ada = new Browser(send);
    for (const [status, route, { json, headers } = {}] of [
      [401, guarded, { headers: WRONG.headers }],
      [401, 'POST /login', WRONG],
      [200, 'POST /login', RIGHT],
      [200, guarded],
      [204, 'POST /logout'],
    ]) {
      const answer = await ada.ask(route, { json, headers: { ...FROM_ORIGIN, ...headers } });
      assert.deepEqual(
        [route, answer.status, ...NAMES.map((name) => answer.headers.get(name))],
        [route, status, ORIGIN, 'SAMEORIGIN'],
      );
    }
  });
}

/** Requests that are refused count towards the limit. */
async function expectLimited(send, route) {
  const statuses = [];
  const request = route.startsWith('GET') ? { headers: WRONG.headers } : WRONG;
  for (let count = 0; count < LIMIT + 2; count++) {
    statuses.push((await new Browser(send).ask(route, request)).status);
  }
  assert.deepEqual(statuses, [...Array(LIMIT).fill(401), 429, 429]);
}

/** No password is checked beyond the limit. */
async function expectLimitedLogin(t, send) {
  const check = t.mock.method(globalThis.users, 'check');
  await expectLimited(send, 'POST /login');
  assert.equal(check.mock.callCount(), LIMIT);
}

module.exports = {
  expectLimited,
  expectLimitedLogin,
  FROM_ORIGIN,
  LIMIT,
  ORIGIN,
  RIGHT,
  testHeaders,
};
