const express5 = require('express');
const express4 = require('express4');
const { authenticate, createSessions } = require('jwtgate');
const { listen, showError } = require('../support/http');
const { captureWarnings, jwt } = require('../support/tokens');

const ADA = { email: 'ada', password: 'right' };
const JSON_TYPE = { 'Content-Type': 'application/json' };
const FORM_TYPE = { 'Content-Type': 'application/x-www-form-urlencoded' };
const LOST = { passedOn: { name: 'ConfigError', message: expect.stringMatching(/req\.body/) } };

const pass = (req, res, next) => next();

/** As Koa's parser does. */
async function keepElsewhere(req, res, next) {
  req.kept = Buffer.concat(await req.toArray()).toString();
  next();
}

function formDataOf(fields) {
  const data = new FormData();
  for (const [name, value] of Object.entries(fields)) data.set(name, value);
  return data;
}

async function serve(express, before, more) {
  const errorHandler = ({ status, detail }, req, res) => res.status(status).json({ detail });
  const options = { ...jwt, auth: () => true, claims: () => ({ sub: 'ada' }), errorHandler };
  const sessions = createSessions({ ...options, ...more });
  const app = express()
    .post('/start', async (req, res) => res.json(await sessions.start({ sub: 'ada' }, req, res)))
    .use(before)
    .post('/token', authenticate(options))
    .post('/login', sessions.login)
    .post('/refresh', sessions.refresh)
    .post('/logout', sessions.logout)
    .post('/twice', (req, res, next) =>
      sessions.identify(req).catch(() => sessions.login(req, res, next)),
    )
    .use(showError);
  const { url } = await listen(app);
  const send = (path, body, headers) => fetch(url + path, { method: 'POST', body, headers });
  return {
    send,
    count: async () => (await sessions.list('ada')).length,
    tokens: async () => (await send('/start')).json(),
    async post(...parameters) {
      const answer = await send(...parameters);
      return [answer.status, answer.status === 204 ? undefined : await answer.json()];
    },
  };
}

// The warning comes once in a process, so this test is the first.
test('a refresh or logout that can do without a lost body goes on, with one warning', async () => {
  const warnings = captureWarnings();
  const api = await serve(express5, keepElsewhere, { cookies: true });
  const lines = (await api.send('/start')).headers.getSetCookie();
  const Cookie = lines.map((line) => line.split(';')[0]).join('; ');
  expect((await api.send('/refresh', '{}', { Cookie })).status).toBe(200);
  expect((await api.send('/logout', '{}', { Cookie })).status).toBe(204);
  expect(await api.count()).toBe(0);
  // A browser that is logged out gets the answers that it expects.
  expect((await api.send('/refresh', '{}')).status).toBe(401);
  expect((await api.send('/logout', '{}')).status).toBe(204);

  const bearer = await serve(express5, keepElsewhere);
  const Authorization = `Bearer ${(await bearer.tokens()).access_token}`;
  expect((await bearer.send('/logout', '{}', { Authorization })).status).toBe(204);
  expect(await bearer.count()).toBe(0);
  expect(warnings).toMatchObject([{ code: 'body_unreadable' }]);
});

