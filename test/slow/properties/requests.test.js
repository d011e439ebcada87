const fc = require('fast-check');
const request = require('supertest');
const { authenticate, createSessions, fromAuthHeader, fromCookie, fromQuery } = require('jwtgate');
const { JwtError, jwtMiddleware, requireScopes } = require('jwtgate');
const { get, guarded, rawRequest } = require('../../support/http');
const { anyText, damaged, property } = require('../support/property');
const { claimsOf, serveSessions } = require('../../support/sessions');
const { craft, jwt } = require('../../support/tokens');

/** Without what would end the line or the request before it reached us. */
const onTheWire = (text) =>
  Buffer.from(text)
    .toString('latin1')
    .replace(/[^\x21-\x7e\x80-\xff]/g, '');
const noToken = anyText.map(onTheWire);

property(
  'any header, cookie, query or path without a token ends in a refusal, or on a public route',
  [damaged('/public/a', '/admin').map(onTheWire), noToken, noToken, fc.nat(3)],
  async (path, text, origin, place, reach) => {
    const extractor = [fromAuthHeader(), fromCookie('t'), fromQuery('t')];
    const guard = jwtMiddleware({ ...jwt, extractor, except: '/public/*' });
    const sessionGuard = createSessions({ ...jwt, cookies: { refreshName: 'r' } }).middleware();
    const target = `/${path.slice(1)}${place === 0 ? `?t=${text}` : ''}`;
    const carrier = ['X: ', 'Authorization: Bearer ', 'Cookie: t=', 'Cookie: r='][place] + text;
    const handler = (place === 3 ? sessionGuard : guard).wrap((req, res) => res.end());
    const { status } = await rawRequest(handler, `POST ${target}`, [carrier, `Origin: ${origin}`]);
    reach(status);
    if (status === 200) expect(new URL(target, 'http://app.test').pathname).toMatch(/^\/public\/./);
    else expect([400, 401, 403]).toContain(status);
  },
  { runs: 100, floors: { 200: 5, 401: 20, 403: 10 } },
);

property(
  'any login body ends in a refusal, or reaches auth as two strings',
  [
    fc.constantFrom('json', 'form'),
    fc.oneof(anyText, fc.json(), {
      arbitrary: damaged(
        '{"email":"ada@example.com","password":"a long password"}',
        'email=ada%40example.com&password=a+long+%C3%A9',
      ),
      weight: 4,
    }),
  ],
  async (type, body, reach) => {
    const auth = jest.fn();
    const { status } = await request(authenticate({ ...jwt, auth }))
      .post('/')
      .type(type)
      .send(body);
    const types = auth.mock.calls.map(([email, password]) => `${typeof email} ${typeof password}`);
    expect([status, types]).toEqual(status === 401 ? [401, ['string string']] : [400, []]);
    reach(status);
  },
  { runs: 100, floors: { 401: 15, 400: 40 } },
);

