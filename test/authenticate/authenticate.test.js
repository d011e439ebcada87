const http = require('node:http');
const { gzipSync } = require('node:zlib');
const express = require('express');
const express4 = require('express4');
const request = require('supertest');
const { authenticate, createVerifier, decodeUnverified, JwtError } = require('jwtgate');
const { deferred, listen, rawRequest, showError } = require('../support/http');
const { jwt, mistake } = require('../support/tokens');

const JSON_TYPE = 'application/json';
const FORM = 'application/x-www-form-urlencoded';
const user = { id: '7', passwordHash: 'private' };
const credentials = { email: 'ada', password: 'right' };

function appWith(options, ...before) {
  const auth = (email, password) => password === 'right' && user;
  return express().use(...before, authenticate({ ...jwt, auth, ...options }), showError);
}
const login = (options, body = credentials) => request(appWith(options)).post('/').send(body);
const sendRaw = (app, type, body) =>
  request(app)
    .post('/')
    .type(type)
    .serialize((bytes) => bytes)
    .send(body);

test('the answer is a token for the identity, with nothing of the user in it', async () => {
  const { body } = await login()
    .expect(200)
    .expect('Cache-Control', 'no-store')
    .expect('Pragma', 'no-cache');
  expect(body).toEqual({ access_token: expect.any(String), token_type: 'Bearer', expires_in: 900 });
  const { claims } = await createVerifier(jwt)(body.access_token);
  expect([claims.sub, Object.keys(claims).sort()]).toEqual(['ada', ['exp', 'iat', 'jti', 'sub']]);
  expect((await login({ expiresIn: false })).body).not.toHaveProperty('expires_in');
});

test('fields, claims and render are the app’s, and render cannot replace the token', async () => {
  const options = {
    identityField: 'name',
    verifyField: 'pin',
    auth: async (name, pin, req) => ({ id: name + pin + req.body.org }),
    claims: async ({ id }, req) => ({ sub: id, via: req.method }),
    render: async ({ id }, { exp, iat }) => ({ id, life: exp - iat, access_token: 'x' }),
    key: (token, req) => req.method === 'POST' && jwt.key,
  };
  const { body } = await login(options, { name: 'a', pin: 'b', org: 'c' });
  expect(body).toMatchObject({ id: 'abc', life: 900 });
  expect(decodeUnverified(body.access_token).claims).toMatchObject({ sub: 'abc', via: 'POST' });
});

test.each([
  ['text/plain', 'text/plain'],
  ['Text/Plain; charset=utf-8', 'text/plain'],
  ['application/json; q=0.5, text/plain; q=0.6', 'text/plain'],
  ['text/plain;q=0', JSON_TYPE],
  ['application/json, text/plain, */*', JSON_TYPE],
  ['text/html', JSON_TYPE],
])('Accept: %s gets %s', async (accept, type) => {
  const answer = await login().accept(accept);
  expect(answer.type).toBe(type);
  expect(decodeUnverified(answer.body.access_token ?? answer.text).claims.sub).toBe('ada');
});

test.each([false, null, undefined, 0, ''])('auth returning %j refuses', async (nobody) => {
  await login({ auth: async () => nobody }).expect(401, {
    error: 'credentials_invalid',
    message: 'The credentials are wrong.',
  });
});

test.each([
  [{ auth: () => new Error('wrong password') }, '`auth` returned an Error, which is never a user'],
  [{ auth: () => [] }, '`auth` returned a list'],
  [{ auth: () => Promise.reject() }, 'not an Error'],
  [{ claims: () => undefined }, 'What `claims` returns must be a plain object'],
  [{ render: () => 'hello' }, 'What `render` returns must be a plain object'],
])('bug %# goes to next(error), and gives no token', async (options, message) => {
  expect((await login(options).expect(500)).body.passedOn.message).toContain(message);
});

test('a JwtError from auth, and a wrong method, go to the error handler', async () => {
  const auth = () => Promise.reject(new JwtError('forbidden'));
  const errorHandler = (error, req, res) => res.redirect(`/?${error.code}`);
  await login({ auth, errorHandler }).expect('Location', '/?forbidden');
  await request(appWith())
    .get('/')
    .expect(405, { error: 'method_not_allowed', message: 'Use POST.' })
    .expect('Allow', 'POST');
});

