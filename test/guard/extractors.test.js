const { createHmac } = require('node:crypto');
const cookieParser = require('cookie-parser');
const request = require('supertest');
const { fromAuthHeader, fromCookie, fromFirst, fromHeader, fromQuery } = require('jwtgate');
const { jwtMiddleware } = require('jwtgate');
const { guarded, rawRequest } = require('../support/http');
const { secret } = require('../support/keys');
const { craft, jwt, mistake, verdict } = require('../support/tokens');

const token = craft({ exp: 4e9 });

/** 'ok', or the code of the refusal. TOKEN stands for a good token. */
async function outcome(extractor, line, headers, ...before) {
  const app = guarded(...before, jwtMiddleware({ ...jwt, extractor, onOptions: 'authenticate' }));
  const fill = (text) => text.replaceAll('TOKEN', token);
  const { status, text } = await rawRequest(app, fill(line), headers.map(fill));
  return status === 200 ? 'ok' : /"(?:error|message)":"([^"]*)/.exec(text)[1];
}

test.each([
  [['Authorization: Bearer TOKEN'], 'ok'],
  [['authorization: bearer    TOKEN'], 'ok'],
  [['Authorization: BEARER TOKEN', 'Cache-Control: no-cache', 'X: authorization'], 'ok'],
  [['Cache-Control: no-cache', 'If-None-Match: x', 'Authorization: Bearer TOKEN'], 'ok'],
  [['Authorization: BearerTOKEN'], 'token_missing'],
  [['Authorization: Bearer'], 'token_missing'],
  [['Authorization: TOKEN'], 'token_missing'],
  [['Authorization: Not Bearer TOKEN'], 'token_missing'],
  [['Authorization: Bearer TOKEN x'], 'token_malformed'],
  [['Authorization: Bearer TOKEN', 'X: y', 'AUTHORIZATION: Bearer TOKEN'], 'request_malformed'],
  [['Authorization: Bearer TOKEN', 'Cache-Control: x', 'Authorization: x'], 'request_malformed'],
  [['Cookie: access_token=TOKEN'], 'token_missing'],
])('by default, %j: %s', async (headers, expected) => {
  expect(await outcome(undefined, 'GET /?access_token=TOKEN', headers)).toBe(expected);
});

test.each([
  [() => fromAuthHeader('J.W+T'), '/', ['Authorization: j.w+t TOKEN'], 'ok'],
  [() => fromAuthHeader('J.T'), '/', ['Authorization: JWT TOKEN'], 'token_missing'],
  [() => fromHeader('X-Token'), '/', ['x-token: TOKEN'], 'ok'],
  [() => fromHeader('X-Token'), '/', ['X-Token:'], 'token_missing'],
  [() => fromHeader('X-Token'), '/', ['X-Token: TOKEN', 'X-Token: TOKEN'], 'request_malformed'],
  [() => fromHeader('X-Auth', 'Bearer'), '/', ['X-Auth: bearer  TOKEN'], 'ok'],
  [() => fromHeader('X-Auth', 'Bearer'), '/', ['X-Auth: TOKEN'], 'token_missing'],
  [() => fromHeader('X-Auth', 'Bearer'), '/', ['Authorization: Bearer TOKEN'], 'token_missing'],
  [() => fromHeader('X', 'Bearer'), '/', ['X: Bearer TOKEN', 'X: y'], 'request_malformed'],
  [() => ['X-A', 'X-B'].map(fromHeader), '/', ['X-B: TOKEN'], 'ok'],
  [() => fromHeader('Set-Cookie'), '/', ['Set-Cookie: TOKEN'], 'request_malformed'],
  [() => fromQuery(), '/?a=b&access_token=TOKEN', [], 'ok'],
  [() => fromQuery('t'), '/&t=TOKEN', [], 'token_missing'],
  [() => fromQuery('t'), '/?t[]=TOKEN&t=', [], 'token_missing'],
  [() => fromQuery('t'), '/?t=TOKEN&t=TOKEN', [], 'request_malformed'],
  [() => fromCookie('t'), '/', ['Cookie: a=%; t=TOKEN; b'], 'ok'],
  [() => fromCookie('t'), '/', ['Cookie: t="TOKEN"'], 'ok'],
  [() => fromCookie('t'), '/', ['Cookie: t=""'], 'token_missing'],
  [() => fromCookie('t'), '/', ['Cookie: t="TOKEN'], 'token_malformed'],
  [() => fromCookie('t'), '/', ['Cookie: t=; t=TOKEN; t=other'], 'ok'],
  [() => fromCookie('constructor'), '/', ['Cookie: t=TOKEN'], 'token_missing'],
  [() => async (req) => req.query.t, '/?t=TOKEN', [], 'ok'],
  [() => (req) => req.query.t, '/?t=TOKEN&t=TOKEN', [], 'request_malformed'],
])('extractor %# at %s with %j: %s', async (make, path, headers, expected) => {
  expect(await outcome(make(), `GET ${path}`, headers)).toBe(expected);
});