property(
  'no claim or header text can break a response header',
  [fc.constantFrom('alg', 'kid', 'iss', 'scope', 'message'), anyText],
  async (place, text, reach) => {
    const { alg = 'HS256', kid, ...claims } = { [place]: text };
    const verifyClaims = ({ message }) =>
      message === undefined || Promise.reject(new JwtError('forbidden', { message }));
    const guard = jwtMiddleware({ ...jwt, issuer: 'me', verifyClaims });
    const token = craft({ exp: 4e9, iss: 'me', ...claims }, { alg, kid });
    const { headers } = await get(guarded(guard, requireScopes('orders:write')), token);
    expect(headers['www-authenticate']).toMatch(/^Bearer realm="api"(, \w+="[ !#-[\]-~]*")+$/);
    if (place === 'message' && /[^ !#-[\]-~]/.test(text)) reach('unquotable text');
  },
  { runs: 100, floors: { 'unquotable text': 10 } },
);

property(
  'no `next` leads a browser off the site, or breaks a header',
  [
    fc.oneof(
      anyText,
      damaged('/a/b?c#d', '//evil.test', '/.//evil.test', '/\\evil.test', '/a/..%2f'),
    ),
  ],
  async (next, reach) => {
    const api = await serveSessions({ cookies: true, pages: { login: '/in', home: '/home' } });
    const pending = api.post('/login', { email: 'a', password: 'right', next });
    const { location } = (await pending.accept('html').expect(303)).headers;
    expect(location).toMatch(/^\/(?![/\\])[!-~]*$/);
    expect(new URL(location, 'https://app.test').origin).toBe('https://app.test');
    reach(location === '/home' ? 'refused' : 'followed');
  },
  { runs: 150, floors: { refused: 40, followed: 15 } },
);

const [IDLE, GRACE, ACCESS] = [1000, 30, 100];
const action = fc.oneof(
  {
    arbitrary: fc.tuple(fc.constant('refresh'), fc.nat(), fc.constantFrom(0, 0, 0, 1, 2)),
    weight: 4,
  },
  { arbitrary: fc.tuple(fc.constant('wait'), fc.constantFrom(1, 15, 29, 30, 99, 900)), weight: 3 },
  { arbitrary: fc.tuple(fc.constant('use'), fc.nat(), fc.nat(2)), weight: 2 },
  fc.tuple(fc.constantFrom('login', 'login', 'logout', 'revokeAll'), fc.nat(), fc.nat(2)),
);

property(
  'any run of login, refresh, replay, logout and clock steps agrees with a simple model',
  [fc.array(action, { minLength: 10, maxLength: 40 })],
  async (actions, reach) => {
    const onReuse = jest.fn();
    const api = await serveSessions({ refreshExpiresIn: IDLE, expiresIn: ACCESS, onReuse });
    const now = api.clock.seconds;
    // A login is its answers, oldest first; each was replaced when the next was issued.
    const logins = [];
    const isAlive = ({ isEnded, answers }) => !isEnded && now() < answers.at(-1).at + IDLE;
    let reuses = 0;

    for (const [kind, number = 0, back = 0] of [['login'], ...actions]) {
      const login = logins[number % logins.length];
      const index = Math.max(0, login?.answers.length - 1 - back);
      const [answer, successor] = login?.answers.slice(index) ?? [];
      if (kind === 'wait') {
        api.clock.advance(number);
      } else if (kind === 'login') {
        logins.push({ answers: [{ ...(await api.tokens()), at: now() }] });
      } else if (kind === 'logout') {
        await api.post('/logout', answer).expect(204);
        login.isEnded = true;
      } else if (kind === 'revokeAll') {
        await api.sessions.revokeAll('ada');
        for (const one of logins) one.isEnded = true;
      } else if (kind === 'use') {
        const whileFresh = isAlive(login) ? 'ok' : 'token_revoked';
        expect(await api.use(answer)).toBe(
          now() < answer.at + ACCESS ? whileFresh : 'token_expired',
        );
      } else if (!isAlive(login) || now() >= successor?.at + GRACE) {
        reach(isAlive(login) ? 'reuse' : 'ended');
        reuses += Number(isAlive(login));
        login.isEnded = true;
        await api.refresh(answer).expect(401);
      } else if (successor) {
        reach('grace');
        expect((await api.refreshed(answer)).refresh_token).toBe(
          login.answers.at(-1).refresh_token,
        );
      } else {
        login.answers.push({ ...(await api.refreshed(answer)), at: now() });
      }
    }
    const alive = logins.filter(isAlive).map(({ answers }) => claimsOf(answers[0]).sid);
    expect((await api.sessions.list('ada')).map(({ id }) => id)).toEqual(alive);
    expect(onReuse).toHaveBeenCalledTimes(reuses);
  },
  { runs: 25, floors: { grace: 10, reuse: 5, ended: 30 } },
);