describe.each([
  ['Express 5', express5],
  ['Express 4', express4],
])('on %s', (_, express) => {
  describe.each([
    ['/token', 200],
    ['/login', 200],
    ['/refresh', 200],
    ['/logout', 204],
  ])('%s', (path, success) => {
    const fieldsFor = async (api) => ({ ...ADA, ...(await api.tokens()) });

    test('names FormData as multipart, and the cure works', async () => {
      for (const parser of [pass, express.json()]) {
        const api = await serve(express, parser);
        const data = formDataOf(await fieldsFor(api));
        const detail = expect.stringMatching(/multipart.*JSON.*URLSearchParams/);
        expect(await api.post(path, data)).toEqual([415, { detail }]);
        expect((await api.send(path, new URLSearchParams(data))).status).toBe(success);
      }
    });

    test("takes a body that is kept elsewhere for the app's mistake, and the cure works", async () => {
      const send = async (api) => api.post(path, JSON.stringify(await fieldsFor(api)), JSON_TYPE);
      expect(await send(await serve(express, keepElsewhere))).toEqual([500, LOST]);
      const copy = (req, res, next) => ((req.body = JSON.parse(req.kept)), next());
      expect((await send(await serve(express, [keepElsewhere, copy])))[0]).toBe(success);
    });
  });

  test('a logout finds a refresh token under another name or Content-Type', async () => {
    for (const parser of [pass, [express.json(), express.urlencoded({ extended: true })]]) {
      const api = await serve(express, parser);
      for (const [wrap, type] of [
        [(refresh_token) => formDataOf({ refresh_token }), FORM_TYPE],
        [(refresh_token) => JSON.stringify({ refresh_token }), FORM_TYPE],
        [(refreshToken) => JSON.stringify({ refreshToken }), JSON_TYPE],
      ]) {
        const { status } = await api.send(
          '/logout',
          wrap((await api.tokens()).refresh_token),
          type,
        );
        expect([status, await api.count()]).toEqual([204, 0]);
      }
      const [own, other] = [await api.tokens(), await api.tokens()];
      await api.send('/logout', new URLSearchParams({ ...own, next: other.refresh_token }));
      expect(await api.count()).toBe(1);
    }
  });

  test('FormData under another Content-Type is named too', async () => {
    for (const [parser, type] of [
      [pass, JSON_TYPE],
      [pass, FORM_TYPE],
      [express.urlencoded({ extended: false }), FORM_TYPE],
    ]) {
      const answer = await (await serve(express, parser)).post('/login', formDataOf(ADA), type);
      expect(answer).toEqual([400, { detail: expect.stringMatching(/multipart/) }]);
    }
  });

  test("no client can cause the app's mistake", async () => {
    for (const [parser, path, body] of [
      [keepElsewhere, '/login', undefined],
      [express.json(), '/login', '{ }'],
      [express.json({ strict: false }), '/login', 'null'],
      [pass, '/twice', '{'],
    ]) {
      expect((await (await serve(express, parser)).send(path, body, JSON_TYPE)).status).toBe(400);
    }
  });
});

test("behind the empty body of Express 4's parser, the detail points to other middleware", async () => {
  const api = await serve(express4, [express4.json(), keepElsewhere]);
  const detail = expect.stringMatching(/other middleware.*req\.body/);
  expect(await api.post('/login', new URLSearchParams(ADA))).toEqual([400, { detail }]);
  const tokens = new URLSearchParams(await api.tokens());
  expect(await api.post('/logout', tokens)).toEqual([400, { detail }]);
});

test('with cookies, only a browser is told that an unreadable body has logged out', async () => {
  const fields = { refresh_token: 'x'.repeat(122) };
  for (const [parser, body, status] of [
    [pass, formDataOf(fields), 415],
    [keepElsewhere, new URLSearchParams(fields), 500],
  ]) {
    const api = await serve(express5, parser, { cookies: true });
    expect((await api.send('/logout', body)).status).toBe(status);
    const browser = { Origin: 'https://app.test', 'Sec-Fetch-Site': 'same-origin' };
    expect((await api.send('/logout', body, browser)).status).toBe(204);
  }
});

test('a lost body that is too short for a token fails no logout', async () => {
  expect((await (await serve(express5, keepElsewhere)).send('/logout', '{}')).status).toBe(204);
});

test('a refresh with no cookie names the lost body', async () => {
  const api = await serve(express5, keepElsewhere, { cookies: true });
  const detail = expect.stringMatching(/^Other middleware has read/);
  expect(await api.post('/refresh', 'refresh_token=x')).toEqual([401, { detail }]);
});