describe.each([
  ['no parser', []],
  ["Express 5's parsers", [express.json(), express.urlencoded()]],
  ["Express 4's JSON parser alone", [express4.json()]],
  ['a raw parser', [express.raw({ type: '*/*' })]],
  ['a text parser', [express.text({ type: '*/*' })]],
  [
    'a paused request with an encoding',
    [(req, res, next) => (req.setEncoding('utf8').pause(), next())],
  ],
])('after %s', (_, parsers) => {
  const password = 'pâss wörd+密码=🔑&%';
  const asJson = JSON.stringify({ email: 'ada', password });

  test.each([
    ['JSON', JSON_TYPE, asJson],
    ['JSON with a BOM', `${JSON_TYPE}; charset=UTF-8`, `\ufeff${asJson}`],
    ['a form', FORM, `${new URLSearchParams({ password, email: 'ada' })}&x&x`],
  ])('auth gets the same text from %s', async (_, type, body) => {
    const auth = jest.fn(() => user);
    await sendRaw(appWith({ auth }, ...parsers), type, body).expect(200);
    const [[email, given, req]] = auth.mock.calls;
    expect([email, given]).toEqual(['ada', password]);
    expect(Buffer.isBuffer(req.body) || req.body.email).toBeTruthy();
  });

  test.each([
    [JSON_TYPE, '{"email": {"$gt": ""}, "password": "x"}', 400],
    [JSON_TYPE, '{"email": "a", "password": 1}', 400],
    [JSON_TYPE, '{"email": "", "password": "x"}', 400],
    [JSON_TYPE, '{"__proto__": {"email": "a", "password": "x"}}', 400],
    [JSON_TYPE, '["a", "x"]', 400],
    [JSON_TYPE, '', 400],
    [FORM, 'email=a&email=b&password=x', 400],
    [FORM, 'email[$gt]=&password=x', 400],
  ])('%s %s is %i, and auth is not called', async (type, body, status) => {
    const auth = jest.fn();
    await sendRaw(appWith({ auth }, ...parsers), type, body).expect(status, /request_malformed/);
    expect(auth).not.toHaveBeenCalled();
  });

  test.each([
    [16_384, 200],
    [16_385, 413],
  ])('a body of %i bytes is %i, with a length or in chunks', async (length, status) => {
    const body = `${'{"email":"a","password":"right","x":"'.padEnd(length - 2, 'x')}"}`;
    const app = appWith({}, ...parsers);
    await sendRaw(app, JSON_TYPE, body).expect(status);
    const chunks = body
      .match(/.{1,4096}/g)
      .map((text) => `${text.length.toString(16)}\r\n${text}\r\n`);
    const headers = [`Content-Type: ${JSON_TYPE}`, 'Transfer-Encoding: chunked'];
    expect((await rawRequest(app, 'POST /', headers, `${chunks.join('')}0\r\n\r\n`)).status).toBe(
      status,
    );
  });
});

test.each([
  ['broken JSON', JSON_TYPE, '{"password":"hunter2', 400, 'not valid JSON in UTF-8'],
  ['null', JSON_TYPE, 'null', 400, 'must be a JSON object'],
  ['no password', JSON_TYPE, '{"email":"a"}', 400, 'needs "password", once, as a non-empty string'],
  ['Latin-1 JSON', JSON_TYPE, Buffer.from('{"email":"é","password":"x"}', 'latin1'), 400, 'UTF-8'],
  ['a Latin-1 form', FORM, 'email=a&password=%E9', 400, 'not a valid form in UTF-8'],
  ['1 MB', JSON_TYPE, ' '.repeat(1e6), 413, '16 KiB at most'],
  ['plain text', 'text/plain', JSON.stringify(credentials), 415, 'JSON or as a form'],
  ['JSONP', 'application/jsonp', JSON.stringify(credentials), 415, 'JSON or as a form'],
  ['UTF-16', `${JSON_TYPE}; x=y; charset="UTF-16"`, Buffer.from('{}', 'utf16le'), 415, 'UTF-8'],
])(
  '%s is refused with its cause, and auth is not called',
  async (_, type, body, status, message) => {
    const auth = jest.fn();
    const answer = await sendRaw(appWith({ auth }), type, body).expect(status);
    expect(answer.body.message).toContain(message);
    expect([answer.text.includes('hunter2'), auth.mock.calls]).toEqual([false, []]);
  },
);

test('other JSON types and unescaped form values are read, and gzip is not', async () => {
  const text = JSON.stringify(credentials);
  await sendRaw(appWith(), 'Application/Vnd.Api+JSON ; x=y', text).expect(200);
  const auth = (email, password) => password === '100% a=b';
  await sendRaw(appWith({ auth }), FORM, 'email=a&password=100%+a=b').expect(200);
  await sendRaw(appWith(), JSON_TYPE, gzipSync(text)).set('Content-Encoding', 'gzip').expect(415);
});

test("a body that an adapter has set is used, and one that was drained is the app's mistake", async () => {
  const adapter = (req, res, next) => ((req.body = credentials), next());
  await request(appWith({}, adapter)).post('/').expect(200);
  const drain = (req, res, next) => req.resume().on('end', next);
  await request(appWith({}, drain))
    .post('/')
    .send(credentials)
    .expect(500, /ConfigError.*req\.body/);
});

test('a body that is cut off is refused', async () => {
  const [arrived, refused] = [deferred(), deferred()];
  const note = (req, res, next) => (next(), arrived.resolve());
  const { url } = await listen(appWith({ errorHandler: refused.resolve }, note));
  const client = http.request(url, { method: 'POST', headers: { 'Content-Type': FORM } });
  client.on('error', () => {}).write('email=a&password=right');
  await arrived.promise;
  client.destroy();
  expect((await refused.promise).message).toBe('The request body was cut off.');
});

test('mistakes stop the start-up', () => {
  expect(mistake(() => authenticate(jwt))).toBe('authenticate needs the option `auth`.');
  expect(mistake(() => appWith({ identityField: 'password' }))).toMatch(/must differ/);
});

test('a body that is declared too large is refused before it is sent', async () => {
  expect((await rawRequest(appWith(), 'POST /', ['Content-Length: 16385'])).status).toBe(413);
});