test.each([
  [['Authorization: Basic YTpi', 'Cookie: t=TOKEN'], 'ok'],
  [['Authorization: Bearer ', 'Cookie: t=TOKEN'], 'ok'],
  [['Authorization: Bearer TOKEN', 'Cookie: t=bad'], 'ok'],
  [['Authorization: Bearer bad', 'Cookie: t=TOKEN'], 'token_malformed'],
  [['Cookie: t='], 'token_missing'],
])('a chain of header then cookie, given %j: %s', async (headers, expected) => {
  const chain = [async () => null, () => '', fromAuthHeader(), fromCookie('t')];
  expect(await outcome(chain, 'GET /', headers)).toBe(expected);
  expect(await outcome(fromFirst(...chain), 'GET /', headers)).toBe(expected);
});

describe('with cookie-parser', () => {
  const mac = createHmac('sha256', secret).update(token).digest('base64').replace('=', '');
  const signed = `Cookie: t=${encodeURIComponent(`s:${token}.${mac}`)}`;

  test.each([
    ['a plain cookie', false, 'Cookie: t=TOKEN', 'ok'],
    ['a signed cookie', true, signed, 'ok'],
    ['a signed cookie in quotes', true, signed.replace(/=(.*)/, '="$1"'), 'ok'],
    ['a wrongly signed cookie', true, `${signed}x`, 'signature_invalid'],
    ['a plain cookie where a signed one is due', true, 'Cookie: t=TOKEN', 'token_missing'],
  ])('%s', async (_, isSigned, cookie, expected) => {
    const extractor = fromCookie('t', { signed: isSigned });
    expect(await outcome(extractor, 'GET /', [cookie], cookieParser(secret))).toBe(expected);
  });

  test('signed: true says when it is missing, or has no secret', async () => {
    const extractor = fromCookie('t', { signed: true });
    expect(await outcome(extractor, 'GET /', [signed])).toMatch(
      /needs app.use\(cookieParser\(secret/,
    );
    expect(await outcome(extractor, 'GET /', [signed], cookieParser())).toMatch(/needs app.use/);
    expect(await outcome(extractor, 'GET /', [])).toBe('token_missing');
  });
});

describe('a cookie', () => {
  const [cross, other] = ['Sec-Fetch-Site: cross-site', 'Origin: https://other.test'];
  const extractor = () =>
    fromCookie('t', { trustedOrigins: ['https://web.test:8443', 'capacitor://localhost'] });

  test.each([
    ['GET', [cross, other], 'ok'],
    ['HEAD', [cross], 'ok'],
    ['OPTIONS', [cross], 'ok'],
    ['GET', [cross, 'Upgrade: h2c'], 'ok'],
    ['GET', [other, 'Upgrade: WebSocket'], 'cross_origin'],
    ['POST', [], 'ok'],
    ['POST', ['Sec-Fetch-Site: same-origin', 'Origin: https://behind-a-proxy.test'], 'ok'],
    ['POST', ['Sec-Fetch-Site: none'], 'ok'],
    ['POST', ['Origin: https://app.test'], 'ok'],
    ['POST', [cross, 'Origin: https://web.test:8443'], 'ok'],
    ['POST', [cross, 'Origin: https://web.test'], 'cross_origin'],
    ['POST', ['Sec-Fetch-Site: same-site', 'Origin: https://app.test'], 'cross_origin'],
    ['PUT', [cross], 'cross_origin'],
    ['DELETE', [other], 'cross_origin'],
    ['PATCH', ['Origin: https://app.test:8443'], 'cross_origin'],
    ['POST', ['Origin: null'], 'cross_origin'],
  ])('on %s with %j: %s', async (method, headers, expected) => {
    expect(await outcome(extractor(), `${method} /`, ['Cookie: t=TOKEN', ...headers])).toBe(
      expected,
    );
  });

  test('that is absent is no reason to refuse, and a refusal names the origin', async () => {
    expect(await outcome(extractor(), 'POST /', [cross])).toBe('token_missing');
    const errorHandler = (error, req, res) => res.end(error.detail);
    await request(guarded(jwtMiddleware({ ...jwt, extractor: fromCookie('t'), errorHandler })))
      .post('/')
      .set({ Cookie: 't=x', Origin: 'https://other.test' })
      .expect(/from "https:\/\/other.test". If that site is yours, add it to trustedOrigins/);
  });
});

test.each([
  [
    () => jwtMiddleware({ ...jwt, extractor: fromAuthHeader }),
    /not called. Add the parentheses, as in fromAuthHeader/,
  ],
  [() => fromFirst(fromQuery(), fromCookie), /`fromFirst` has a factory that was not called/],
  [() => jwtMiddleware({ ...jwt, extractor: [] }), /a function \(req\) => token, or a list/],
  [() => fromFirst(fromQuery(), 'cookie'), /a function \(req\) => token/],
  [() => fromAuthHeader('Bearer '), /`scheme` must be a name with no spaces/],
  [() => fromHeader(), /`name` must be/],
  [() => fromHeader('X-Auth', 'Bearer '), /`scheme` must be a name with no spaces/],
  [() => fromHeader('X-Auth', 1), /`scheme` must be a name .* but is a number/],
  [() => fromQuery(''), /`name` must be/],
  [() => fromCookie('a;b'), /`name` must be/],
  [() => fromCookie('t', { sign: true }), /fromCookie has no option "sign". Use `signed`/],
  [() => fromCookie('t', { trustedOrigins: 'https://a.test' }), /must be a list/],
  ...['*', 'null', 'a.test', 'https://a.test/', 'https://*.a.test', ' https://a.test'].map(
    (origin) => [() => fromCookie('t', { trustedOrigins: [origin] }), /as a browser sends it/],
  ),
])('mistake %# stops the start-up', (make, message) => expect(mistake(make)).toMatch(message));

test('over HTTP/2 the origin is compared with :authority', async () => {
  const guard = jwtMiddleware({ ...jwt, extractor: fromCookie('t') });
  const headers = { ':authority': 'app.test', cookie: `t=${token}` };
  const from = (origin) =>
    verdict(guard.verifyRequest({ method: 'POST', headers: { ...headers, origin } }));
  expect([await from('https://app.test'), await from('https://x.test')]).toEqual([
    'ok',
    'cross_origin',
  ]);
});

test('a guard with its own extractors does not blame the Authorization header', async () => {
  const guard = jwtMiddleware({ ...jwt, extractor: [fromCookie('t'), fromHeader('x', null)] });
  await expect(guard.verifyRequest({ headers: {} })).rejects.toMatchObject({
    detail: expect.stringMatching(
      /^No extractor found a token: check the name.*Secure.*plain HTTP\.$/,
    ),
  });
});
